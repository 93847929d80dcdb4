import fc from "fast-check";
import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import { RateLimitError } from "../../../policy/mod.ts";
import { delay, onFakeClock, watch } from "../../_helpers.ts";

const time = () => performance.now();
const runs = (count, limiter, options) =>
  Array.from({ length: count }, () => watch(limiter.run(time, options)));
const outcomes = (runs) => runs.map((run) => run.value ?? run.error?.name ?? run.error);

/** Spends all there is, and says how much that was. */
function drain(limiter, key) {
  let count = 0;
  while (limiter.tryAcquire(key)) count++;
  return count;
}

test(
  "a token bucket starts full, refills evenly and holds no more than its burst",
  onFakeClock((clock) => {
    const plain = new RateLimiter({ limit: 10, interval: 1_000 });
    const small = new RateLimiter({ limit: 10, interval: 1_000, burst: 3 });
    const after = (ms) => (clock.tick(ms), [drain(plain), drain(small)]);
    assert.deepEqual([0, 99, 1, 250, 50, 60_000].map(after), [[10, 3], [0, 0], [1, 1], [2, 2], [
      1,
      1,
    ], [10, 3]]);
  }),
);

test(
  "a sliding window frees each place an interval after it was taken",
  onFakeClock((clock) => {
    const limiter = new RateLimiter({ limit: 3, interval: 100, algorithm: "slidingWindow" });
    limiter.tryAcquire();
    const after = (ms) => (clock.tick(ms), drain(limiter));
    assert.deepEqual([90, 9, 1, 89, 1, 60_000].map(after), [2, 0, 1, 0, 2, 3]);
  }),
);

test(
  "waiters are served in order at the rate, unless that is past maxWait",
  onFakeClock(async (clock) => {
    const options = { limit: 2, interval: 100, maxWait: 100 };
    const bucket = runs(5, new RateLimiter(options));
    const window = runs(5, new RateLimiter({ ...options, algorithm: "slidingWindow" }));
    await clock.tickAsync(0);
    assert.deepEqual([bucket[4].error.retryAfterMs, window[4].error.retryAfterMs], [150, 200]);
    await clock.tickAsync(100);
    assert.deepEqual(outcomes(bucket), [0, 0, 50, 100, "RateLimitError"]);
    assert.deepEqual(outcomes(window), [0, 0, 100, 100, "RateLimitError"]);
  }),
);

test(
  "a small bucket keeps up a rate that is finer than timers",
  onFakeClock(async (clock) => {
    const waiters = runs(
      101,
      new RateLimiter({ limit: 10_000, interval: 1_000, burst: 1, maxWait: 20 }),
    );
    await clock.tickAsync(11);
    assert.ok(waiters.every((run) => run.status === "fulfilled"));
    assert.ok(waiters.filter((run) => run.value <= 5).length <= 51);
  }),
);

