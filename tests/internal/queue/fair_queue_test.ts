import assert from "node:assert/strict";
import { test } from "node:test";
import { AdaptiveLimiter, Semaphore } from "../../../circuit/mod.ts";
import { QueueFullError, Timeout } from "../../../policy/mod.ts";
import { deferred, onFakeClock, watch } from "../../_helpers.ts";
import { seeded } from "../../simulation/_virtual_time.ts";

const SUBJECTS = {
  Semaphore: (slots, options) => new Semaphore(slots, { fair: true, ...options }),
  AdaptiveLimiter: (slots, options) =>
    new AdaptiveLimiter({
      minLimit: slots,
      maxLimit: slots,
      queueTimeout: 0,
      fair: true,
      ...options,
    }),
};

/** Calls that keep their slots until `finish()`, and the order in which they got them. */
function callsOf(policy) {
  const started = [];
  const call = (name, options = { key: name[0] }) => {
    const { promise, resolve } = deferred();
    const run = watch(policy.run(() => (started.push(name), promise), options));
    return Object.assign(run, { finish: resolve });
  };
  return { call, started };
}

for (const [name, make] of Object.entries(SUBJECTS)) {
  test(
    `${name}: a free slot goes to the waiting key that holds the fewest`,
    onFakeClock(async (clock) => {
      const { call, started } = callsOf(make(5));
      const running = ["a1", "a2", "a3", "a4", "b1"].map((each) => call(each));
      for (const each of ["a5", "b2", "c1"]) call(each);

      for (const each of running.slice(0, 3)) {
        each.finish();
        await clock.tickAsync(0);
      }

      assert.deepEqual(started.slice(5), ["c1", "b2", "a5"]);
    }),
  );

  test(
    `${name}: keys that hold as many take turns, and runs without a key share one`,
    onFakeClock(async (clock) => {
      const policy = make(1);
      const order = [];
      const blocker = callsOf(policy).call("z");
      for (const key of ["a", "a", "a", undefined, undefined, "b"]) {
        policy.run(() => order.push(key), { key });
      }

      blocker.finish();
      await clock.tickAsync(0);

      assert.deepEqual(order, ["a", undefined, "b", "a", undefined, "a"]);
    }),
  );

  test(
    `${name}: priority comes before fairness`,
    onFakeClock(async (clock) => {
      const { call, started } = callsOf(make(2));
      const [first] = [call("a1"), call("a2")];
      call("b1");
      call("a3", { key: "a", priority: "high" });

      first.finish();
      await clock.tickAsync(0);

      assert.equal(started.at(-1), "a3");
    }),
  );

  test(
    `${name}: a full queue refuses the key with the most waiters`,
    onFakeClock(async (clock) => {
      const policy = make(1, { maxQueue: 3 });
      const { call } = callsOf(policy);
      const names = ["a0", "a1", "a2", "a3", "b1", "b2", "c1", "d1"];
      const calls = names.map((each) => call(each));
      await clock.tickAsync(0);

      const refused = names.filter((_, index) => calls[index].error instanceof QueueFullError);
      assert.deepEqual(refused, ["a2", "a3", "b2", "d1"]);
      assert.deepEqual([policy.pending, policy.snapshot().rejections], [3, 4]);
    }),
  );

  test(
    `${name}: whatever comes, ends and leaves, no waiting key holds fewer than the one served`,
    onFakeClock(async (clock) => {
      const random = seeded(5);
      const pick = (items) => items[Math.floor(random() * items.length)];
      const policy = make(12, { maxQueue: 40 });
      let calls = [];
      const held = (key) => calls.filter((each) => each.key === key && each.isRunning).length;
      const waiting = () => calls.filter((each) => !each.isRunning);
      const overtaken = [];

      for (let step = 0; step < 3_000; step++) {
        if (random() < 0.55) {
          const { promise, resolve } = deferred();
          const caller = new AbortController();
          const call = { key: `${Math.floor(20 * random() ** 2)}`, resolve, caller };
          const priority = pick(["high", "normal", "normal"]);
          calls.push(Object.assign(call, { isHigh: priority === "high" }));
          const isAhead = ({ key, isHigh }) =>
            isHigh > call.isHigh || (isHigh === call.isHigh && held(key) < held(call.key));
          policy.run(() => {
            overtaken.push(...waiting().filter(isAhead));
            call.isRunning = true;
            return promise;
          }, { key: call.key, priority, signal: caller.signal })
            .catch(() => calls = calls.filter((each) => each !== call));
        } else if (calls.length > 0) {
          const call = pick(calls);
          calls = calls.filter((each) => each !== call);
          if (call.isRunning) call.resolve();
          else call.caller.abort();
        }
        for (let turn = 0; turn < 20; turn++) await undefined;
        assert.equal(policy.pending, waiting().length);
      }
      await clock.tickAsync(0);

      assert.deepEqual(overtaken, []);
      assert.ok(policy.snapshot().rejections > 0);
    }),
  );
}

test(
  "a fair semaphore counts a permit that is acquired with a context for that context's key",
  onFakeClock(async (clock) => {
    const semaphore = SUBJECTS.Semaphore(2);
    const acquire = (key) =>
      new Timeout(1_000).run((context) => semaphore.acquire(context), { key });
    const [permit] = await Promise.all([acquire("a"), acquire("a")]);
    const [a, b] = ["a", "b"].map((key) => watch(acquire(key)));

    permit.release();
    await clock.tickAsync(0);

    assert.deepEqual([a.status, b.status], ["pending", "fulfilled"]);
  }),
);

test(
  "without `fair`, a semaphore minds neither key nor priority",
  onFakeClock(async (clock) => {
    const { call, started } = callsOf(new Semaphore(2));
    const [first] = [call("a1"), call("a2"), call("a3")];
    call("b1", { key: "b", priority: "high" });

    first.finish();
    await clock.tickAsync(0);

    assert.equal(started.at(-1), "a3");
  }),
);
