// A rate limiter's keys, and the calls that wait on each.

import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import { onFakeClock, watch } from "../../_helpers.ts";

const time = () => performance.now();
const costing = (limiter, costs, options) =>
  costs.map((cost) => watch(limiter.run(time, { ...options, cost })));
const outcomes = (runs) => runs.map((run) => run.value ?? run.error?.name ?? run.error);
const WINDOW = { algorithm: "slidingWindow" };

test(
  "waiters keep their turns through a stall, of which a bucket makes up for 16 ms",
  onFakeClock(async (clock) => {
    const options = { limit: 1, interval: 10, maxWait: 30 };
    const bucket = costing(new RateLimiter(options), [1, 1, 1, 1]);
    const window = costing(new RateLimiter({ ...options, ...WINDOW }), [1, 1, 1, 1]);

    clock.jump(50);
    await Promise.resolve();
    await clock.runAllAsync();

    assert.deepEqual(outcomes(bucket), [0, 50, 50, 50 + 20 - 16]);
    assert.deepEqual(outcomes(window), [0, 50, 60, 70]);
  }),
);

test(
  "a stall that is over lets no later call wait past maxWait",
  onFakeClock(async (clock) => {
    const limiter = new RateLimiter({ limit: 10, interval: 1, maxWait: 130, ...WINDOW });
    costing(limiter, [10, 10]);
    clock.jump(500);
    await clock.tickAsync(1);

    const all = costing(limiter, Array(140).fill(6));
    clock.tick(130);
    await clock.tickAsync(0);

    assert.deepEqual(outcomes(all).slice(131), Array(9).fill("RateLimitError"));
    assert.deepEqual(limiter.snapshot(), { limit: 10, pending: 0, admitted: 133, rejections: 9 });
  }),
);

test(
  "behind 128 dear waiters a call is still refused at once, and behind more during its wait",
  onFakeClock((clock) => {
    for (const [ahead, refusedAtOnce] of [[128, 1], [129, 0]]) {
      const limiter = new RateLimiter({ limit: 10, interval: 1, maxWait: ahead, ...WINDOW });
      costing(limiter, Array(1 + ahead + 1).fill(6));
      assert.equal(limiter.snapshot().rejections, refusedAtOnce);
      clock.tick(ahead);
      assert.equal(limiter.snapshot().rejections, 1);
    }
  }),
);

test(
  "a window plans whole calls, whether the newcomer or only some waiters cost other than 1",
  onFakeClock((clock) => {
    // By their sum alone, the last call of each would fit one window sooner.
    for (
      const windows of [[[2], [1], [2], [1]], [[2], [1.5], [1], [1.5]], [
        [2],
        [0.25, 1],
        [1, 0.25],
        [1, 1],
        [1],
      ], [[2], [1.5], [1.5], [1]]]
    ) {
      const maxWait = 10 * (windows.length - 1) - 1;
      const limiter = new RateLimiter({ limit: 2, interval: 10, maxWait, ...WINDOW });
      costing(limiter, windows.flat());
      assert.equal(limiter.snapshot().rejections, 1, `${windows}`);
      clock.runAll();
      assert.equal(limiter.snapshot().rejections, 1, `${windows}`);
    }
  }),
);

test(
  "a waiter that a change refuses is told when its turn would be, or that it can never fit",
  onFakeClock(async (clock) => {
    const limiter = new RateLimiter({ limit: 10, interval: 100, maxWait: 200 });
    clock.tick(1_000);
    const [, dear, first, second] = costing(limiter, [10, 8, 5, 5]);
    limiter.update({ limit: 5, interval: 150 });
    await clock.tickAsync(150);
    assert.deepEqual([dear.error.name, first.value, second.error.retryAfterMs], [
      "RangeError",
      1_150,
      300,
    ]);
  }),
);

test(
  "a use keeps a key from being evicted",
  onFakeClock(() => {
    const evicting = new RateLimiter({
      limit: 2,
      interval: 100,
      perKey: true,
      maxKeys: 2,
      whenFull: "evict",
    });
    for (const key of "abac") evicting.tryAcquire(key);
    assert.deepEqual([..."ab"].map((key) => evicting.status(key).remaining), [0, 2]);
  }),
);

test(
  "a waiter that leaves from the middle lets those behind it move up, each time",
  onFakeClock(async (clock) => {
    const limiter = new RateLimiter({ limit: 10, interval: 100, maxWait: 1_000 });
    const [middle, first, second] = [1, 2, 3].map(() => new AbortController());
    const all = [undefined, first, middle, second, undefined]
      .flatMap((caller, i) => costing(limiter, [i < 4 ? 10 : 3], { signal: caller?.signal }));
    for (const caller of [middle, first, second]) {
      caller.abort("left");
      await clock.tickAsync(5);
      assert.equal(clock.countTimers(), 1);
    }
    await clock.runAllAsync();
    assert.deepEqual([outcomes(all), clock.now], [[0, "left", "left", "left", 30], 30]);
  }),
);

