// A deploy under way: release 0.1's own code and this one's, on one Redis.

import assert from "node:assert/strict";
import { RedisRateLimiter } from "../../redis/mod.ts";
import { errorOf } from "../_helpers.ts";
import { assertBetween, count, HOUR, redisTest, times, until } from "./_harness.ts";
import { RedisRateLimiter as Released } from "./_release_0_1.js";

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

  for (
    const [name, First, Second] of [["0.1", Released, RedisRateLimiter], [
      "this release",
      RedisRateLimiter,
      Released,
    ]]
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
