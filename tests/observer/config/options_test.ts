import assert from "node:assert/strict";
import { test } from "node:test";
import {
  circuit,
  CircuitOpenError,
  compose,
  Observer,
  RateLimitError,
  retry,
} from "../../../mod.ts";
import { delay, errorOf, failAfter, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { assertBooks, failTimes, finish, recorder } from "../_books.ts";

const boom = new Error("boom");

const BAD_CONFIGS = [
  [{ timeout: "5000" }, TypeError, /"timeout" must be .*, got "5000" \(a string\)/],
  [{ timeout: NaN }, RangeError, /"timeout".*NaN/],
  [{ totalTimeout: -1 }, RangeError, /"totalTimeout".*-1/],
  [{ cancellation: "strict" }, RangeError, /"cancellation"/],
  [{ maxRetry: 3 }, TypeError, /did you mean "maxRetries"/],
  [{ maxRetries: 1.5 }, RangeError, /"maxRetries"/],
  [{ retryStrategy: 100 }, TypeError, /"retryStrategy"/],
  [{ retryBreaker: true }, TypeError, /"retryBreaker"/],
  [{ retryBudget: {} }, TypeError, /"retryBudget"/],
  [{ maxRetryAfter: -1 }, RangeError, /"maxRetryAfter"/],
  [{ control: null }, TypeError, /"control"/],
  [{ maxConcurrency: -1 }, RangeError, /"maxConcurrency"/],
  [{ maxQueue: "1" }, TypeError, /"maxQueue"/],
  [{ queueTimeout: NaN }, RangeError, /"queueTimeout"/],
  [{ semaphore: 5 }, TypeError, /"semaphore"/],
  [{ circuitBreaker: true }, TypeError, /"circuitBreaker"/],
  [{ circuitBreaker: { failureTreshold: 1 } }, TypeError, /"failureTreshold"/],
  [{ circuitBreaker: { shouldTrip: 1 } }, TypeError, /"shouldTrip"/],
  [{ rateLimiter: { limit: 1 } }, TypeError, /"interval"/],
  [{ hedge: { delay: -1 } }, RangeError, /"delay"/],
  [{ policies: [{}] }, TypeError, /"policies"/],
  [{ recoverPanics: "no" }, TypeError, /"recoverPanics"/],
  [{ isPanic: TypeError.name }, TypeError, /"isPanic"/],
  [{ hooks: { onSetled() {} } }, TypeError, /"onSetled"/],
  [{ hooks: [{ onRetry: 1 }] }, TypeError, /"onRetry"/],
];

test("the constructor and useConfig refuse a bad config, naming the option", () => {
  for (const [config, { name }, message] of BAD_CONFIGS) {
    assert.throws(() => new Observer(config), { name, message });
    assert.throws(() => new Observer().useConfig(config), { name, message });
  }
  assert.throws(() => new Observer(null), TypeError);
  assert.throws(() => new Observer().useConfig(), TypeError);
});

test("useConfig refuses the options that are fixed for life", () => {
  assert.throws(() => new Observer().useConfig({ namespace: "shop" }), /"namespace"/);
});

test(
  "undefined means the default, and 0 turns a limit off",
  onFakeClock(async (clock) => {
    const observer = new Observer({
      timeout: 0,
      totalTimeout: 0,
      maxConcurrency: 0,
      hooks: undefined,
      hedge: undefined,
      namespace: undefined,
    });
    observer.run(hang);
    observer.run(hang);
    await clock.tickAsync(0);
    assert.equal(clock.countTimers(), 0);
    assertBooks(observer, { inFlight: 2 });
  }),
);

test("a refused config leaves the old one in place", async () => {
  const observer = new Observer({ maxRetries: 1 });
  assert.throws(() => observer.useConfig({ rateLimiter: { limit: 0, interval: 1 } }), RangeError);
  assert.equal(await observer.run(failTimes(1)), "ok");
});

test("useConfig replaces the config whole, and keeps the books", async () => {
  const observer = new Observer({ maxRetries: 1 });
  await observer.run(failTimes(1), { timeout: 60_000 });
  observer.useConfig({ timeout: 60_000 });
  await errorOf(observer.run(failTimes(1)));
  await errorOf(observer.run(failTimes(1), { timeout: 60_000 }));
  assertBooks(observer, { successes: 1, failures: 2, errors: 3, retries: 1 });
});

test("changing the options afterwards changes nothing", async () => {
  const options = { maxRetries: 1, policies: [] };
  const observer = new Observer(options);
  options.maxRetries = 0;
  options.policies.push({ run: failWith(boom) });
  assert.equal(await observer.run(failTimes(1), { timeout: 60_000 }), "ok");
});

test(
  "runs under way, queued ones too, keep their config",
  onFakeClock(async (clock) => {
    const [before, after] = [recorder(), recorder()];
    const observer = new Observer({ maxConcurrency: 1, maxRetries: 1, hooks: before.hooks });
    const runs = [1, 2].map(() => observer.tryRun(failAfter(10, boom)));
    observer.useConfig({ maxConcurrency: 1, timeout: 1, hooks: after.hooks });
    const { value } = await finish(clock, Promise.all(runs));
    assert.deepEqual(value.map(({ error }) => error.errors), [[boom, boom], [boom, boom]]);
    assert.deepEqual([before.of("onSettled").length, after.events.length], [2, 0]);
  }),
);

for (const [name, maxConcurrency] of [["no limit", 0], ["a higher limit", 3]]) {
  test(
    `a new maxConcurrency counts the runs begun under ${name}`,
    onFakeClock(async (clock) => {
      const observer = new Observer({ maxConcurrency });
      for (const ms of [10, 20, 30]) observer.run(() => delay(ms));
      observer.useConfig({ maxConcurrency: 2 });
      const run = await finish(clock, observer.run(() => clock.now));
      assert.equal(run.value, 20);
      for (let i = 0; i < 3; i++) observer.run(hang);
      assertBooks(observer, { successes: 4, inFlight: 2, pending: 1 });
    }),
  );
}

test(
  "raising or lifting maxConcurrency admits queued runs",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxConcurrency: 1 });
    for (let i = 0; i < 4; i++) observer.run(hang);
    observer.useConfig({ maxConcurrency: 2 });
    await clock.tickAsync(0);
    assertBooks(observer, { inFlight: 2, pending: 2 });
    observer.useConfig({});
    await clock.tickAsync(0);
    assertBooks(observer, { inFlight: 4 });
  }),
);

