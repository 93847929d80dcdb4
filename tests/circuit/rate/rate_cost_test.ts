import fc from "fast-check";
import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import { errorOf, onFakeClock, watch } from "../../_helpers.ts";
import { rateContract } from "./_rate_contract.ts";

rateContract((name, body) =>
  test(name, onFakeClock(() => body((options) => new RateLimiter(options))))
);

const time = () => performance.now();
const costing = (limiter, costs, options) =>
  costs.map((cost) => watch(limiter.run(time, { ...options, cost })));
const outcomes = (runs) => runs.map((run) => run.value ?? run.error?.name ?? run.error);

for (const algorithm of ["tokenBucket", "slidingWindow"]) {
  const isBucket = algorithm === "tokenBucket";
  const limiting = (options) =>
    new RateLimiter({ limit: 10, interval: 100, algorithm, ...options });
  const check = (behaviour, body) => test(`${algorithm}: ${behaviour}`, onFakeClock(body));

  check("a refusal's wait is rounded up, so that coming back then works", async (clock) => {
    const limiter = limiting({ limit: 1, interval: 100.25 });
    limiter.tryAcquire();
    await assert.rejects(limiter.run(time), { retryAfterMs: 101 });
    assert.equal(limiter.status().resetMs, 101);
    clock.tick(101);
    assert.equal(limiter.tryAcquire(), true);
  });

  check("a dear call waits its turn, and cheap ones wait behind it", async (clock) => {
    const limiter = limiting({ maxWait: 1_000 });
    const all = costing(limiter, [5, 10, 1]);
    assert.equal(limiter.tryAcquire(undefined, 1), false);
    assert.deepEqual(limiter.snapshot(), { limit: 10, pending: 2, admitted: 1, rejections: 1 });
    await clock.tickAsync(1_000);
    assert.deepEqual(outcomes(all), isBucket ? [0, 50, 60] : [0, 100, 200]);
  });

  check("when a dear waiter leaves, a cheap one behind it goes at once", async (clock) => {
    const limiter = limiting({ maxWait: 1_000 });
    const controller = new AbortController();
    limiter.tryAcquire(undefined, 8);
    const leaving = costing(limiter, [10, 2], { signal: controller.signal });
    const staying = costing(limiter, [2]);
    controller.abort("left");
    await clock.tickAsync(0);
    assert.deepEqual(outcomes([...leaving, ...staying]), ["left", "left", 0]);
    assert.equal(clock.countTimers(), 0);
  });

  check("calls that can't be split are planned whole", async (clock) => {
    const all = costing(limiting({ maxWait: 100 }), [6, 6, 6, 6]);
    await clock.tickAsync(0);
    assert.equal(all[3].error.retryAfterMs, isBucket ? 140 : 200);
    await clock.tickAsync(100);
    assert.deepEqual(
      outcomes(all.slice(0, 3)),
      isBucket ? [0, 20, 80] : [0, 100, "RateLimitError"],
    );
  });

  check("in a long queue of dear calls, none waits past maxWait", async (clock) => {
    const all = costing(limiting({ interval: 10, maxWait: 2_000 }), Array(400).fill(6));
    await clock.tickAsync(2_000);
    assert.equal(all.filter((run) => run.status === "fulfilled").length, isBucket ? 335 : 201);
    assert.ok(all.every((run) => run.status !== "pending"));
  });

  check("an update refuses a waiter that can never fit any more", async (clock) => {
    const limiter = limiting({ maxWait: Infinity });
    const all = costing(limiter, [10, 1, 8, 1]);
    limiter.update({ limit: 5 });
    await clock.tickAsync(0);
    assert.equal(all[2].error.name, "RangeError");
    await clock.tickAsync(100);
    assert.deepEqual(outcomes([all[1], all[3]]), isBucket ? [20, 40] : [100, 100]);
  });

  check("what is given back serves waiters, and what is spent refuses them", async (clock) => {
    const limiter = limiting({ maxWait: 100 });
    const all = costing(limiter, [10, 4, 4]);
    limiter.adjust(-4);
    await clock.tickAsync(0);
    assert.deepEqual(outcomes(all), [0, 0, undefined]);
    clock.tick(10);
    limiter.adjust(50);
    await clock.tickAsync(0);
    assert.deepEqual([all[2].error.name, clock.countTimers()], ["RateLimitError", 0]);
  });

  check("an overdraft outlasts an update", (clock) => {
    const limiter = limiting();
    limiter.adjust(30);
    limiter.update({ limit: 20 });
    assert.deepEqual(limiter.status(), { limit: 20, remaining: 0, resetMs: isBucket ? 150 : 100 });
    clock.tick(150);
    assert.deepEqual(limiter.status(), { limit: 20, remaining: 20, resetMs: 0 });
  });

  check("a waiter goes by its key's new tier", async (clock) => {
    let tier = { limit: 1, interval: 1_000 };
    const limiter = limiting({ perKey: true, maxWait: 1_000, limitFor: () => tier });
    const all = costing(limiter, [1, 1], { key: "a" });
    tier = undefined;
    all.push(...costing(limiter, [1], { key: "a" }));
    await clock.tickAsync(0);
    assert.deepEqual([outcomes(all), limiter.status("a").remaining], [[0, 0, 0], 7]);
  });

  check(
    "eviction takes a key with nothing spent first, and never one with waiters",
    async (clock) => {
      const limiter = limiting({ perKey: true, maxKeys: 3, whenFull: "evict", maxWait: 100 });
      const waiters = costing(limiter, [10, 10], { key: "waited on" });
      limiter.tryAcquire("spent", 10);
      limiter.tryAcquire("whole", 0);
      limiter.tryAcquire("new", 10);
      assert.equal(limiter.status("spent").remaining, 0);
      limiter.tryAcquire("newer", 10);
      assert.equal(limiter.status("spent").remaining, 10);

      for (const key of ["new", "newer"]) waiters.push(...costing(limiter, [10], { key }));
      assert.match((await errorOf(limiter.run(time, { key: "last" }))).message, /maxKeys 3/);
      await clock.tickAsync(100);
      assert.deepEqual(outcomes(waiters), [0, 100, 100, 100]);
    },
  );

  for (const [name, keyOf] of [["one key", () => "a"], ["a key each", (i) => `${i}`]]) {
    const changes = {
      pause: (limiter, i) => limiter.pause(i + 1_001),
      update: (limiter, i) => limiter.update({ interval: i + 1_001 }),
      adjust: (limiter, i) => limiter.adjust(2, keyOf(i)),
    };
    for (const [method, change] of Object.entries(changes)) {
      check(
        `a ${method} for each of 2,000 waiters, on ${name}, plans each a few times`,
        async (clock) => {
          const options = { limit: 2_000, interval: 1_000, perKey: true, maxWait: 1_000 };
          const limiter = limiting(options);
          const all = Array.from({ length: 2_000 }, (_, i) => {
            limiter.tryAcquire(keyOf(i), 2_000);
            return watch(limiter.run(time, { key: keyOf(i), cost: keyOf(i) === "a" ? 1 : 2_000 }));
          });
          // Planning a turn takes a maximum, so this counts the work where a timer would be flaky.
          const { max } = Math;
          let steps = 0;
          Math.max = (...values) => (steps++, max(...values));
          try {
            for (let i = 0; i < 2_000; i++) change(limiter, i), await undefined;
            await clock.tickAsync(20);
          } finally {
            Math.max = max;
          }
          assert.ok(steps > 2_000 && steps < 200_000, `${steps} steps`);
          await clock.tickAsync(1_000);
          const served = all.filter((run) => run.status === "fulfilled");
          assert.ok(served.every((run) => run.value <= 1_000));
          assert.deepEqual([limiter.snapshot().pending, clock.countTimers()], [0, 0]);
        },
      );
    }
  }

  check("of many waiters, a pause refuses those it must, and leaves no timer", async (clock) => {
    const limiter = limiting({ limit: 1, interval: 1, maxWait: 1_000 });
    const controller = new AbortController();
    costing(limiter, Array(1_001).fill(1), { signal: controller.signal });
    for (let ms = 1; ms <= 301; ms++) limiter.pause(ms);
    await clock.tickAsync(0);
    assert.equal(limiter.snapshot().pending, 700);
    limiter.pause(401);
    await clock.tickAsync(10);
    assert.equal(limiter.snapshot().pending, 600);

    limiter.pause(500);
    controller.abort();
    assert.equal(clock.countTimers(), 0);
  });

  check("a key that is not used between two updates goes by both", (clock) => {
    const limiter = limiting({ perKey: true });
    limiter.tryAcquire("a", 10);
    limiter.update({ interval: 10 });
    clock.tick(10);
    limiter.update({ interval: 1_000 });
    assert.equal(limiter.status("a").remaining, 10);
  });
}

