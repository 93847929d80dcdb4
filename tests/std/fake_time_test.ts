// FakeTime fakes timers and Date, and leaves performance.now alone.

import { assertEquals, assertObjectMatch, assertRejects, assertStringIncludes } from "@std/assert";
import { delay } from "@std/async";
import { FakeTime } from "@std/testing/time";
import { Registry } from "prom-client";
import { CircuitOpenError, Observer, RateLimitError, retry, TimeoutError } from "../../mod.ts";
import { test } from "./_sanitized.ts";

const fail = () => Promise.reject(new Error("down"));
const ok = () => "ok";

/** Fires each timer in turn, letting promises settle between, until none is left. */
async function runOut(time: FakeTime): Promise<void> {
  while (await time.nextAsync());
}

test("retries wait exactly as the strategy says", async () => {
  using time = new FakeTime(0);
  const observer = new Observer({ maxRetries: 3, retryStrategy: retry.exponential(1_000) });
  const starts: number[] = [];
  const run = observer.tryRun(() => (starts.push(Date.now()), fail()));
  await runOut(time);
  assertEquals((await run).ok, false);
  assertEquals(starts, [0, 1_000, 3_000, 7_000]);
});

test("a timeout fires at its deadline and not before", async () => {
  using time = new FakeTime();
  const observer = new Observer({ timeout: 30_000 });
  const run = assertRejects(
    () => observer.run(({ signal }) => delay(60_000, { signal })),
    TimeoutError,
  );
  await time.tickAsync(29_999);
  await time.runMicrotasks();
  assertEquals(observer.snapshot().timeouts, 0);
  await time.tickAsync(1);
  await run;
  assertEquals(time.next(), false);
});

test("totalTimeout knows how much fake time is left", async () => {
  using time = new FakeTime(0);
  const retryStrategy = retry.constant(4_000);
  const observer = new Observer({ totalTimeout: 10_000, maxRetries: Infinity, retryStrategy });
  const run = assertRejects(() => observer.run(fail), TimeoutError);
  await runOut(time);
  await run;
  assertEquals([time.now, observer.snapshot().retries], [8_000, 2]);
});

test("a circuit opens, turns half-open and closes as fake time passes", async () => {
  using time = new FakeTime();
  const observer = new Observer({ circuitBreaker: { failureThreshold: 2, openTimeout: 30_000 } });
  await observer.tryRun(fail);
  await observer.tryRun(fail);
  time.tick(29_000);
  const { retryAfterMs } = await assertRejects(() => observer.run(ok), CircuitOpenError);
  assertEquals(retryAfterMs, 1_000);
  time.tick(1_000);
  assertEquals(observer.snapshot().circuitState, 1);
  await observer.run(ok);
  assertObjectMatch(observer.snapshot(), { circuitState: 0, rejections: 1 });
});

for (const algorithm of ["tokenBucket", "slidingWindow"] as const) {
  test(`a ${algorithm} limiter refills as fake time passes`, async () => {
    using time = new FakeTime();
    const observer = new Observer({ rateLimiter: { algorithm, limit: 1, interval: 60_000 } });
    await observer.run(ok);
    time.tick(59_999);
    const { retryAfterMs } = await assertRejects(() => observer.run(ok), RateLimitError);
    assertEquals(retryAfterMs, 1);
    time.tick(1);
    assertEquals(await observer.run(ok), "ok");
  });

  test(`a ${algorithm} limiter lets waiters through in order`, async () => {
    using time = new FakeTime(0);
    const rateLimiter = { algorithm, limit: 1, interval: 1_000, maxWait: 5_000 };
    const observer = new Observer({ rateLimiter });
    const runs = Promise.all([1, 2, 3].map(() => observer.run(() => Date.now())));
    await runOut(time);
    assertEquals(await runs, [0, 1_000, 2_000]);
  });
}

test("durations are measured in fake time", async () => {
  using time = new FakeTime();
  const registry = new Registry();
  const observer = new Observer({ durationBuckets: [1, 5] });
  observer.register(registry);
  const run = observer.run(() => delay(2_500));
  await runOut(time);
  await run;
  assertStringIncludes(await registry.metrics(), "sentinel_durations_seconds_sum 2.5\n");
});

test("an observer made before FakeTime works under it, and after it", async () => {
  const observer = new Observer({ timeout: 5 });
  const timesOut = () =>
    assertRejects(() => observer.run(() => new Promise(() => {})), TimeoutError);
  await timesOut();
  {
    using time = new FakeTime();
    const run = timesOut();
    await time.tickAsync(5);
    await run;
  }
  await timesOut();
  assertEquals(observer.snapshot().timeouts, 3);
});
