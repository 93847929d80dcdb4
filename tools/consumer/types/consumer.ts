// Compiled, not run, against the installed package. Each expected error shows that a type arrived
// whole and did not decay to `any`.

import { circuit, metricsHandler, Observer, retry, VecObserver } from "@sentinel-ts/sentinel";
import { Semaphore } from "@sentinel-ts/sentinel/circuit";
import { connectWebSocket, createFetch } from "@sentinel-ts/sentinel/http";
import {
  compose,
  Fallback,
  type Policy,
  RetryError,
  Timeout,
  TimeoutError,
} from "@sentinel-ts/sentinel/policy";
import { type RedisClient, RedisRateLimiter } from "@sentinel-ts/sentinel/redis";
import { Retry } from "@sentinel-ts/sentinel/retry";
import "./entries.js";

declare const client: RedisClient;

// A function, since CommonJS has no `await` at the top.
export async function use(): Promise<unknown[]> {
  const observer = new Observer({
    timeout: 1_000,
    retryStrategy: retry.exponential(100),
    retryBreaker: circuit.onPanic(),
    rateLimiter: new RedisRateLimiter({ client, name: "api", limit: 10, interval: 1_000 }),
  });
  const aborted: boolean = await observer.run(({ signal }) => signal.aborted);
  // @ts-expect-error The result has the task's type.
  const text: string = await observer.run(() => 1);
  // @ts-expect-error There is no such option.
  new Observer({ maxRetry: 3 });

  const vector = new VecObserver({ labelNames: ["host"] });
  vector.with({ host: "db" });
  // @ts-expect-error There is no such label.
  vector.with({ port: "80" });

  const policy: Policy = compose(new Retry(), new Timeout(1_000), observer);
  const withFallback = compose(new Fallback(() => null), policy);
  const maybe: number | null = await withFallback.run(() => 1);
  // @ts-expect-error The fallback's type is part of the result.
  const surely: number = await withFallback.run(() => 1);

  (await new Semaphore(1).acquire()).release();

  const failure = new RetryError([new Error("down")]);
  const details: [string, unknown, unknown[]] = [failure.message, failure.cause, failure.errors];
  const cause: unknown = new TimeoutError().cause;
  // @ts-expect-error A message is text.
  const code: number = failure.message;

  const dropIn: typeof fetch = createFetch({ policy: observer });
  // @ts-expect-error Durations are numbers.
  await createFetch()("http://127.0.0.1/", { timeout: "1s" });
  (await connectWebSocket("ws://127.0.0.1/")).close();

  const handler: (request: Request) => Promise<Response> = metricsHandler();
  return [aborted, text, maybe, surely, details, cause, code, dropIn, handler];
}
