import assert from "node:assert/strict";
import { Observer } from "../../mod.ts";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../redis/mod.ts";
import { secondCopy } from "../_second_copy.ts";
import { fail, hold, holding, HOUR, outcomeOf, redisTest, succeed, times } from "./_harness.ts";

function assertBooks(observer, expected) {
  const snapshot = observer.snapshot();
  assert.deepEqual(snapshot, { ...snapshot, ...expected });
}

redisTest("observers share a semaphore, and count its queue and its refusals", async (redis) => {
  const options = { permits: 1, maxQueue: 1 };
  const [a, b] = await times(
    2,
    async () => new Observer({ semaphore: await redis.make(RedisSemaphore, options) }),
  );
  const [holder, waiter] = [await holding(a), hold(b)];

  assert.equal(await succeed(b), "QueueFullError");
  assertBooks(b, { pending: 1, inFlight: 0, rejections: 1, failures: 1 });

  assert.deepEqual([await holder.end(), await waiter.end()], ["ok", "ok"]);
  assertBooks(b, { pending: 0, inFlight: 0, successes: 1 });
});

redisTest("a lost lease is a failure of the run, and is not retried", async (redis) => {
  const semaphore = await redis.make(RedisSemaphore, { permits: 1, lease: 1_000 });
  const observer = new Observer({ semaphore, maxRetries: 3 });
  const holder = await holding(observer);

  await redis.admin.flushall();

  assert.equal(await outcomeOf(holder.run), "LeaseLostError");
  const { LeaseLostError } = await secondCopy("redis");
  await assert.rejects(holder.run, (error) => error instanceof LeaseLostError);
  assertBooks(observer, { failures: 1, cancellations: 0, retries: 0, inFlight: 0, abandoned: 1 });
});

redisTest("an observer counts the refusals of a shared limiter and circuit", async (redis) => {
  const circuitBreaker = await redis.make(RedisCircuitBreaker, { failureThreshold: 2 });
  const rateLimiter = await redis.make(RedisRateLimiter, { limit: 1, interval: HOUR });
  const observer = new Observer({ circuitBreaker, rateLimiter });

  assert.deepEqual([await fail(observer), await fail(observer)], ["Error", "RateLimitError"]);
  assertBooks(observer, { circuitState: 0 });
  await fail(circuitBreaker);

  assert.equal(await succeed(observer), "CircuitOpenError");
  assertBooks(observer, { failures: 3, rejections: 2, circuitState: 2 });
});

redisTest("shutdown refuses the runs that wait for a shared permit", async (redis) => {
  const semaphore = await redis.make(RedisSemaphore, { permits: 1 });
  const holder = await holding(semaphore);
  const observer = new Observer({ semaphore });
  const waiter = succeed(observer);

  assert.equal(await observer.shutdown(), true);

  assert.equal(await waiter, "ControlBreakerError");
  await holder.end();
});
