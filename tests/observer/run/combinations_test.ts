// What policies do to one another, inside and around an observer.

import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { test } from "node:test";
import { circuit, compose, Observer, retry, Timeout, TimeoutError } from "../../../mod.ts";
import { deferred, delay, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";

const cooperative = { cancellation: "cooperative" };

test(
  "a shutdown's timeout ends its wait for a task under a cooperative inner policy",
  onFakeClock(async (clock) => {
    const observer = new Observer({ policies: [new Timeout(50, cooperative)] });
    watch(observer.run(hang));

    const shutdown = watch(observer.shutdown({ timeout: 10 }));
    await clock.tickAsync(11);

    assert.equal(shutdown.value, false);
    assert.equal(clock.countTimers(), 0);
  }),
);

for (
  const [name, inner] of [["Timeout", () => new Timeout(1_000)], ["Observer", () => new Observer()]]
) {
  test(
    `an inner ${name} leaves a cooperative limit strict`,
    onFakeClock(async (clock) => {
      const policies = [inner()];
      const observer = new Observer({ ...cooperative, maxConcurrency: 1, timeout: 10, policies });
      const starts = [];
      const task = () => delay(60, starts.push(clock.now));

      const runs = [1, 2, 3].map(() => watch(observer.run(task)));
      await clock.runAllAsync();

      assert.deepEqual(starts, [0, 60, 120]);
      assert.deepEqual(runs.map((run) => run.value), [1, 2, 3]);
    }),
  );
}

test(
  "an abandoning timeout inside a cooperative one moves on at its own deadline",
  onFakeClock(async (clock) => {
    const run = watch(compose(new Timeout(10, cooperative), new Timeout(100)).run(hang));

    await clock.tickAsync(99);
    assert.equal(run.status, "pending");
    await clock.tickAsync(1);

    assert.equal(run.error.timeout, 10);
    assert.equal(clock.countTimers(), 0);
  }),
);

test("a user's policy can say `once` to the policies inside it", async () => {
  const ways = [
    (task, options) => task({ ...options, once: true }),
    (task, options) => compose().run(task, { ...options, once: true }),
  ];
  for (const run of ways) {
    let calls = 0;

    const result = compose({ run }, new retry.Retry()).run(() =>
      Promise.reject(new Error(`${++calls}`))
    );

    await assert.rejects(result, { message: "1" });
  }
});

test(
  "no retry starts after totalTimeout, though its timer hasn't fired yet",
  onFakeClock(async (clock) => {
    const observer = new Observer({ totalTimeout: 20, maxRetries: 3 });
    const failure = new Error("slow");
    const realNow = performance.now;
    const blocks = () => {
      performance.now = () => clock.now + 30;
      throw failure;
    };

    const result = await observer.tryRun(blocks);
    performance.now = realNow;

    assert.ok(result.error instanceof TimeoutError);
    assert.equal(result.error.cause, failure);
    const { retries, errors, timeouts } = observer.snapshot();
    assert.deepEqual({ retries, errors, timeouts }, { retries: 0, errors: 2, timeouts: 1 });
  }),
);

test(
  "waiting for a rate token sets off no hedge",
  onFakeClock(async (clock) => {
    const rateLimiter = { limit: 1, interval: 50, maxWait: 500 };
    const observer = new Observer({ rateLimiter, hedge: { delay: 20 } });

    for (let i = 0; i < 6; i++) watch(observer.run(() => "quick"));
    await clock.runAllAsync();

    const { successes, hedges } = observer.snapshot();
    assert.deepEqual({ successes, hedges }, { successes: 6, hedges: 0 });
  }),
);

test("a signal's listeners see their own run's store when runs time out together", async () => {
  const storage = new AsyncLocalStorage();
  const observer = new Observer({ timeout: 5 });
  const nested = new circuit.Semaphore(100);
  const ids = [...Array(20).keys()];
  const seen = [];
  const listens = (id) => ({ signal }) => {
    signal.addEventListener("abort", () => seen[id] = storage.getStore());
    return hang();
  };

  await Promise.all(ids.map((id) => {
    const task = id % 2 === 0 ? listens(id) : (context) => nested.run(listens(id), context);
    return storage.run(id, () => observer.tryRun(task));
  }));

  assert.deepEqual(seen, ids);
});

test(
  "a cooperative run abandons its hedge's loser, and keeps no timer for it",
  onFakeClock(async (clock) => {
    const outcomes = [];
    const hooks = { onAttemptEnd: ({ attempt, outcome }) => outcomes[attempt - 1] = outcome };
    const observer = new Observer({ ...cooperative, timeout: 2_000, hedge: { delay: 10 }, hooks });
    const loser = deferred();
    const results = [loser.promise, "hedge"];

    const run = watch(observer.run(() => results.shift()));
    await clock.tickAsync(10);

    assert.equal(run.value, "hedge");
    assert.equal(observer.snapshot().abandoned, 1);
    assert.equal(clock.countTimers(), 0);
    loser.resolve("late");
    await clock.tickAsync(0);
    assert.equal(observer.snapshot().abandoned, 0);
    assert.deepEqual(outcomes, ["cancelled", "success"]);
  }),
);

test(
  "a Hedge composed inside an observer draws on the observer's budget",
  onFakeClock(async (clock) => {
    const observer = new Observer({ retryBudget: new retry.RetryBudget({ capacity: 0 }) });
    let calls = 0;

    watch(compose(observer, new retry.Hedge({ delay: 10 })).run(() => delay(50, ++calls)));
    await clock.runAllAsync();

    assert.equal(calls, 1);
  }),
);

test("a refusal has its handler before it rejects, which keeps a flood linear on Deno", async () => {
  const breaker = new circuit.CircuitBreaker({ failureThreshold: 1 });
  await assert.rejects(breaker.run(failWith(new Error("down"))));

  const refusal = breaker.run(hang);

  assert.equal(await Promise.race([refusal, "not yet"]), "not yet");
  await assert.rejects(refusal, { name: "CircuitOpenError" });
});

test("a run's maxRetries is its whole number of retries, however many policies retry", async () => {
  const retrying = () => new retry.Retry({ maxRetries: 5, retryStrategy: retry.immediate() });
  const usersOwn = { run: (task, options) => task(options) };
  for (const maxRetries of [0, 2]) {
    const [idle, busy, inner] = [new Observer(), new Observer({ maxRetries: 5 }), new Observer()];
    const policies = [
      compose(retrying(), retrying()),
      compose(retrying(), usersOwn, inner),
      compose(idle, compose(retrying())),
      compose(busy, retrying()),
    ];
    for (const policy of policies) {
      let calls = 0;
      await assert.rejects(
        policy.run(() => Promise.reject(new Error(`${++calls}`)), { maxRetries }),
      );
      assert.equal(calls, maxRetries + 1);
    }
    assert.deepEqual([idle, busy, inner].map((each) => each.snapshot().retries), [
      0,
      maxRetries,
      0,
    ]);
  }
});
