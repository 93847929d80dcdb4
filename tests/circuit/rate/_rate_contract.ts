// What a rate limiter does alike in one process and on Redis. No test here waits for a refill.

import assert from "node:assert/strict";
import { CircuitBreaker } from "../../../circuit/mod.ts";
import { compose, Timeout } from "../../../policy/mod.ts";
import { Retry } from "../../../retry/mod.ts";
import { QUOTA_LISTENER } from "../../../circuit/rate/quota.ts";
import { around, Layer } from "../../../internal/engine/layer.ts";
import { errorOf } from "../../_helpers.ts";

const HOUR = 3_600_000;

/** Registers the tests with `test(name, body)`, whose body is given `make(options)`. */
export function rateContract(test) {
  for (const algorithm of ["tokenBucket", "slidingWindow"]) {
    const check = (behaviour, body) =>
      test(
        `${algorithm}: ${behaviour}`,
        (make) => body((options) => make({ algorithm, limit: 10, interval: HOUR, ...options })),
      );
    const left = async (limiter, key) => (await limiter.status(key)).remaining;
    const isAbout = (ms, expected) =>
      assert.ok(ms > expected - 60_000 && ms <= expected + 1, `${ms} is not about ${expected}`);
    /** How long until so much of a spent allowance of 10 is back. */
    const timeFor = (cost) => algorithm === "tokenBucket" ? cost * HOUR / 10 : HOUR;

    check("a call spends its cost, and a refusal spends nothing", async (make) => {
      const limiter = await make();
      assert.deepEqual(await limiter.status(), { limit: 10, remaining: 10, resetMs: 0 });
      await limiter.run(() => {}, { cost: 6 });

      const error = await errorOf(limiter.run(assert.fail, { cost: 7 }));

      assert.equal(error.name, "RateLimitError");
      isAbout(error.retryAfterMs, timeFor(3));
      isAbout((await limiter.status()).resetMs, timeFor(6));
      const tries = [];
      for (const cost of [5, 3, 1, 1, 0]) tries.push(await limiter.tryAcquire(undefined, cost));
      assert.deepEqual(tries, [false, true, true, false, true]);
      const { limit, pending, admitted, rejections } = limiter.snapshot();
      assert.deepEqual([limit, pending, admitted, rejections], [10, 0, 4, 3]);
    });

    check("of the calls of one turn, a refused one holds up no cheaper one", async (make) => {
      const limiter = await make();
      const tries = [6, 7, 3, 2, 1].map((cost) => limiter.tryAcquire(undefined, cost));
      assert.deepEqual(await Promise.all(tries), [true, false, true, false, true]);
    });

    check("fractions add up to the limit, and so do huge costs", async (make) => {
      for (const [limit, cost, fit] of [[3, 0.1, 30], [1e12, 25e10, 4]]) {
        const limiter = await make({ limit, interval: 1e6 * HOUR });
        let admitted = 0;
        while (await limiter.tryAcquire(undefined, cost)) admitted++;
        assert.equal(admitted, fit);
      }
    });

    check("a cost that could never fit is a RangeError, not a refusal", async (make) => {
      const limiter = await make({ maxWait: Infinity });
      const expected = { name: "RangeError", message: /"cost" must be ≤ its limit \(10\), got 11/ };
      await assert.rejects(limiter.run(assert.fail, { cost: 11 }), expected);
      await assert.rejects(async () => await limiter.tryAcquire(undefined, 11), expected);
      assert.deepEqual([await left(limiter), limiter.snapshot().rejections], [10, 0]);
    });

    check("a step further out hears what is left, but not of a nested run", async (make) => {
      const heard = [];
      const listening = new class extends Layer {
        [around] = (next) => (scope) => next(scope.provide(QUOTA_LISTENER, (q) => heard.push(q)));
      }();
      const policy = compose(listening, await make());
      const other = await make({ perKey: true });
      await policy.run((context) => other.run(() => {}, { ...context, key: "a" }), { cost: 6 });
      await policy.run(() => {}, { cost: 4 });
      await errorOf(policy.run(assert.fail));

      assert.deepEqual(heard.map(({ remaining }) => remaining), [4, 0, 0]);
      assert.deepEqual([heard[0].limit, heard[0].interval], [10, HOUR]);
      isAbout(heard[0].resetMs, timeFor(6));
      // Each is told when another call of its own cost fits.
      [6 - 4, 4, 1].forEach((lacking, i) => isAbout(heard[i].nextMs, timeFor(lacking)));
    });

    check("a turn that would come after the deadline is not waited for", async (make) => {
      const limiter = await make({ maxWait: 2 * HOUR });
      const breaker = new CircuitBreaker({ failureThreshold: 1 });
      await limiter.tryAcquire(undefined, 10);

      const error = await errorOf(compose(new Timeout(60_000), breaker, limiter).run(assert.fail));

      assert.deepEqual([error.name, error.cause.code], ["TimeoutError", "RATE_LIMITED"]);
      isAbout(error.cause.retryAfterMs, timeFor(1));
      assert.deepEqual([breaker.state, limiter.snapshot().pending], ["closed", 0]);
    });

    check("a refusal for want of room for its key has a code of its own", async (make) => {
      const limiter = await make({ perKey: true, maxKeys: 1 });
      await limiter.tryAcquire("a");
      await assert.rejects(limiter.run(assert.fail, { key: "b" }), { code: "TOO_MANY_KEYS" });
    });

    check("a nested run doesn't inherit the cost", async (make) => {
      const limiter = await make();
      await limiter.run((context) => limiter.run(() => {}, context), { cost: 4 });
      assert.equal(await left(limiter), 5);
    });

    check("adjust gives back up to a whole allowance, and spends past the limit", async (make) => {
      const limiter = await make({ perKey: true });
      await limiter.tryAcquire("a", 8);
      await limiter.tryAcquire("a");
      const after = async (amount) => (await limiter.adjust(amount, "a"), left(limiter, "a"));

      assert.deepEqual([await after(-3), await after(2), await after(0)], [4, 2, 2]);
      assert.deepEqual([await after(-100), await after(1), await after(14)], [10, 9, 0]);
      const error = await errorOf(limiter.run(assert.fail, { key: "a", cost: 0 }));
      isAbout(error.retryAfterMs, timeFor(5));
      assert.deepEqual([await after(-7), await left(limiter, "b")], [2, 10]);
    });

    check("limitFor gives a key its own rate, from its next use", async (make) => {
      const plans = {
        gold: { limit: 100, interval: HOUR },
        trial: { limit: 1, interval: 2 * HOUR },
      };
      const limiter = await make({ perKey: true, limitFor: (key) => plans[key.toLowerCase()] });

      assert.equal(await limiter.tryAcquire("gold", 60), true);
      assert.equal(await limiter.tryAcquire("trial"), true);
      assert.equal(await limiter.tryAcquire(undefined, 10), true);
      isAbout((await errorOf(limiter.run(assert.fail, { key: "trial" }))).retryAfterMs, 2 * HOUR);
      await assert.rejects(limiter.run(assert.fail, { key: "other", cost: 60 }), RangeError);

      plans.trial = plans.gold;
      limiter.update({ limit: 20 });
      const statuses = await Promise.all(
        ["gold", "trial", "other"].map((key) => limiter.status(key)),
      );
      assert.deepEqual(statuses.map(({ limit, remaining }) => [limit, remaining]), [[100, 40], [
        100,
        99,
      ], [20, 20]]);
    });

    check("what was spent stays spent through smaller tiers and back", async (make) => {
      let tier;
      const limiter = await make({ limit: 100, perKey: true, limitFor: () => tier });
      await limiter.tryAcquire("a", 50);
      const leftAt = (limit) => (tier = limit && { limit, interval: HOUR }, left(limiter, "a"));

      assert.deepEqual([await leftAt(3), await limiter.tryAcquire("a")], [0, false]);
      assert.deepEqual([await leftAt(20), await leftAt(1), await leftAt(60)], [0, 0, 10]);
      await leftAt(3);
      await limiter.adjust(5, "a");
      await limiter.adjust(-2, "a");
      assert.equal(await leftAt(undefined), 47);
      limiter.update({ limit: 2 });
      assert.equal(await left(limiter, "a"), 0);
      limiter.update({ limit: 100 });
      assert.equal(await left(limiter, "a"), 47);
    });

    check("a limitFor that throws or gives junk fails the call, and says why", async (make) => {
      const cases = [
        [() => assert.fail("no such plan"), /no such plan/],
        [() => Promise.reject(new Error("unseen")), /"limitFor": it must be returned at once/],
        [() => 5, /"limitFor": "rate" must be an object, got 5/],
        [() => ({ limit: 0, interval: 1 }), /"limitFor": "limit" must be a whole number ≥ 1/],
        [() => ({ limit: 1 }), /"limitFor": "interval" must be/],
      ];
      for (const [limitFor, expected] of cases) {
        const limiter = await make({ perKey: true, limitFor });
        await assert.rejects(limiter.run(assert.fail, { key: "a" }), expected);
        await assert.rejects(async () => await limiter.tryAcquire("a"), expected);
      }
    });

    check("status shows a pause, and neither it nor a refund takes a key's place", async (make) => {
      const limiter = await make({ perKey: true, maxKeys: 1, maxWait: HOUR });
      await limiter.status("a");
      await limiter.adjust(-1, "a");
      assert.equal(await limiter.tryAcquire("b"), true);
      assert.deepEqual(await limiter.status("a"), { limit: 10, remaining: 10, resetMs: 0 });

      await limiter.pause(2 * HOUR);
      const { remaining, resetMs } = await limiter.status("b");
      assert.equal(remaining, 0);
      isAbout(resetMs, 2 * HOUR);
    });

    check("nothing remains while a call waits, and a refund serves it", async (make) => {
      const limiter = await make({ maxWait: Infinity });
      await limiter.tryAcquire(undefined, 5);
      const waiter = limiter.run(() => "served", { cost: 8 });
      assert.equal(await limiter.tryAcquire(), false);
      assert.deepEqual([await left(limiter), limiter.snapshot().pending], [0, 1]);

      await limiter.adjust(-3);

      assert.deepEqual([await waiter, await left(limiter)], ["served", 0]);
    });

    check("evict forgets the least recently used key, and a refusal is a use", async (make) => {
      const limiter = await make({ perKey: true, maxKeys: 3, whenFull: "evict" });
      for (const [key, cost] of [["a", 10], ["b", 10], ["c", 1], ["a", 1]]) {
        await limiter.tryAcquire(key, cost);
      }
      await limiter.status("b");

      assert.equal(await limiter.tryAcquire("d", 2), true);

      const remaining = await Promise.all(["a", "b", "c", "d"].map((key) => left(limiter, key)));
      assert.deepEqual(remaining, [0, 10, 9, 8]);
    });

    check("a call that spends nothing evicts no key", async (make) => {
      const limiter = await make({ perKey: true, maxKeys: 1, whenFull: "evict" });
      await limiter.tryAcquire("a", 4);

      assert.equal(await limiter.tryAcquire("b", 0), true);
      assert.equal(await left(limiter, "a"), 6);
      await limiter.pause(HOUR / 10);
      assert.equal(await limiter.tryAcquire("b"), false);
      await assert.rejects(limiter.run(assert.fail, { key: "c" }), { name: "RateLimitError" });

      isAbout((await limiter.status("a")).resetMs, timeFor(4));
    });

    check("bad costs, amounts and options are refused", async (make) => {
      const limiter = await make();
      const refuses = (act, expected) => assert.rejects(async () => await act(), expected);
      for (const bad of [-1, NaN, Infinity]) {
        await refuses(() => limiter.tryAcquire("a", bad), RangeError);
      }
      for (const bad of [NaN, -Infinity]) await refuses(() => limiter.adjust(bad), RangeError);
      await refuses(() => limiter.tryAcquire("a", "2"), /"cost" must be/);
      await refuses(() => limiter.adjust("a", 2), /"amount" must be/);
      await refuses(() => limiter.status(7), /"key" must be a string/);
      await refuses(() => make({ whenFull: "drop" }), /"whenFull" must be one of/);
      await refuses(() => make({ limitFor: () => {} }), /"limitFor" needs "perKey"/);
    });
  }

  test("a cost that can't fit, or a broken limitFor, is not retried and opens no circuit", async (make) => {
    const limitFor = (key) => key === "junk" ? {} : undefined;
    const limiter = await make({ limit: 1, interval: HOUR, perKey: true, limitFor });
    const breaker = new CircuitBreaker({ failureThreshold: 1 });
    const policy = compose(new Retry({ maxRetries: 2 }), breaker, limiter);
    await assert.rejects(policy.run(assert.fail, { cost: 2 }), RangeError);
    await assert.rejects(policy.run(assert.fail, { key: "junk" }), TypeError);
    assert.equal(breaker.state, "closed");
  });

  test("a cost must fit the burst, which a tier may set", async (make) => {
    const limitFor = (key) => ({
      limit: 100,
      interval: HOUR,
      burst: key === "big" ? 50 : undefined,
    });
    const limiter = await make({ limit: 10, interval: HOUR, burst: 3, perKey: true, limitFor });
    await assert.rejects(limiter.run(assert.fail, { key: "a", cost: 4 }), /its burst \(3\)/);
    assert.deepEqual(await limiter.status("big"), { limit: 100, remaining: 50, resetMs: 0 });
    assert.equal(await limiter.tryAcquire("big", 50), true);
  });
}
