// A deploy under way: an earlier release's own code and this one's, on one Redis.

import assert from "node:assert/strict";
import * as current from "../../redis/mod.ts";
import { errorOf } from "../_helpers.ts";
import {
  assertBetween,
  count,
  fail,
  holding,
  HOUR,
  redisTest,
  succeed,
  times,
  until,
} from "./_harness.ts";
import * as last from "./_release_7b0cbfa.js";
import { RedisRateLimiter as Released } from "./_release_ce12315.js";

const { RedisRateLimiter } = current;

/** Each of the two goes first once. */
const inTurn = (
  name,
  theirs,
  ours,
) => [[name, theirs, ours], [`this release, beside ${name},`, ours, theirs]];

/** Spends all there is, and says how much that was. */
const drain = async (limiter, key) => count(await times(20, () => limiter.tryAcquire(key)), true);

for (const algorithm of ["tokenBucket", "slidingWindow"]) {
  const check = (behaviour, body) =>
    redisTest(`${algorithm}: ${behaviour}`, async (redis) => {
      const make = (Class, options) =>
        redis.make(Class, {
          algorithm,
          limit: 10,
          interval: HOUR,
          client: redis.admin,
          ...options,
        });
      await body(make);
      assert.deepEqual(redis.errors, []);
    }, ["ioredis"]);

  const withLast = inTurn("7b0cbfa", last.RedisRateLimiter, RedisRateLimiter);
  for (
    const [name, First, Second] of [...inTurn("ce12315", Released, RedisRateLimiter), ...withLast]
  ) {
    check(`the calls, keys and pause of ${name} hold for the other`, async (make) => {
      const options = { perKey: true, maxKeys: 2 };
      const [first, second] = [await make(First, options), await make(Second, options)];
      await times(4, () => first.tryAcquire("a"));
      await first.tryAcquire();

      assert.deepEqual([await drain(second, "a"), await drain(first, "a")], [6, 0]);
      const { retryAfterMs } = await errorOf(second.run(assert.fail, { key: "a" }));
      const wait = algorithm === "tokenBucket" ? HOUR / 10 : HOUR;
      assertBetween(retryAfterMs, wait - 30_000, wait + 1);
      await assert.rejects(second.run(assert.fail, { key: "b" }), /maxKeys 2/);
      await first.pause(HOUR);
      assert.equal(await second.tryAcquire(), false);
    });
  }

  for (const [name, First, Second] of withLast) {
    check(`the costs, tiers and refunds of ${name} hold for the other`, async (make) => {
      const options = { perKey: true, limitFor: () => ({ limit: 100, interval: 10 * HOUR }) };
      const [first, second] = [await make(First, options), await make(Second, options)];
      for (const cost of [60, 0.5, 0.5, 1]) await first.tryAcquire("a", cost);
      await second.adjust(-12, "a");
      await first.adjust(30, "a");

      assert.equal((await second.status("a")).remaining, 20);
      assert.deepEqual([await second.tryAcquire("a", 21), await second.tryAcquire("a", 15)], [
        false,
        true,
      ]);
      assert.equal(await drain(first, "a"), 5);
    });

    check(`a key that ${name} used longest ago is the one that the other evicts`, async (make) => {
      const options = { perKey: true, maxKeys: 2, whenFull: "evict" };
      const [first, second] = [await make(First, options), await make(Second, options)];
      for (const key of ["a", "b", "a"]) await first.tryAcquire(key);
      await second.tryAcquire("c");
      const statuses = await times(3, (i) => first.status("abc"[i]));
      assert.deepEqual(statuses.map(({ remaining }) => remaining), [8, 10, 9]);
    });

    check(`a costly waiter of ${name} keeps its turn`, async (make) => {
      const [first, second] = [await make(First, { maxWait: Infinity }), await make(Second)];
      await first.tryAcquire(undefined, 5);
      const waiter = succeed(first, { cost: 8 });
      await until(async () => (await second.status()).remaining === 0);
      assert.equal(await second.tryAcquire(), false);
      await first.adjust(-3);
      assert.equal(await waiter, "ok");
    });
  }

  check("calls of other costs are counted as the docs say", async (make) => {
    const [released, current] = [await make(Released), await make(RedisRateLimiter)];
    for (const cost of [6, 0.5, 0.5]) await current.tryAcquire(undefined, cost);

    // The released window sees a call of cost 1 or more as one call, and a cheaper one not at all.
    assert.equal(await drain(released), algorithm === "tokenBucket" ? 3 : 9);
    assert.equal((await current.status()).remaining, 0);
    await current.adjust(-9);
    assert.equal((await current.status()).remaining, algorithm === "tokenBucket" ? 9 : 3);
  });

  check("what the release trims leaves the costs right", async (make) => {
    const options = { interval: 200 };
    const [released, current] = [
      await make(Released, options),
      await make(RedisRateLimiter, options),
    ];
    await current.tryAcquire(undefined, 10);
    await until(() => released.tryAcquire());
    await until(() => current.tryAcquire(undefined, 10));
  });
}

for (const [name, first, second] of inTurn("7b0cbfa", last, current)) {
  redisTest(`the permits and failures of ${name} hold for the other`, async (redis) => {
    const both = (name, options) => times(2, (i) => redis.make([first, second][i][name], options));
    const semaphores = await both("RedisSemaphore", { permits: 1, maxQueue: 0 });
    const breakers = await both("RedisCircuitBreaker", { failureThreshold: 2 });
    const held = await holding(semaphores[0]);
    for (const breaker of breakers) await fail(breaker);

    assert.equal(await succeed(semaphores[1]), "QueueFullError");
    await until(() => breakers.every(({ state }) => state === "open"));
    await held.end();
  }, ["ioredis"]);
}
