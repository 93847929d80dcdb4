import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Fallback, Observer, retry, RetryError, Timeout } from "../../mod.ts";
import { deferred, delay, errorOf, failWith, hang, onFakeClock, watch } from "../_helpers.ts";
import { assertBooks, failTimes, finish, recorder, untilAborted } from "./_books.ts";

const boom = new Error("boom");

test("a new observer's snapshot has every number at zero", () => {
  assert.deepEqual(new Observer().snapshot(), {
    inFlight: 0,
    pending: 0,
    successes: 0,
    failures: 0,
    errors: 0,
    panics: 0,
    timeouts: 0,
    retries: 0,
    cancellations: 0,
    rejections: 0,
    abandoned: 0,
  });
});

// An observer that only counts takes a shorter path, which must keep the same books.
const PATHS = {
  "with no config": {},
  "with hooks": { hooks: {} },
  "with limits": { timeout: 60_000, totalTimeout: 60_000, maxConcurrency: 5 },
};

for (const [name, config] of Object.entries(PATHS)) {
  test(`${name}, a run returns the value of a sync or async task`, async () => {
    const observer = new Observer(config);
    assert.equal(await observer.run(() => 1), 1);
    assert.equal(await observer.run(() => Promise.resolve(2)), 2);
    assert.equal(await observer.run(() => ({ then: (resolve) => resolve(3) })), 3);
    assertBooks(observer, { successes: 3 });
  });

  test(`${name}, a failure is not retried and its error is untouched`, async () => {
    const observer = new Observer(config);
    assert.equal(await errorOf(observer.run(failWith(boom))), boom);
    assertBooks(observer, { failures: 1, errors: 1 });
  });

  test(`${name}, a run is in flight until its task ends`, async () => {
    const observer = new Observer(config);
    const task = deferred();
    const run = observer.run(() => task.promise);
    assertBooks(observer, { inFlight: 1 });
    task.resolve();
    await run;
    assertBooks(observer, { successes: 1 });
  });

  test(`${name}, an abort is a cancellation and abandons the attempt`, async () => {
    const observer = new Observer(config);
    const controller = new AbortController();
    const task = deferred();
    const run = observer.run(() => task.promise, { signal: controller.signal });
    controller.abort("enough");
    assert.equal(await errorOf(run), "enough");
    assertBooks(observer, { cancellations: 1, abandoned: 1 });
    task.reject(new TypeError("late"));
    await delay(0);
    assertBooks(observer, { cancellations: 1 });
  });

  test(`${name}, an already aborted signal runs nothing and counts a cancellation`, async () => {
    const observer = new Observer(config);
    const run = observer.run(() => assert.fail("ran"), { signal: AbortSignal.abort(boom) });
    assert.equal(await errorOf(run), boom);
    assertBooks(observer, { cancellations: 1 });
  });
}

test("an abort whose reason is a TimeoutError is still only a cancellation", async () => {
  const observer = new Observer({ maxRetries: 3 });
  const controller = new AbortController();
  const run = observer.run(untilAborted, { signal: controller.signal });
  controller.abort(new DOMException("too slow", "TimeoutError"));
  assert.equal(await errorOf(run), controller.signal.reason);
  await delay(0);
  assertBooks(observer, { cancellations: 1 });
});

test("the context has the retry count, the last error, the key and the metadata", async () => {
  const seen = [];
  const metadata = { order: 17 };
  await new Observer({ maxRetries: 1 }).run((context) => {
    seen.push([context.retryCount, context.lastError, context.key, context.metadata]);
    if (context.retryCount === 0) throw boom;
  }, { key: "k", metadata });
  assert.deepEqual(seen, [[0, undefined, "k", metadata], [1, boom, "k", metadata]]);
});

test("bad arguments reject the run, which is not counted", async () => {
  const observer = new Observer();
  await assert.rejects(observer.run("task"), { name: "TypeError", message: /"task"/ });
  await assert.rejects(observer.run(hang, { failWhen: 1 }), /"failWhen" must be a function/);
  await assert.rejects(observer.run(hang, { timeout: -1 }), RangeError);
  await assert.rejects(observer.run(hang, { maxRetry: 1 }), /did you mean "maxRetries"/);
  assertBooks(observer, {});
});