test("useConfig keeps an own breaker until its options change", async () => {
  const breaker = (threshold) => ({ failureRate: { threshold, calls: 1 } });
  const observer = new Observer({ circuitBreaker: breaker(0.5) });
  await errorOf(observer.run(failWith(boom)));
  observer.useConfig({ circuitBreaker: breaker(0.5), maxRetries: 2 });
  await assert.rejects(observer.run(() => "ok"), CircuitOpenError);
  observer.useConfig({ circuitBreaker: breaker(0.6) });
  assert.equal(await observer.run(() => "ok"), "ok");
});

test("useConfig keeps an own rate limiter until its options change", async () => {
  const rateLimiter = { limit: 1, interval: 3_600_000 };
  const observer = new Observer({ rateLimiter });
  await observer.run(() => "ok");
  observer.useConfig({ rateLimiter: { ...rateLimiter } });
  await assert.rejects(observer.run(() => "ok"), RateLimitError);
  rateLimiter.limit = 2;
  observer.useConfig({ rateLimiter });
  assert.equal(await observer.run(() => "ok"), "ok");
});

test("options give each observer its own breaker, and a Policy is shared", async () => {
  const options = { failureThreshold: 1 };
  const states = async (circuitBreaker) => {
    const observers = [new Observer({ circuitBreaker }), new Observer({ circuitBreaker })];
    await observers[0].tryRun(failWith(boom));
    return observers.map((observer) => observer.snapshot().circuitState);
  };
  assert.deepEqual(await states(options), [2, 0]);
  assert.deepEqual(await states(new circuit.CircuitBreaker(options)), [2, 2]);
});

test(
  "a Pacer, a composition or a user's object serves as the rateLimiter",
  onFakeClock(async (clock) => {
    const pacer = () => new circuit.Pacer({ minWait: 100, maxWait: 100, jitter: 0 });
    const hidden = pacer();
    const own = { run: (task, options) => hidden.run(task, options) };
    for (const rateLimiter of [pacer(), compose(pacer()), own]) {
      const observer = new Observer({
        rateLimiter,
        maxRetries: 1,
        retryStrategy: retry.immediate(),
      });
      const start = clock.now;
      const run = watch(observer.run((context) => failTimes(1)(context) && clock.now - start));
      await clock.runAllAsync();
      assert.equal(run.value, 100);
      assertBooks(observer, { successes: 1, errors: 1, retries: 1 });
    }
  }),
);