for (const algorithm of ["tokenBucket", "slidingWindow"]) {
  const limiting = (options) => new RateLimiter({ limit: 1, interval: 100, algorithm, ...options });
  const check = (behaviour, body) => test(`${algorithm}: ${behaviour}`, onFakeClock(body));

  check("a refusal spends nothing, and says exactly when to come back", async (clock) => {
    const limiter = limiting();
    await limiter.run(time);
    clock.tick(30);
    await assert.rejects(limiter.run(time), RateLimitError);
    await assert.rejects(limiter.run(time), { retryAfterMs: 70 });
    clock.tick(70);
    assert.equal(await limiter.run(time), 100);
  });

  check("after going idle it neither forgets nor waits too long", async (clock) => {
    const limiter = limiting({ maxWait: 1_000 });
    runs(2, limiter);
    await clock.tickAsync(160);
    assert.equal(clock.countTimers(), 0);
    const next = runs(1, limiter);
    await clock.tickAsync(1_000);
    assert.deepEqual(outcomes(next), [200]);
  });

  check("a cancelled waiter spends nothing, and the next moves up", async (clock) => {
    const limiter = limiting({ maxWait: 1_000 });
    const controller = new AbortController();
    const all = [
      ...runs(1, limiter),
      ...runs(2, limiter, { signal: controller.signal }),
      ...runs(1, limiter),
    ];
    await clock.tickAsync(50);
    controller.abort("stop");
    await clock.tickAsync(50);
    assert.deepEqual(outcomes(all), [0, "stop", "stop", 100]);
  });

  check("tryAcquire doesn't overtake a waiter", async (clock) => {
    const limiter = limiting({ maxWait: 100 });
    const overtook = watch(delay(100).then(() => limiter.tryAcquire()));
    const all = runs(2, limiter);
    await clock.tickAsync(100);
    assert.deepEqual([overtook.value, outcomes(all)], [false, [0, 100]]);
  });

  check("a pause holds back every key, and is never shortened", async (clock) => {
    const limiter = limiting({ perKey: true });
    limiter.pause(500);
    limiter.pause(10);
    await assert.rejects(limiter.run(time, { key: "new" }), { retryAfterMs: 500 });
    clock.tick(500);
    assert.equal(drain(limiter, "new"), 1);
  });

  check("a pause delays waiters, and refuses those it would keep past maxWait", async (clock) => {
    const limiter = limiting({ maxWait: 300 });
    const all = runs(4, limiter);
    limiter.pause(200);
    await clock.tickAsync(0);
    assert.equal(all[3].status, "rejected");
    await clock.tickAsync(300);
    assert.deepEqual(outcomes(all), [0, 200, 300, "RateLimitError"]);
  });

  check("an update keeps what was spent", () => {
    const limiter = limiting({ limit: 3 });
    drain(limiter);
    limiter.update({ limit: 5 });
    assert.equal(drain(limiter), 2);
    limiter.update({ limit: 1, interval: 50 });
    assert.equal(drain(limiter), 0);
  });

  check("an update applies to those who wait", async (clock) => {
    const limiter = limiting({ maxWait: 1_000 });
    const all = runs(3, limiter);
    limiter.update({ interval: 10 });
    await clock.tickAsync(20);
    assert.deepEqual([outcomes(all), clock.countTimers()], [[0, 10, 20], 0]);
  });

  check("keys count only with perKey, where runs without one share an allowance", () => {
    const spend = (limiter) =>
      ["a", "b", "a", undefined, undefined].map((key) => drain(limiter, key));
    assert.deepEqual(spend(limiting()), [1, 0, 0, 0, 0]);
    assert.deepEqual(spend(limiting({ perKey: true })), [1, 1, 0, 1, 0]);
  });

  check(
    "a flood of new keys is refused, and resets no key that is being limited",
    async (clock) => {
      const limiter = limiting({ perKey: true, maxKeys: 20 });
      limiter.tryAcquire("limited");
      const flood = (name) =>
        Array.from({ length: 5_000 }, (_, i) => limiter.tryAcquire(name + i)).filter(Boolean);
      assert.deepEqual([flood("a").length, limiter.tryAcquire("limited")], [19, false]);
      await assert.rejects(limiter.run(time, { key: "new" }), {
        message: /maxKeys 20/,
        retryAfterMs: 100,
      });
      clock.tick(100);
      assert.equal(flood("b").length, 20);
    },
  );

  check("a key with a waiter is not forgotten", async (clock) => {
    const limiter = limiting({ perKey: true, maxKeys: 1, maxWait: 100 });
    limiter.pause(50);
    const waiter = runs(1, limiter, { key: "a" });
    const other = runs(1, limiter, { key: "b" });
    await clock.tickAsync(50);
    assert.deepEqual(outcomes([...waiter, ...other]), [50, "RateLimitError"]);
  });
}

/** Plays random arrivals, aborts and pauses, and gives `judge` each key's times of admission. */
function onAnySchedule(algorithm, judge) {
  const upTo = (max) => fc.integer({ min: 1, max });
  const event = fc.record({
    gap: fc.constantFrom(0, 0, 0, 1, 3, 10, 45),
    key: fc.constantFrom("a", "a", "a", "b", "c"),
    kind: fc.constantFrom("run", "run", "run", "run", "try", "abort", "pause"),
  });
  const property = fc.asyncProperty(
    fc.record({ limit: upTo(5), interval: upTo(60), maxWait: fc.nat(120), maxKeys: upTo(3) }),
    fc.array(event, { maxLength: 60, size: "max" }),
    (options, events) =>
      onFakeClock(async (clock) => {
        const limiter = new RateLimiter({ ...options, algorithm, perKey: true });
        const admitted = { a: [], b: [], c: [] };
        const all = [];
        let controller = new AbortController();
        const act = {
          run(key, arrived = time()) {
            const task = () => (admitted[key].push(time()), time() - arrived);
            all.push(limiter.run(task, { key, signal: controller.signal }).catch(() => 0));
          },
          try: (key) => limiter.tryAcquire(key) && admitted[key].push(time()),
          abort: () => (controller.abort(), controller = new AbortController()),
          pause: () => limiter.pause(7),
        };
        // A millisecond at a time and without real turns, which is many times quicker than tickAsync.
        async function pass(ms) {
          for (let i = 0; i <= ms; i++) {
            if (i > 0) clock.tick(1);
            for (let turn = 0; turn < 3; turn++) await undefined;
          }
        }
        for (const { gap, key, kind } of events) await pass(gap), act[kind](key);
        await pass(options.maxWait);
        assert.equal(clock.countTimers(), 0);
        assert.ok(Math.max(0, ...await Promise.all(all)) <= options.maxWait);
        for (const times of Object.values(admitted)) judge(times.sort((a, b) => a - b), options);
      })(),
  );
  return fc.assert(property, { seed: 1, numRuns: 300 });
}

