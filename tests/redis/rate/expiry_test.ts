import assert from "node:assert/strict";
import fc from "fast-check";
import { RedisRateLimiter } from "../../../redis/mod.ts";
import { HOUR, redisTest, succeed } from "../_harness.ts";

async function assertAllExpire(admin) {
  for (const key of await admin.keys("*")) {
    assert.notEqual(await admin.pttl(key), -1, `${key} never expires`);
  }
}

redisTest("a refund of part of a window's only cost leaves no key for ever", async (redis) => {
  const options = { algorithm: "slidingWindow", limit: 2_000, interval: HOUR, perKey: true };
  const limiter = await redis.make(RedisRateLimiter, options);
  await succeed(limiter, { key: "user", cost: 1_200 });
  await limiter.adjust(-400, "user");
  assert.equal((await limiter.status("user")).remaining, 1_200);
  await assertAllExpire(redis.admin);
}, ["ioredis"]);

redisTest(
  "after any calls, every key expires and no more than maxKeys are listed",
  async (redis) => {
    const { admin } = redis;
    const step = fc.tuple(
      fc.constantFrom("take", "takeAndLeave", "spend", "refund", "update"),
      fc.constantFrom("a", "b", "tier", undefined),
      fc.constantFrom(0, 0.25, 1, 2.5, 7),
    );
    const options = fc.record({
      algorithm: fc.constantFrom("tokenBucket", "slidingWindow"),
      whenFull: fc.constantFrom("refuse", "evict"),
    });
    const property = fc.asyncProperty(
      options,
      fc.array(step, { minLength: 8 }),
      async (options, steps) => {
        await admin.flushall();
        const limiter = await redis.make(RedisRateLimiter, {
          ...options,
          client: admin,
          limit: 10,
          interval: HOUR,
          perKey: true,
          maxKeys: 3,
          maxWait: Infinity,
          limitFor: (key) => key === "tier" ? { limit: 20, interval: 2 * HOUR } : undefined,
        });
        const actions = {
          take: (key, cost) => limiter.tryAcquire(key, cost),
          // Its command is out when it leaves, so what it is granted is given back.
          async takeAndLeave(key, cost) {
            const caller = new AbortController();
            const run = succeed(limiter, { key, cost, signal: caller.signal });
            await Promise.resolve().then(() => caller.abort());
            await Promise.all([run, limiter.status(key)]);
          },
          spend: (key, amount) => limiter.adjust(amount, key),
          refund: (key, amount) => limiter.adjust(-amount, key),
          update: (_, factor) => limiter.update({ interval: (1 + factor) * HOUR }),
        };
        for (const [action, key, amount] of steps) {
          await actions[action](key, amount);
          await assertAllExpire(admin);
          assert.ok(await admin.zcard("sentinel:v1:{test}:rate:keys") <= 3);
        }
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 80 });
    assert.deepEqual(redis.errors, []);
  },
  ["ioredis"],
);

redisTest("keys that have rested leave the list long before it is full", async (redis) => {
  const options = { limit: 1e6, interval: 1, perKey: true, maxKeys: 1e6 };
  const limiter = await redis.make(RedisRateLimiter, {
    ...options,
    limitFor: (key) => key === "slow" ? { limit: 1, interval: HOUR } : undefined,
  });
  await limiter.tryAcquire("slow");
  for (let i = 0; i < 200; i++) await limiter.tryAcquire(`${i}`);
  assert.ok(await redis.admin.zcard("sentinel:v1:{test}:rate:keys") < 50);
}, ["ioredis"]);
