// Both algorithms against the manual's account of them, worked out the slow way.

import fc from "fast-check";
import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import { errorOf, onFakeClock, watch } from "../../_helpers.ts";

// A bucket refills by a quarter each millisecond, and costs are halves, so all sums are exact.
const [LIMIT, INTERVAL] = [4, 16];

/** An allowance is a list of `{ at, cost }`. These give how much of it counts at `time`. */
const SPENT = {
  slidingWindow: (calls, time) =>
    calls.reduce((sum, { at, cost }) => time - at < INTERVAL ? sum + cost : sum, 0),
  tokenBucket(calls, time) {
    let [spent, last] = [0, 0];
    for (const { at, cost } of [...calls, { at: time, cost: 0 }]) {
      spent = Math.max(0, Math.max(0, spent - (at - last) * LIMIT / INTERVAL) + cost);
      last = at;
    }
    return spent;
  },
};

const GIVE_BACK = {
  slidingWindow(calls, _time, amount) {
    for (const call of calls.toReversed()) {
      const part = Math.min(call.cost, amount);
      call.cost -= part;
      amount -= part;
    }
  },
  tokenBucket: (calls, at, amount) => calls.push({ at, cost: -amount }),
};

const costs = fc.constantFrom(0, 0.5, 0.5, 1, 1, 1, 1, 1.5, 2, 3, 4);
const lists = (item) => fc.array(item, { minLength: 25, maxLength: 25 });
const SEEDED = { seed: 1, numRuns: 20, endOnFailure: true };

for (const [algorithm, spent] of Object.entries(SPENT)) {
  const limiting = (options) =>
    new RateLimiter({ limit: LIMIT, interval: INTERVAL, algorithm, ...options });
  const firstFit = (calls, time, cost) => {
    while (spent(calls, time) + cost > LIMIT) time++;
    return time;
  };

  test(`${algorithm}: status and retryAfterMs are exact after any calls and corrections`, () => {
    const step = fc.tuple(fc.nat(5), fc.constantFrom("run", "run", "more", "less"), costs);
    const play = (steps) => async (clock) => {
      const limiter = limiting();
      const calls = [];
      for (const [gap, kind, cost] of steps) {
        const at = clock.tick(gap);
        const wait = firstFit(calls, at, cost) - at;
        if (kind === "less") {
          limiter.adjust(-cost);
          GIVE_BACK[algorithm](calls, at, cost);
        } else if (kind === "run" && wait > 0) {
          assert.equal((await errorOf(limiter.run(() => {}, { cost }))).retryAfterMs, wait);
        } else {
          await (kind === "run" ? limiter.run(() => {}, { cost }) : limiter.adjust(cost));
          calls.push({ at, cost });
        }
        assert.deepEqual(limiter.status(), {
          limit: LIMIT,
          remaining: Math.max(0, Math.floor(LIMIT - spent(calls, at))),
          resetMs: firstFit(calls, at, LIMIT) - at,
        });
      }
    };
    return fc.assert(fc.asyncProperty(lists(step), (steps) => onFakeClock(play(steps))()), SEEDED);
  });

  test(`${algorithm}: a call gets the first turn that fits, or is told of it at once`, () => {
    const maxWait = 3 * INTERVAL;
    const play = (steps) => async (clock) => {
      const limiter = limiting({ maxWait });
      const [calls, seen, expected] = [[], [], []];
      const pass = async (ms) => {
        for (let i = 0; i <= ms; i++) {
          if (i > 0) clock.tick(1);
          for (let turn = 0; turn < 4; turn++) await undefined;
        }
      };
      for (const [gap, cost] of steps) {
        await pass(gap);
        const at = firstFit(calls, Math.max(clock.now, calls.at(-1)?.at ?? 0), cost);
        const isServed = at - clock.now <= maxWait;
        if (isServed) calls.push({ at, cost });
        expected.push(isServed ? at : `come back in ${at - clock.now}`);
        seen.push(watch(limiter.run(() => clock.now, { cost })));
      }
      await pass(maxWait);
      assert.deepEqual(
        seen.map(({ value, error }) => value ?? `come back in ${error?.retryAfterMs}`),
        expected,
      );
      const admitted = calls.length;
      const rejections = steps.length - admitted;
      assert.deepEqual(limiter.snapshot(), { limit: LIMIT, pending: 0, admitted, rejections });
    };
    const steps = lists(fc.tuple(fc.constantFrom(0, 0, 1, 2, 7), costs));
    return fc.assert(fc.asyncProperty(steps, (steps) => onFakeClock(play(steps))()), SEEDED);
  });

  test(
    `${algorithm}: fractions that add up to a whole leave a whole`,
    onFakeClock(() => {
      const limiter = limiting({ interval: 1_000 / 3 });
      for (let i = 0; i < 30; i++) limiter.adjust(0.1);
      assert.deepEqual([limiter.status().remaining, limiter.tryAcquire()], [1, true]);
    }),
  );

  test(
    `${algorithm}: a longer interval brings back no call that had stopped counting`,
    onFakeClock((clock) => {
      const limiter = limiting();
      limiter.tryAcquire(undefined, LIMIT);
      clock.tick(INTERVAL);
      limiter.update({ interval: 1_000 });
      assert.deepEqual(limiter.status(), { limit: LIMIT, remaining: LIMIT, resetMs: 0 });
    }),
  );
}

test(
  "a bucket that is made smaller is at most empty, unless it was overdrawn",
  onFakeClock(() => {
    const resetAfter = (spent) => {
      const limiter = new RateLimiter({ limit: 10, interval: 100 });
      limiter.adjust(spent);
      limiter.update({ limit: 5 });
      return limiter.status().resetMs;
    };
    assert.deepEqual([2, 5, 8, 10, 12].map(resetAfter), [40, 100, 100, 100, 140]);
  }),
);

test(
  "a window frees the first 1,000 fractions beyond its limit on time, and no other early",
  onFakeClock(async (clock) => {
    const limiter = new RateLimiter({ limit: 2, interval: 5_000, algorithm: "slidingWindow" });
    for (let i = 0; i < 1_024; i++) limiter.adjust(1 / 1_024), clock.tick(1);
    const turnAfter = async (calls) =>
      clock.now + (await errorOf(limiter.run(() => {}, { cost: 1 + calls / 1_024 }))).retryAfterMs;

    assert.deepEqual([await turnAfter(1), await turnAfter(1_001)], [5_000, 6_000]);
    assert.deepEqual([await turnAfter(1_002), await turnAfter(1_024)], [6_023, 6_023]);
  }),
);

test(
  "a window takes back fractions without leaving a crumb of them",
  onFakeClock((clock) => {
    for (const [first, second] of [[0.1, 0.2], [0.1, 0.7], [0.3, 0.6], [0.2, 0.1]]) {
      const limiter = new RateLimiter({ limit: 1, interval: 100, algorithm: "slidingWindow" });
      for (const cost of [first, second]) limiter.adjust(cost), clock.tick(10);
      limiter.adjust(-second);
      assert.equal(limiter.status().resetMs, 80);
      limiter.adjust(-first);
      assert.equal(limiter.status().resetMs, 0);
    }
  }),
);
