// However policies are joined, they agree on the deadline, on what a wait is, and on what a refusal
// from further in means.

import assert from "node:assert/strict";
import { test } from "node:test";
import { createFetch } from "../../http/mod.ts";
import * as lib from "../../mod.ts";
import { delay, errorOf, failWith, onFakeClock, via, watch } from "../_helpers.ts";
import { subjects as observers } from "./_observer_subjects.ts";
import { subjects as policies } from "./_subjects.ts";

const { AdaptiveLimiter, CircuitBreaker, circuit, compose, Hedge, Observer, RateLimiter } = lib;
const { Retry, Timeout, TimeoutError } = lib;

const nested = (optionsOf) => (outer, inner) => ({
  run: (task, options) => outer.run((context) => inner.run(task, optionsOf(context)), options),
});
const onlySignal = (policy) => ({ run: (task, { signal }) => policy.run(task, { signal }) });
const wrapsTask = (policy) => ({
  run: (task, { signal }) => policy.run((context) => task(context), { signal }),
});

const JOINS = Object.entries({
  "composed": compose,
  "behind a user's policy": (outer, inner) => compose(outer, via(inner)),
  "behind one that hands on only the signal": (outer, inner) => compose(outer, onlySignal(inner)),
  "behind one that also wraps the task": (outer, inner) => compose(outer, wrapsTask(inner)),
  "nested by the context": nested((context) => context),
  "nested by a copy of it": nested((context) => ({ ...context })),
  "nested by its signal": nested(({ signal }) => ({ signal })),
});

for (const { name, create } of [...policies, ...observers]) {
  // It makes a context by hand, and the signal in that is one of its own.
  if (/own signal/.test(name)) continue;
  test(
    `${name}: its task has the deadline around it, however they are joined`,
    onFakeClock(async (clock) => {
      for (const [how, join] of JOINS) {
        const policy = join(new Timeout(100), compose(await create(), new Timeout(10_000)));
        const run = watch(policy.run(({ remaining }) => remaining));
        await clock.tickAsync(100);
        assert.equal(run.value, 100, how);
      }
    }),
  );
}

const down = new Error("down");

/** Policies whose next call must wait five seconds. */
const WAITING = {
  Retry: () => new Retry({ retryStrategy: () => 5_000 }),
  Observer: () => new Observer({ maxRetries: 1, retryStrategy: () => 5_000 }),
  RateLimiter() {
    const limiter = new RateLimiter({ limit: 1, interval: 5_000, maxWait: Infinity });
    limiter.tryAcquire();
    return limiter;
  },
  async Pacer() {
    const pacer = new circuit.Pacer({ minWait: 5_000, jitter: 0 });
    await pacer.run(() => {});
    return pacer;
  },
};

for (const [name, create] of Object.entries(WAITING)) {
  test(
    `${name} sleeps no wait that would pass the deadline, and fails the same way wherever that is`,
    onFakeClock(async (clock) => {
      const errors = [];
      for (const [how, join] of JOINS) {
        const run = watch(join(new Timeout(300), await create()).run(failWith(down)));
        await clock.tickAsync(0);
        assert.equal(run.status, "rejected", how);
        errors.push([run.error.name, run.error.message, run.error.cause]);
      }
      assert.deepEqual(errors, errors.map(() => errors[0]));
    }),
  );
}

test(
  "a run that outlives the one around it is no longer bound by its deadline",
  onFakeClock(async (clock) => {
    for (const optionsOf of [(context) => context, ({ signal }) => ({ signal })]) {
      const again = new Retry({ retryStrategy: () => 5_000 });
      const task = ({ retryCount, remaining }) =>
        retryCount ? remaining : delay(1).then(failWith(down));
      const runs = [];
      const ended = await new Timeout(300).run((context) => {
        runs.push(watch(again.run(task, optionsOf(context))));
        return context;
      });
      runs.push(watch(again.run(task, optionsOf(ended))));
      await clock.tickAsync(5_001);
      assert.deepEqual(runs.map((run) => run.value), [Infinity, Infinity]);
    }
  }),
);