test(
  "a window gives back from its newest calls",
  onFakeClock((clock) => {
    const limiter = new RateLimiter({ limit: 10, interval: 100, algorithm: "slidingWindow" });
    for (const cost of [4, 3, 3]) limiter.tryAcquire(undefined, cost), clock.tick(10);
    limiter.adjust(-4);
    assert.deepEqual(limiter.status(), { limit: 10, remaining: 4, resetMs: 80 });
    clock.tick(70);
    assert.equal(limiter.status().remaining, 8);
  }),
);

test("a sliding window admits a cost exactly when it fits in the last interval", () => {
  const event = fc.record({
    gap: fc.constantFrom(0, 0, 1, 3, 10, 45),
    cost: fc.nat(40).map((quarters) => quarters / 4),
    waits: fc.boolean(),
  });
  const property = fc.asyncProperty(
    fc.record({ limit: fc.integer({ min: 10, max: 25 }), maxWait: fc.constantFrom(0, 30, 120) }),
    fc.array(event, { maxLength: 60, size: "max" }),
    (options, events) =>
      onFakeClock(async (clock) => {
        const limiter = new RateLimiter({ ...options, interval: 50, algorithm: "slidingWindow" });
        const admitted = [];
        const spent = (end) =>
          admitted.reduce((sum, { at, cost }) => at > end - 50 && at <= end ? sum + cost : sum, 0);
        async function pass(ms) {
          for (let i = 0; i <= ms; i++) {
            if (i > 0) clock.tick(1);
            for (let turn = 0; turn < 3; turn++) await undefined;
          }
        }
        for (const { gap, cost, waits } of events) {
          await pass(gap);
          const admit = () => admitted.push({ at: time(), cost });
          const fits = limiter.snapshot().pending === 0 && spent(time()) + cost <= options.limit;
          if (waits) watch(limiter.run(admit, { cost }));
          else assert.equal(limiter.tryAcquire(undefined, cost) && admit() > 0, fits);
        }
        await pass(options.maxWait);
        assert.equal(limiter.snapshot().pending, 0);
        for (const { at } of admitted) assert.ok(spent(at) <= options.limit);
      })(),
  );
  return fc.assert(property, { seed: 1, numRuns: 150 });
});