test("a run's maxRetries turns retries on or off for that run alone", async () => {
  const observer = new Observer();
  assert.equal(await observer.run(failTimes(2), { maxRetries: 2 }), "ok");
  await assert.rejects(observer.run(failTimes(1)), /failure 0/);
  observer.useConfig({ maxRetries: 5 });
  await assert.rejects(observer.run(failTimes(1), { maxRetries: 0 }), { message: "failure 0" });
  await assert.rejects(observer.run(failTimes(1), { once: true }), { message: "failure 0" });
  assertBooks(observer, { successes: 1, failures: 3, errors: 5, retries: 2 });
});

test(
  "a run's timeout replaces the config's, and 0 turns it off",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 100 });
    const short = watch(observer.run(() => delay(50), { timeout: 10 }));
    const none = await finish(clock, observer.run(() => delay(500, "ok"), { timeout: 0 }));
    assert.equal(short.error.timeout, 10);
    assert.equal(none.value, "ok");
  }),
);

test("a run's overrides reach neither `policies` nor a nested run", async () => {
  const inner = new Observer();
  const outer = new Observer({ policies: [new retry.Retry({ maxRetries: 0 })] });
  await errorOf(outer.run((context) => inner.run(failWith(boom), context), { maxRetries: 2 }));
  assertBooks(outer, { failures: 1, errors: 3, retries: 2 });
  assertBooks(inner, { failures: 3, errors: 3 });
});

test("skipWaits retries at once", async () => {
  const observer = new Observer({ maxRetries: 2, retryStrategy: retry.constant(3_600_000) });
  assert.equal(await observer.run(failTimes(2), { skipWaits: true }), "ok");
});

test("failWhen retries a value as a failed attempt", async () => {
  const observer = new Observer({ maxRetries: 3 });
  const lastErrors = [];
  const value = await observer.run(({ retryCount, lastError }) => {
    lastErrors.push(lastError?.value);
    return retryCount;
  }, { failWhen: (n) => n < 2 });
  assert.equal(value, 2);
  assert.deepEqual(lastErrors, [undefined, 0, 1]);
  assertBooks(observer, { successes: 1, errors: 2, retries: 2 });
});

for (const maxRetries of [0, 2]) {
  test(`after ${maxRetries} retries failWhen's value is returned, as a failure`, async () => {
    const observer = new Observer({ maxRetries, isPanic: () => true });
    const value = await observer.run((context) => context.retryCount, { failWhen: () => true });
    assert.equal(value, maxRetries);
    assertBooks(observer, { failures: 1, errors: maxRetries + 1, retries: maxRetries });
  });
}

test("a failWhen value followed by a thrown error rejects", async () => {
  const task = ({ retryCount }) => retryCount === 0 ? 503 : Promise.reject(boom);
  const error = await errorOf(new Observer({ maxRetries: 1 }).run(task, { failWhen: () => true }));
  assert.ok(error instanceof RetryError);
  assert.equal(error.cause, boom);
});

test("a failWhen value is evidence for the breaker", async () => {
  const observer = new Observer({ circuitBreaker: { failureThreshold: 1 } });
  assert.equal(await observer.run(() => 503, { failWhen: (status) => status >= 500 }), 503);
  assertBooks(observer, { failures: 1, errors: 1, circuitState: 2 });
});

test("what failWhen throws is the attempt's error", async () => {
  const observer = new Observer();
  const failWhen = () => {
    throw boom;
  };
  assert.equal(await errorOf(observer.run(() => 1, { failWhen })), boom);
  assertBooks(observer, { failures: 1, errors: 1 });
});

test("tryRun never rejects", async () => {
  const observer = new Observer();
  const signal = AbortSignal.abort("enough");
  assert.deepEqual(await observer.tryRun(() => 1), { ok: true, value: 1 });
  assert.deepEqual(await observer.tryRun(failWith(boom)), { ok: false, error: boom });
  assert.deepEqual(await observer.tryRun(hang, { signal }), { ok: false, error: "enough" });
  assert.ok((await observer.tryRun(null)).error instanceof TypeError);
});

