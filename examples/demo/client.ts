import { circuit, Observer, retry } from "../../mod.ts";

/** The call to be guarded. It is the same with and without an observer. */
export async function callService(url: string, signal: AbortSignal | null = null): Promise<string> {
  const response = await fetch(url, { signal });
  const text = await response.text();
  if (!response.ok) throw new Error(`The service answered ${response.status}`);
  return text;
}

/** The options that the demo's table is owed to. */
export const SHOWN_CONFIG = { timeout: 200, maxRetries: 3 };

export function createObserver(): Observer {
  return new Observer({
    description: "calls to the flaky service",
    durationBuckets: [0.01, 0.025, 0.05, 0.1, 0.25, 0.5],
    ...SHOWN_CONFIG,
    retryStrategy: retry.withJitter(10, retry.exponential(10)),
    retryBreaker: circuit.onPanic(),
    maxConcurrency: 20,
    circuitBreaker: { failureThreshold: 20, openTimeout: 3_000 },
  });
}