test(
  "a nested run's failure that the task has dealt with is no cause of a later timeout",
  onFakeClock(async (clock) => {
    const run = watch(new Timeout(50).run(async (context) => {
      await errorOf(new Retry().run(failWith(lib.clientError(new Error("no user"))), context));
      await delay(100);
    }));
    await clock.tickAsync(50);
    assert.deepEqual([run.error instanceof TimeoutError, run.error.cause], [true, undefined]);
  }),
);

test(
  "a retry whose turn would pass the deadline is a timeout, and such a hedge is no error",
  onFakeClock(async (clock) => {
    const limited = {
      totalTimeout: 300,
      rateLimiter: { limit: 1, interval: 5_000, maxWait: 9_000 },
    };
    const retried = watch(new Observer({ ...limited, maxRetries: 3 }).run(failWith(down)));
    const hedged = new Observer({ ...limited, hedge: { delay: 10 } });
    hedged.run(() => delay(50));
    await clock.tickAsync(50);
    assert.ok(retried.error instanceof TimeoutError, String(retried.error));
    const { successes, errors, timeouts } = hedged.snapshot();
    assert.deepEqual([successes, errors, timeouts], [1, 0, 0]);
  }),
);

/** Policies that learn from their calls, each with what it has learnt. */
const LEARNING = {
  CircuitBreaker: () => [new CircuitBreaker({ failureThreshold: 1 }), (policy) => policy.state],
  AdaptiveLimiter: () => [new AdaptiveLimiter({ initialLimit: 50 }), (policy) => policy.limit],
  Pacer: () => [new circuit.Pacer({ minWait: 10 }), (policy) => policy.gap],
  preset: () => [
    new Observer({ preset: "standard" }),
    (policy) => [policy.snapshot().circuitState, policy.inspect().state.adaptiveLimiter.limit],
  ],
};

for (const [name, create] of Object.entries(LEARNING)) {
  test(
    `${name} learns nothing from a refusal further in, however they are joined`,
    onFakeClock(async (clock) => {
      for (const [how, join] of JOINS) {
        const [policy, learnt] = create();
        const before = learnt(policy);
        const limiter = new RateLimiter({ limit: 1, interval: 3_600_000, maxWait: 0 });
        limiter.tryAcquire();
        for (let i = 0; i < 25; i++) {
          const run = watch(join(policy, limiter).run(() => "done"));
          await clock.tickAsync(100);
          assert.equal(run.error?.code, "RATE_LIMITED", how);
        }
        assert.deepEqual(learnt(policy), before, how);
      }
    }),
  );
}

/** A client whose origin has no quota left for a second. */
async function outOfQuota(policy) {
  const client = { sent: -1 };
  const headers = { "ratelimit-remaining": "0", "ratelimit-reset": "1" };
  const fetch = createFetch({
    policy,
    followRateLimit: true,
    fetch: () => Promise.resolve(new Response(null, ++client.sent === 0 ? { headers } : {})),
  });
  client.call = () => fetch("http://127.0.0.1/");
  await client.call();
  return client;
}

for (const [how, wrap] of Object.entries({ directly: (policy) => policy, via })) {
  test(
    `a wait for a quota starts no hedge: ${how}`,
    onFakeClock(async (clock) => {
      for (const policy of [new Hedge({ delay: 50 }), new Observer({ hedge: { delay: 50 } })]) {
        const client = await outOfQuota(wrap(policy));
        const calls = watch(Promise.all(Array.from({ length: 10 }, client.call)));
        await clock.tickAsync(2_000);
        assert.deepEqual([calls.status, client.sent], ["fulfilled", 10]);
      }
    }),
  );

  test(
    `a shutdown ends a wait for a quota, which counts as queueing: ${how}`,
    onFakeClock(async (clock) => {
      const settled = [];
      const observer = new Observer({ hooks: { onSettled: (event) => settled.push(event) } });
      const client = await outOfQuota(wrap(observer));
      const call = watch(client.call());
      await clock.tickAsync(100);
      assert.equal(await observer.shutdown(), true);
      await clock.tickAsync(0);
      assert.deepEqual([call.error.code, client.sent, settled[1].queued], [
        "SHUTTING_DOWN",
        0,
        100,
      ]);
    }),
  );
}
