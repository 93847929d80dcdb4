import assert from "node:assert/strict";
import { test } from "node:test";
import { Pacer, RateLimiter } from "../../../circuit/mod.ts";
import { compose, Timeout } from "../../../policy/mod.ts";
import { clientError, retryAfter } from "../../../retry/mod.ts";
import { delay, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";

const succeed = () => {};
const fail = failWith(new Error("down"));

/** Queues all the tasks at once, and returns the time from each one's start to the next one's. */
async function gaps(clock, options, tasks) {
  const pacer = new Pacer({ jitter: 0, ...options });
  const starts = [];
  tasks.forEach((task, i) => watch(pacer.run(() => (starts[i] = performance.now(), task()))));
  await clock.runAllAsync();
  return starts.slice(1).map((start, i) => start - starts[i]);
}

test(
  "calls run one at a time, with the gap from the end of the last",
  onFakeClock(async (clock) => {
    assert.deepEqual(await gaps(clock, { minWait: 10 }, [() => delay(50), succeed, succeed]), [
      60,
      10,
    ]);
  }),
);

test(
  "failures widen the gap and successes narrow it, within its bounds",
  onFakeClock(async (clock) => {
    const tasks = [fail, fail, fail, fail, succeed, succeed, succeed];
    assert.deepEqual(await gaps(clock, { minWait: 100, maxWait: 300 }, tasks), [
      150,
      225,
      300,
      300,
      150,
      100,
    ]);
  }),
);

test(
  "a gap of 0 still grows, by the factors given",
  onFakeClock(async (clock) => {
    const options = { minWait: 0, onFailure: 10, onSuccess: 0 };
    assert.deepEqual(await gaps(clock, options, [succeed, fail, fail, succeed, succeed]), [
      0,
      10,
      100,
      0,
    ]);
  }),
);

test(
  "one call's retryAfterMs holds all of them back, past maxWait too",
  onFakeClock(async (clock) => {
    const tasks = [failWith({ retryAfterMs: 500 }), failWith(retryAfter(new Error(), 1)), succeed];
    assert.deepEqual(await gaps(clock, { minWait: 10, maxWait: 10 }, tasks), [500, 10]);
  }),
);

test(
  "by default gaps vary by up to 30%, and never below minWait",
  onFakeClock(async (clock) => {
    const seen = await gaps(clock, { minWait: 100, jitter: undefined }, Array(60).fill(succeed));
    assert.ok(seen.every((gap) => gap >= 100 && gap <= 131) && new Set(seen).size > 1);
  }),
);

test(
  "a cancelled call leaves the gap as it was, and one that only waited adds none",
  onFakeClock(async (clock) => {
    const pacer = new Pacer({ minWait: 100, jitter: 0 });
    const controllers = [new AbortController(), new AbortController()];
    for (const { signal } of controllers) watch(pacer.run(hang, { signal }));
    const last = watch(pacer.run(() => performance.now()));
    controllers[0].abort();
    await clock.tickAsync(50);
    controllers[1].abort();
    await clock.tickAsync(50);
    assert.equal(last.value, 100);
  }),
);

test(
  "after a rest longer than the gap, a call starts at once",
  onFakeClock(async (clock) => {
    const pacer = new Pacer({ minWait: 100, jitter: 0 });
    await pacer.run(succeed);
    clock.tick(100);
    assert.equal(await pacer.run(() => performance.now()), 100);
  }),
);

test("bounds and factors that make no sense are refused", () => {
  assert.throws(() => new Pacer({}), /"minWait" must be/);
  assert.throws(
    () => new Pacer({ minWait: 10, maxWait: 5 }),
    /"maxWait" must be .* "minWait" \(10\), got 5/,
  );
  assert.throws(() => new Pacer({ minWait: 1, onFailure: 0.5 }), RangeError);
});

test(
  "the gap grows to a minute by default, or stays at a longer minWait",
  onFakeClock(async (clock) => {
    const tasks = [fail, fail, succeed];
    assert.deepEqual(await gaps(clock, { minWait: 30_000 }, tasks), [45_000, 60_000]);
    assert.deepEqual(await gaps(clock, { minWait: 90_000 }, tasks), [90_000, 90_000]);
  }),
);

test(
  "an error holds calls back for at most a minute or maxWait, whichever is more",
  onFakeClock(async (clock) => {
    const tasks = [failWith({ retryAfterMs: 1e12 }), succeed];
    assert.deepEqual(await gaps(clock, { minWait: 1, maxWait: 10 }, tasks), [60_000]);
    assert.deepEqual(await gaps(clock, { minWait: 1, maxWait: 90_000 }, tasks), [90_000]);
  }),
);

test(
  "a clientError narrows the gap, which snapshot shows beside the calls that wait",
  onFakeClock(async (clock) => {
    const pacer = new Pacer({ minWait: 10, onFailure: 4, jitter: 0 });
    assert.deepEqual([pacer.gap, pacer.snapshot()], [10, { gap: 10, pending: 0 }]);
    for (const task of [fail, failWith(clientError(new Error())), hang]) watch(pacer.run(task));
    await clock.tickAsync(0);
    assert.deepEqual([pacer.gap, pacer.snapshot()], [40, { gap: 40, pending: 1 }]);
    await clock.tickAsync(40);
    assert.deepEqual([pacer.gap, pacer.snapshot()], [20, { gap: 20, pending: 0 }]);
  }),
);

test(
  "a refusal or a misuse further in leaves the gap as it was",
  onFakeClock(async (clock) => {
    const pacer = new Pacer({ minWait: 10, jitter: 0 });
    const limiter = new RateLimiter({ limit: 1, interval: 1e6 });
    limiter.tryAcquire();
    for (const [cost, name] of [[1, "RateLimitError"], [2, "RangeError"], [1, "RateLimitError"]]) {
      await assert.rejects(compose(pacer, limiter).run(assert.fail, { cost }), { name });
      assert.equal(pacer.gap, 10);
      clock.tick(10);
    }
  }),
);

test(
  "a gap that would pass the deadline is not slept",
  onFakeClock(async () => {
    const policy = compose(new Timeout(100), new Pacer({ minWait: 500 }));
    await policy.run(() => {});
    await assert.rejects(policy.run(assert.fail), { name: "TimeoutError", timeout: 100 });
  }),
);