test("wrap passes on the context, the arguments and `this`", async () => {
  const observer = new Observer({ maxRetries: 1 });
  const account = {
    balance: 10,
    add: observer.wrap(function ({ retryCount }, a, b) {
      if (retryCount === 0) throw boom;
      return this.balance + a + b;
    }),
  };
  assert.equal(await account.add(1, 2), 13);
  assertBooks(observer, { successes: 1, errors: 1, retries: 1 });
  assert.throws(() => observer.wrap("fn"), /"fn" must be a function/);
});

test(
  "idle waits for runs in flight, in a wait and in the queue",
  onFakeClock(async (clock) => {
    const observer = new Observer({
      maxConcurrency: 1,
      maxRetries: 1,
      retryStrategy: retry.constant(100),
    });
    await observer.idle();
    observer.run(failTimes(1));
    observer.run(() => delay(50));
    const idle = watch(observer.idle());
    await clock.tickAsync(149);
    assert.equal(idle.status, "pending");
    await clock.tickAsync(1);
    assert.equal(idle.status, "fulfilled");

    observer.run(() => delay(50));
    const again = watch(observer.idle());
    await clock.tickAsync(49);
    assert.equal(again.status, "pending");
  }),
);

test(
  "idle doesn't wait for abandoned attempts",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 10 });
    observer.tryRun(hang);
    assert.equal((await finish(clock, observer.idle())).status, "fulfilled");
    assert.equal(observer.snapshot().abandoned, 1);
  }),
);

test("an observer composes with the policies around it and inside it", async () => {
  const observer = new Observer({ maxRetries: 1 });
  const inside = new retry.Retry({ maxRetries: 1, retryStrategy: retry.immediate() });
  let calls = 0;
  const value = await compose(new Fallback(() => "spare"), observer, inside).run(() => {
    calls++;
    throw boom;
  });
  assert.deepEqual([value, calls], ["spare", 4]);
  assertBooks(observer, { failures: 1, errors: 2, retries: 1 });
});

test(
  "to an observer, a timeout around it is a cancellation",
  onFakeClock(async (clock) => {
    const { hooks, of } = recorder();
    const observer = new Observer({ hooks });
    const run = await finish(clock, compose(new Timeout(10), observer).run(untilAborted));
    assert.equal(run.error.name, "TimeoutError");
    assert.equal(of("onSettled")[0].outcome, "cancelled");
    assertBooks(observer, { cancellations: 1 });
  }),
);

test(
  "a composed observer shows its abandoned attempts",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 10 });
    compose(new Fallback(() => "spare"), observer, new Timeout(1_000)).run(() => delay(50));
    await clock.tickAsync(10);
    assertBooks(observer, { failures: 1, errors: 1, timeouts: 1, abandoned: 1 });
    await clock.runAllAsync();
    assert.equal(observer.snapshot().abandoned, 0);
  }),
);

test(
  "of two composed observers each counts, and each shows what is abandoned",
  onFakeClock(async (clock) => {
    const outer = new Observer({ maxRetries: 1 });
    const inner = new Observer({ timeout: 10 });
    await finish(clock, compose(outer, inner).run(hang));
    assertBooks(outer, { failures: 1, errors: 2, timeouts: 2, retries: 1, abandoned: 2 });
    assertBooks(inner, { failures: 2, errors: 2, timeouts: 2, abandoned: 2 });
  }),
);

test(
  "an observer takes a run's overrides from the policies around it",
  onFakeClock(async (clock) => {
    const [outer, inner] = [new Observer(), new Observer()];
    const policy = compose(new Timeout(100), outer, inner);
    const { error } = await finish(clock, policy.run(untilAborted, { timeout: 10, maxRetries: 1 }));
    assert.deepEqual([error.attempts, clock.now], [2, 20]);
    assertBooks(outer, { failures: 1, errors: 1, timeouts: 1 });
    assertBooks(inner, { failures: 1, errors: 2, timeouts: 2, retries: 1 });
  }),
);
