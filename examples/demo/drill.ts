// Breaks the system of the third act, and prints what an operator would have to go by.

import { logging } from "../../mod.ts";
import { offer } from "./report.ts";
import { startSystem, type SystemOptions } from "./system.ts";

const SECONDS = 5;

interface Drill extends Pick<SystemOptions, "backendConfig"> {
  /** Requests a second, by tenant. */
  readonly tenants: Record<string, number>;
  readonly hangsAfterMs?: number;
}

export const DRILLS: Record<string, Drill> = {
  hang: { tenants: { north: 10 }, hangsAfterMs: 500, backendConfig: { timeout: 400 } },
  flood: { tenants: { north: 4, south: 4, west: 150 } },
  config: { tenants: { north: 10 }, backendConfig: { timeout: 2 } },
};

export async function drill(name: string): Promise<void> {
  const { tenants, hangsAfterMs = Infinity, backendConfig = {} } = DRILLS[name];
  const lines = new Map<string, number>();
  const tally = (message: string, { source, key, error }: Record<string, never>) => {
    const { code, source: whose, message: why } = error as Record<string, string | undefined>;
    // A refusal's message has its wait, which is another in each line.
    const line = `${source}: ${message}, key ${key}: ${code ?? why}${
      whose ? ` (of ${whose})` : ""
    }`;
    lines.set(line, (lines.get(line) ?? 0) + 1);
  };
  const hooks = logging({ debug() {}, info() {}, warn() {}, error: tally });
  const start = performance.now();
  const isBackendHung = () => performance.now() - start > hangsAfterMs;
  const system = await startSystem({ withSentinel: true, hooks, backendConfig, isBackendHung });

  await Promise.all(
    Object.entries(tenants).map(([tenant, rate]) =>
      offer(rate * SECONDS, 1_000 / rate, async () => {
        await (await fetch(system.url, { headers: { "x-tenant": tenant } })).arrayBuffer();
      })
    ),
  );
  console.log("The log's errors, the most frequent first:\n");
  for (const [line, count] of [...lines].sort(([, a], [, b]) => b - a)) {
    console.log(`${String(count).padStart(6)}  ${line}`);
  }
  console.log("\nFrom inspect():\n");
  for (const observer of system.observers) {
    const { config: { namespace, timeout }, state, warnings } = observer.inspect();
    const { circuitBreaker: circuit, adaptiveLimiter: limiter } = state;
    console.log(namespace, JSON.stringify({ timeout, circuit, limiter, warnings }));
  }
  await system.close();
}
