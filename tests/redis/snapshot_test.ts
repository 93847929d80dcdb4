import assert from "node:assert/strict";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../redis/mod.ts";
import { fail, hold, holding, HOUR, outcomeOf, redisTest, succeed, until } from "./_harness.ts";

const UP = { outage: 0, outages: 0 };

redisTest("a limiter counts its calls and its waiters", async (redis) => {
  const limiter = await redis.make(RedisRateLimiter, {
    limit: 1,
    interval: HOUR,
    maxWait: 1.5 * HOUR,
  });
  const controller = new AbortController();
  const runs = [1, 2, 3].map(() => succeed(limiter, { signal: controller.signal }));
  await runs[2];
  assert.deepEqual(limiter.snapshot(), { ...UP, limit: 1, pending: 1, admitted: 1, rejections: 1 });

  controller.abort();
  limiter.update({ limit: 2 });

  assert.deepEqual(limiter.snapshot(), { ...UP, limit: 2, pending: 0, admitted: 1, rejections: 1 });
});

redisTest("a semaphore counts its permits, waiters, refusals and lost leases", async (redis) => {
  const semaphore = await redis.make(RedisSemaphore, { permits: 1, maxQueue: 1, lease: 1_000 });
  const impatient = await redis.make(RedisSemaphore, { permits: 1, queueTimeout: 20 });
  const [holder, waiter] = [await holding(semaphore), hold(semaphore)];
  assert.deepEqual([await succeed(semaphore), await succeed(impatient)], [
    "QueueFullError",
    "QueueTimeoutError",
  ]);
  const counts = { ...UP, limit: 1, rejections: 1 };
  assert.deepEqual(semaphore.snapshot(), { ...counts, inFlight: 1, pending: 1, lostLeases: 0 });
  assert.deepEqual(impatient.snapshot(), { ...counts, inFlight: 0, pending: 0, lostLeases: 0 });

  await redis.admin.flushall();

  assert.deepEqual([await outcomeOf(holder.run), await waiter.end()], ["LeaseLostError", "ok"]);
  assert.deepEqual(semaphore.snapshot(), { ...counts, inFlight: 0, pending: 0, lostLeases: 1 });
});

redisTest("a breaker counts each opening once, the fleet's and an outage's", async (redis) => {
  const options = { failureThreshold: 1, openTimeout: HOUR };
  const [breaker, other] = [
    await redis.make(RedisCircuitBreaker, options),
    await redis.make(RedisCircuitBreaker, options),
  ];
  const refuseWrites = (yes) => redis.admin.config("SET", "min-replicas-to-write", `${+yes}`);
  await fail(other);
  await succeed(breaker);
  await succeed(breaker);
  assert.deepEqual(breaker.snapshot(), { ...UP, circuitState: 2, openings: 1, rejections: 2 });

  await refuseWrites(true);
  await breaker.isolate();
  assert.deepEqual(breaker.snapshot(), {
    outage: 1,
    outages: 1,
    circuitState: 2,
    openings: 1,
    rejections: 2,
  });
  await breaker.reset();
  assert.deepEqual([await fail(breaker), await succeed(breaker)], ["Error", "CircuitOpenError"]);
  await refuseWrites(false);
  await until(() => breaker.reset());

  assert.deepEqual(breaker.snapshot(), {
    outage: 0,
    outages: 1,
    circuitState: 0,
    openings: 2,
    rejections: 3,
  });
});
