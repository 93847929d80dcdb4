// Tasks built on @std/async, in real time.

import { assertEquals, assertObjectMatch, assertRejects, assertStrictEquals } from "@std/assert";
import { abortable, deadline, delay, pooledMap } from "@std/async";
import { Observer, retry, RetryError, TimeoutError } from "../../mod.ts";
import { test } from "./_sanitized.ts";

const LONG = 600_000;

test("a success leaves none of the observer's timers behind", async () => {
  const observer = new Observer({
    timeout: LONG,
    totalTimeout: LONG,
    maxConcurrency: 1,
    queueTimeout: LONG,
    hedge: { delay: LONG },
    circuitBreaker: { slowCallAfter: LONG },
    rateLimiter: { limit: 2, interval: LONG },
  });
  await Promise.all([observer.run(() => delay(1)), observer.run(() => delay(1))]);
  assertEquals(observer.snapshot().successes, 2);
});

test("a timeout stops a delay through the attempt's signal", async () => {
  const observer = new Observer({ timeout: 5, maxRetries: 1 });
  const run = () => observer.run(({ signal }) => delay(LONG, { signal }));
  await assertRejects(run, RetryError, "Timed out after 5 ms");
  await delay(0);
  assertObjectMatch(observer.snapshot(), { timeouts: 2, abandoned: 0 });
});

test("a task's own deadline counts as a timeout, and is retried", async () => {
  const observer = new Observer({ maxRetries: 1 });
  const value = await observer.run(({ retryCount }) =>
    retryCount === 0 ? deadline(new Promise<string>(() => {}), 5) : "second"
  );
  assertEquals(value, "second");
  assertObjectMatch(observer.snapshot(), { successes: 1, timeouts: 1, panics: 0 });
});

test("abortable makes a deaf promise cooperate", async () => {
  const observer = new Observer({ timeout: 5, cancellation: "cooperative" });
  const run = () => observer.run(({ signal }) => abortable(new Promise(() => {}), signal));
  await assertRejects(run, TimeoutError);
  assertObjectMatch(observer.snapshot(), { timeouts: 1, abandoned: 0, inFlight: 0 });
});

test("a caller's abort ends a long wait and clears its timer", async () => {
  const controller = new AbortController();
  const observer = new Observer({
    maxRetries: 1,
    retryStrategy: retry.constant(LONG),
    hooks: { onRetry: () => delay(1).then(() => controller.abort()) },
  });
  const run = () => observer.run(() => Promise.reject(new Error()), { signal: controller.signal });
  assertStrictEquals(await assertRejects(run), controller.signal.reason);
  assertObjectMatch(observer.snapshot(), { cancellations: 1, failures: 0 });
});

test("a hedge's loser stops its delay", async () => {
  const waits = [LONG, 1];
  const observer = new Observer({ hedge: { delay: 5 } });
  await observer.run(({ signal }) => delay(waits.shift()!, { signal }));
  assertObjectMatch(observer.snapshot(), { successes: 1, hedges: 1, errors: 0 });
});

test("pooledMap drives a wrapped function under the tighter limit", async () => {
  const observer = new Observer({ maxConcurrency: 2, maxRetries: 1 });
  let most = 0;
  const double = observer.wrap(async ({ retryCount, signal }, n: number) => {
    most = Math.max(most, observer.snapshot().inFlight);
    await delay(1, { signal });
    if (n % 3 === 0 && retryCount === 0) throw new Error("flaky");
    return n * 2;
  });
  assertEquals(await Array.fromAsync(pooledMap(4, [1, 2, 3, 4, 5, 6], double)), [
    2,
    4,
    6,
    8,
    10,
    12,
  ]);
  assertEquals(most, 2);
  assertObjectMatch(observer.snapshot(), { successes: 6, retries: 2 });
});

test("a shutdown's timeout stops what is still running", async () => {
  const observer = new Observer();
  const run = assertRejects(
    () => observer.run(({ signal }) => delay(LONG, { signal })),
    TimeoutError,
  );
  assertEquals(await observer.shutdown({ timeout: 5 }), false);
  await run;
});