test("a sliding window never admits more than its limit in any interval", () =>
  onAnySchedule("slidingWindow", (times, { limit, interval }) => {
    for (let i = limit; i < times.length; i++) assert.ok(times[i] - times[i - limit] >= interval);
  }));

test("a token bucket never admits more than its burst and its rate allow", () =>
  onAnySchedule("tokenBucket", (times, { limit, interval }) => {
    for (let last = 0; last < times.length; last++) {
      for (let first = 0; first < last; first++) {
        // A waiter's admission is rounded up to a whole millisecond.
        const span = times[last] - times[first] + 1;
        assert.ok(last - first + 1 <= limit + span * limit / interval);
      }
    }
  }));

test("bad rates, pauses and keys are refused", () => {
  const limiter = new RateLimiter({ limit: 1, interval: 1 });
  assert.throws(() => new RateLimiter({ limit: 1 }), /"interval" must be/);
  assert.throws(() => new RateLimiter({ limit: 1, interval: 1, algorithm: "leaky" }), RangeError);
  assert.throws(
    () => new RateLimiter({ limit: 1, interval: 1, algorithm: "slidingWindow", burst: 2 }),
    /"burst" is only for a token bucket/,
  );
  assert.throws(() => limiter.update({ limit: 0 }), RangeError);
  assert.throws(() => limiter.pause(NaN), RangeError);
  assert.throws(() => limiter.tryAcquire(7), TypeError);
});

test("an adjustment may be as far from 0 as whole numbers are exact", () => {
  const limiter = new RateLimiter({ limit: 1, interval: 1 });
  for (const sign of [1, -1]) {
    limiter.adjust(sign * 2 ** 53);
    assert.throws(() => limiter.adjust(sign * 2 ** 54), RangeError);
  }
});

test(
  "status shows a pause up to its last millisecond",
  onFakeClock((clock) => {
    const limiter = new RateLimiter({ limit: 5, interval: 1_000, burst: 3 });
    limiter.pause(100);
    clock.tick(99);
    assert.deepEqual(limiter.status(), { limit: 5, remaining: 0, resetMs: 1 });
    clock.tick(1);
    assert.deepEqual(limiter.status(), { limit: 5, remaining: 3, resetMs: 0 });
  }),
);

test("limitFor isn't asked about a run without a key, and its tier is checked", async () => {
  const limitFor = (key) => ({ limit: 9, interval: 9, burst: key.length });
  const options = { limit: 1, interval: 1e6, perKey: true, limitFor };
  const window = new RateLimiter({ ...options, algorithm: "slidingWindow" });
  assert.equal(drain(new RateLimiter(options)), 1);
  await assert.rejects(window.run(time, { key: "a" }), /"limitFor": "burst" is only for a token/);
});

test(
  "a few waiters are checked at once after a pause",
  onFakeClock(() => {
    const limiter = new RateLimiter({ limit: 1, interval: 100, maxWait: 200 });
    runs(3, limiter);
    limiter.pause(101);
    assert.deepEqual(limiter.snapshot(), { limit: 1, pending: 1, admitted: 1, rejections: 1 });
  }),
);

test(
  "with whenFull refuse, a run whose key finds no room counts as a refusal",
  onFakeClock(async () => {
    const options = { limit: 1, interval: 100, perKey: true, maxKeys: 1, whenFull: "refuse" };
    const limiter = new RateLimiter(options);
    await limiter.run(time, { key: "a" });
    await assert.rejects(limiter.run(time, { key: "b" }), RateLimitError);
    assert.deepEqual(limiter.snapshot(), { limit: 1, pending: 0, admitted: 1, rejections: 1 });
  }),
);

test(
  "a call that costs nothing takes no room in a window, nor does a refund of nothing free any",
  onFakeClock((clock) => {
    const limiter = new RateLimiter({ limit: 2, interval: 100, algorithm: "slidingWindow" });
    limiter.tryAcquire();
    clock.tick(40);
    limiter.tryAcquire(undefined, 0);
    limiter.adjust(-0);
    assert.deepEqual(limiter.status(), { limit: 2, remaining: 1, resetMs: 60 });
  }),
);

test(
  "fractions fill a bucket exactly, however long its interval",
  onFakeClock(() => {
    const limiter = new RateLimiter({ limit: 3, interval: 1e9 / 7 });
    for (let i = 0; i < 30; i++) assert.equal(limiter.tryAcquire(undefined, 0.1), true);
    assert.equal(limiter.tryAcquire(undefined, 1e-6), false);
  }),
);
