// retryFor, throwLastError and clientError, in a Retry and in an Observer.

import assert from "node:assert/strict";
import { test } from "node:test";
import { circuit, compose, Observer, retry, RetryError } from "../../mod.ts";
import { delay, errorOf, failAfter, failWith, hang, onFakeClock, watch } from "../_helpers.ts";
import { assertBooks, finish } from "../observer/_books.ts";

const boom = new Error("boom");

for (const Policy of [retry.Retry, Observer]) {
  const make = (options) => new Policy({ maxRetries: 99, retryStrategy: () => 10, ...options });

  test(
    `${Policy.name}: no retry starts later than retryFor, and the attempt under way goes on`,
    onFakeClock(async (clock) => {
      const starts = [];
      const task = (
        { signal },
      ) => (starts.push(clock.now), failAfter(40, new Error(`${signal.aborted}`))());
      const { error } = await finish(clock, make({ retryFor: 100 }).run(task));
      assert.deepEqual([starts, clock.now], [[0, 50, 100], 140]);
      assert.deepEqual([error.reason, error.cause.message], ["stopped", "false"]);
    }),
  );

  test(
    `${Policy.name}: a wait that would pass retryFor is not slept, and a queue counts`,
    onFakeClock(async (clock) => {
      const asks = retry.retryAfter(new Error(), 101);
      assert.equal((await finish(clock, make({ retryFor: 100 }).run(failWith(asks)))).error, asks);
      assert.equal(clock.now, 0);

      const policy = compose(new circuit.Semaphore(1), make({ retryFor: 100 }));
      policy.run(() => delay(95));
      assert.equal((await finish(clock, policy.run(failWith(boom)))).error, boom);
    }),
  );

  test(
    `${Policy.name}: throwLastError rejects with the last error itself`,
    onFakeClock(async (clock) => {
      const policy = make({ maxRetries: 2, throwLastError: true });
      const task = ({ retryCount }) =>
        Promise.reject(Object.assign(new Error(), { code: retryCount }));
      assert.equal((await finish(clock, policy.run(task))).error.code, 2);

      const reason = new RetryError([boom]);
      const controller = new AbortController();
      const run = errorOf(policy.run(hang, { signal: controller.signal }));
      controller.abort(reason);
      assert.equal(await run, reason);
    }),
  );

  test(`${Policy.name}: a clientError is not retried, and fails the run`, async () => {
    const error = retry.clientError(new Error("400"));
    assert.equal(await errorOf(make({}).run(failWith(error))), error);
  });
}

test(
  "an Observer's throwLastError also holds for hedges, and with failWhen",
  onFakeClock(async (clock) => {
    const observer = new Observer({ hedge: { delay: 5 }, throwLastError: true });
    assert.equal((await finish(clock, observer.run(failAfter(10, boom)))).error, boom);
    const options = { failWhen: () => true, maxRetries: 1 };
    assert.equal((await finish(clock, observer.run(() => "busy", options))).value, "busy");
  }),
);

test("to a breaker a clientError is a success, also as a cause", async () => {
  const observer = new Observer({ circuitBreaker: { failureThreshold: 2 } });
  const wrong = new Error("wrapped", { cause: retry.clientError(new Error("400")) });
  for (const error of [boom, wrong, boom, wrong, wrong]) await observer.tryRun(failWith(error));
  assertBooks(observer, { failures: 5, errors: 5, circuitState: 0 });
});

test(
  "to a Pacer a clientError is a success, and its gap can be read",
  onFakeClock(async (clock) => {
    const pacer = new circuit.Pacer({ minWait: 10, onFailure: 4 });
    const gaps = [pacer.gap];
    for (const error of [boom, retry.clientError(new Error())]) {
      await finish(clock, pacer.run(failWith(error)));
      gaps.push(pacer.gap);
    }
    assert.deepEqual(gaps, [10, 40, 20]);
    assert.deepEqual(pacer.snapshot(), { gap: 20, pending: 0 });
  }),
);

test(
  "a wait of years holds a Pacer for a minute, or for maxWait if that is longer",
  onFakeClock(async (clock) => {
    for (const [maxWait, held] of [[10, 60_000], [90_000, 90_000]]) {
      const pacer = new circuit.Pacer({ minWait: 0, maxWait });
      const start = clock.now;
      watch(pacer.run(failWith({ retryAfterMs: 1.8e12 })));
      assert.equal((await finish(clock, pacer.run(() => clock.now - start))).value, held);
    }
  }),
);

test("a budget can pay for a retry loop of one's own", () => {
  const budget = new retry.RetryBudget({ capacity: 6, retryCost: 5, successRefill: 4 });
  assert.deepEqual([budget.trySpend(), budget.trySpend(), budget.available], [true, false, 1]);
  budget.refill();
  assert.equal(budget.available, 5);
  budget.refill();
  assert.deepEqual(budget.snapshot(), { tokens: 6, capacity: 6 });
});

test(
  "a retry whose timer is held up past retryFor is stopped",
  onFakeClock(async (clock) => {
    const policy = new retry.Retry({
      maxRetries: 5,
      retryFor: 100,
      retryStrategy: retry.constant(10),
    });
    const run = watch(policy.run(failWith(new Error("down"))));
    await clock.tickAsync(10);
    clock.jump(200);
    await clock.tickAsync(0);
    assert.deepEqual([run.error.reason, run.error.attempts], ["stopped", 2]);
  }),
);