test(
  "a change of any part of a tier applies from the next call, and what was spent stays spent",
  onFakeClock(() => {
    const before = { limit: 10, interval: 100, burst: 10 };
    for (
      const [change, expected] of [
        [{}, { limit: 10, remaining: 6, resetMs: 40 }],
        [{ limit: 20 }, { limit: 20, remaining: 6, resetMs: 20 }],
        [{ interval: 200 }, { limit: 10, remaining: 6, resetMs: 80 }],
        [{ burst: 30 }, { limit: 10, remaining: 26, resetMs: 40 }],
      ]
    ) {
      let tier = before;
      const limiter = new RateLimiter({ ...before, perKey: true, limitFor: () => tier });
      limiter.tryAcquire("a", 4);
      tier = { ...before, ...change };
      assert.deepEqual(limiter.status("a"), expected);
    }
  }),
);

test(
  "a key refills at the usual rate until the moment that it gets a tier",
  onFakeClock((clock) => {
    const tiers = {};
    const limitFor = (key) => tiers[key];
    const limiter = new RateLimiter({ limit: 10, interval: 1_000, perKey: true, limitFor });
    limiter.tryAcquire("a", 10);
    limiter.update({ interval: 100 });
    clock.tick(30);
    tiers.a = { limit: 10, interval: 10_000 };
    assert.deepEqual(limiter.status("a"), { limit: 10, remaining: 3, resetMs: 7_000 });
  }),
);

test(
  "a slower tier, or a positive adjust, refuses at once the last waiters that no longer fit",
  onFakeClock(async (clock) => {
    let tier;
    const changes = [
      (limiter) => (tier = { limit: 1, interval: 150 }, limiter.status("a")),
      (limiter) => limiter.adjust(1, "a"),
    ];
    for (const change of changes) {
      tier = undefined;
      const options = { limit: 1, interval: 100, maxWait: 300, perKey: true, limitFor: () => tier };
      const limiter = new RateLimiter(options);
      const all = costing(limiter, [1, 1, 1, 1], { key: "a" });
      change(limiter);
      await clock.tickAsync(0);
      assert.deepEqual(outcomes(all), [0, undefined, undefined, "RateLimitError"]);
    }
  }),
);

/** A full limiter, whose keys "0" to "19" have spent something, but for the one at `whole`. */
function full(whole, options) {
  const limiter = new RateLimiter({
    limit: 1,
    interval: 99,
    perKey: true,
    maxKeys: 20,
    ...options,
  });
  for (let i = 0; i < 20; i++) limiter.tryAcquire(`${i}`);
  limiter.adjust(-1, `${whole}`);
  return limiter;
}

test(
  "a new key looks through 16 old ones for a place, and the next search goes on from there",
  onFakeClock(() => {
    const twoTries = (limiter) => ["new", "newer"].map((key) => limiter.tryAcquire(key));
    assert.deepEqual(twoTries(full(15)), [true, false]);
    assert.deepEqual(twoTries(full(16)), [false, true]);
  }),
);

test(
  "where that search fails, evict takes the least recently used key",
  onFakeClock(() => {
    const oldestHas = (whole) => {
      const limiter = full(whole, { whenFull: "evict" });
      assert.equal(limiter.tryAcquire("new"), true);
      return limiter.status("0").remaining;
    };
    assert.deepEqual([oldestHas(15), oldestHas(16)], [0, 1]);
  }),
);

test(
  "a key with no room is refused, counted, and told when the oldest is whole",
  onFakeClock(async (clock) => {
    const options = { limit: 1, interval: 100, perKey: true, maxWait: 500 };
    const limiter = new RateLimiter({ ...options, maxKeys: 1 });
    limiter.tryAcquire("a");
    clock.tick(30);

    await assert.rejects(limiter.run(time, { key: "b" }), {
      name: "RateLimitError",
      message: "Refused: no room for another key (maxKeys 1)",
      retryAfterMs: 70,
    });
    assert.equal(limiter.tryAcquire("b", 0), false);
    limiter.adjust(5, "b");
    assert.deepEqual([limiter.snapshot().rejections, limiter.status("b").remaining], [2, 1]);

    clock.tick(70);
    limiter.pause(50);
    costing(limiter, [1], { key: "a" });
    await assert.rejects(limiter.run(time, { key: "b" }), { retryAfterMs: 1 });
  }),
);

test(
  "in a pause, only a call that may wait it out or a positive adjust evicts a key",
  onFakeClock(() => {
    const evicts = (pause, act) => {
      const options = { perKey: true, maxKeys: 1, whenFull: "evict", maxWait: 100 };
      const limiter = new RateLimiter({ limit: 1, interval: 1_000, ...options });
      limiter.tryAcquire("old");
      limiter.pause(pause);
      act(limiter);
      return limiter.status("old").resetMs < 1_000;
    };
    const run = (cost) => (limiter) => costing(limiter, [cost], { key: "new" });
    const adjust = (amount) => (limiter) => limiter.adjust(amount, "new");
    assert.deepEqual([evicts(100, run(0)), evicts(101, run(1))], [true, false]);
    assert.deepEqual([evicts(0, run(1)), evicts(0, run(0))], [true, false]);
    assert.deepEqual([1, 0, -1].map((amount) => evicts(101, adjust(amount))), [true, false, false]);
  }),
);

test(
  "maxKeys is 10,000 by default",
  onFakeClock(() => {
    const limiter = new RateLimiter({ limit: 1, interval: 100, perKey: true });
    for (let i = 0; i <= 10_000; i++) limiter.tryAcquire(`${i}`);
    assert.deepEqual(limiter.snapshot(), { limit: 1, pending: 0, admitted: 10_000, rejections: 1 });
  }),
);
