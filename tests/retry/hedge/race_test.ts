// The moment at which a hedged run is decided.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Pacer, Semaphore } from "../../../circuit/mod.ts";
import { compose, Fallback } from "../../../policy/mod.ts";
import { constant, fatal, Hedge, Retry, retryAfter } from "../../../retry/mod.ts";
import {
  deferred,
  delay,
  errorOf,
  failAfter,
  failWith,
  onFakeClock,
  via,
  watch,
} from "../../_helpers.ts";

const QUEUES = {
  "a Pacer": () => new Pacer({ minWait: 0 }),
  "a Semaphore": () => new Semaphore(1),
  "a Semaphore behind a user's policy": () => via(new Semaphore(1)),
};

for (const [name, queue] of Object.entries(QUEUES)) {
  test(
    `a hedge that waits for ${name} is not called when the first attempt succeeds`,
    onFakeClock(async (clock) => {
      let calls = 0;
      const policy = compose(new Hedge({ delay: 10 }), via(compose()), queue());
      const run = watch(policy.run(() => delay(50, ++calls)));
      await clock.runAllAsync();
      assert.deepEqual([run.value, calls], [1, 1]);
    }),
  );

  test(
    `nor is one behind ${name} when a fallback answers for the first attempt`,
    onFakeClock(async (clock) => {
      let calls = 0;
      const policy = compose(new Hedge({ delay: 10 }), queue(), new Fallback(() => "spare"));
      const run = watch(policy.run(() => (calls++, failAfter(50, new Error("boom"))())));
      await clock.runAllAsync();
      assert.deepEqual([run.value, calls], ["spare", 1]);
    }),
  );

  test(
    `one behind ${name} is called after a failure, but not after a fatal one`,
    onFakeClock(async (clock) => {
      for (const [error, expected] of [[new Error("boom"), 2], [fatal(new Error("boom")), 1]]) {
        let calls = 0;
        const policy = compose(new Hedge({ delay: 10 }), queue());
        const run = watch(policy.run(() => (calls++, failAfter(50, error)())));
        await clock.runAllAsync();
        assert.deepEqual([run.status, calls], ["rejected", expected]);
      }
    }),
  );
}

for (const how of ["resolve", "reject"]) {
  test(
    `a loser that ${how}s in the winner's turn has its signal aborted`,
    onFakeClock(async (clock) => {
      const ends = [deferred(), deferred()];
      const signals = [];
      const run = new Hedge({ delay: 10 }).run(({ signal }) =>
        ends[signals.push(signal) - 1].promise
      );
      await clock.tickAsync(10);

      ends[1].resolve("winner");
      ends[0][how]("loser");

      assert.equal(await run, "winner");
      assert.deepEqual(signals.map((signal) => signal.aborted), [true, false]);
    }),
  );
}

test(
  "a loser that waits to retry leaves the signal of its failed attempt alone",
  onFakeClock(async (clock) => {
    const signals = [];
    const policy = compose(new Hedge({ delay: 10 }), new Retry({ retryStrategy: () => 50 }));
    const run = watch(policy.run(({ signal }) => {
      if (signals.push(signal) === 1) throw new Error("boom");
      return "hedge";
    }));
    await clock.runAllAsync();
    assert.deepEqual([run.value, ...signals.map(({ aborted }) => aborted)], [
      "hedge",
      false,
      false,
    ]);
  }),
);

test(
  "the late success of an attempt that a user's policy has failed doesn't strand a waiting hedge",
  onFakeClock(async (clock) => {
    let calls = 0;
    const givesUpOnce = {
      run: (task, options) =>
        calls++ === 0
          ? Promise.race([task(options), failAfter(20, new Error("gave up"))()])
          : delay(50).then(() => task(options)),
    };
    const run = watch(compose(new Hedge({ delay: 10 }), givesUpOnce).run(() => delay(30, "ok")));
    await clock.runAllAsync();
    assert.equal(run.value, "ok");
  }),
);

/** What a hedged run fails with, if its two attempts throw these after 30 and 40 ms. */
async function failureOf(clock, ...errors) {
  let calls = 0;
  const run = watch(new Hedge({ delay: 10 }).run(() => failAfter(30, errors[calls++])()));
  await clock.tickAsync(40);
  return run.error;
}

test(
  "a race that all have lost says why it ended",
  onFakeClock(async (clock) => {
    const [first, second] = [new Error("first"), new Error("second")];
    const spent = await failureOf(clock, first, second);
    assert.deepEqual([spent.reason, spent.errors], ["maxRetries", [first, second]]);
    assert.equal((await failureOf(clock, first, fatal(second))).reason, "fatal");
  }),
);

test(
  "a retry after a lost race waits as usual, or the longest that any asked",
  onFakeClock(async (clock) => {
    const asking = (ms) => retryAfter(new Error("busy"), ms);
    const cases = [[new Error("down"), 7], [asking(500), 500]];
    for (const [first, expected] of cases) {
      const error = await failureOf(clock, first, new Error("down"));
      let wait;
      const options = {
        maxRetries: 1,
        retryStrategy: constant(7),
        onRetry: (e) => wait = e.wait,
      };
      await errorOf(new Retry(options).run(failWith(error), { skipWaits: true }));
      assert.equal(wait, expected);
    }
  }),
);

test("a first attempt that is refused fails the run with that refusal", async () => {
  const full = new Semaphore(1, { maxQueue: 0 });
  full.tryAcquire();
  const error = await errorOf(compose(new Hedge({ delay: 10 }), full).run(() => 1));
  assert.equal(error.name, "QueueFullError");
});
