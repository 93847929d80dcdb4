// Two releases share one Redis during a deploy. A change that fails these tests needs a new version
// in the keys and a migration, not a new expectation here.

import assert from "node:assert/strict";
import { test } from "node:test";
import * as entry from "../../redis/mod.ts";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../redis/mod.ts";
import { errorOf } from "../_helpers.ts";
import {
  assertBetween,
  count,
  fail,
  hold,
  holding,
  HOUR,
  redisTest,
  succeed,
  times,
  until,
} from "./_harness.ts";

const PREFIX = "sentinel:v1:{test}:";

const timeOf = async (admin) => (await admin.time())[0] * 1_000;

/** Everything in Redis, with ids as "id" and times as whole hours from now. Each key must expire. */
async function dump(admin) {
  const now = await timeOf(admin);
  const value = (text) => text > 1e12 ? `${Math.round((text - now) / HOUR) + 0}h` : Number(text);
  const field = (text) => text.replace(/^[0-9a-f]{16}(:\d+)?/, "id").replace(PREFIX, "");
  const stored = {};
  for (const key of await admin.keys("*")) {
    assert.ok(key.startsWith(PREFIX), key);
    assert.ok(await admin.pttl(key) > 0, `${key} never expires`);
    const type = await admin.type(key);
    const flat = type === "zset"
      ? await admin.zrange(key, 0, -1, "WITHSCORES")
      : type === "hash"
      ? Object.entries(await admin.hgetall(key)).sort().flat()
      : ["", await admin.get(key)];
    const items = flat.flatMap((text, i) => i % 2 ? [] : `${field(text)}=${value(flat[i + 1])}`);
    stored[field(key)] = `${type} ${items.join(" ")}`;
  }
  return stored;
}

test("the entry exports the three classes, their error, and nothing else", () => {
  const names = ["LeaseLostError", "RedisCircuitBreaker", "RedisRateLimiter", "RedisSemaphore"];
  assert.deepEqual(Object.keys(entry).sort(), names);
});

redisTest("v1: what a limiter stores", async (redis) => {
  const options = { limit: 4, interval: 4 * HOUR };
  const bucket = await redis.make(RedisRateLimiter, options);
  const window = await redis.make(RedisRateLimiter, {
    ...options,
    algorithm: "slidingWindow",
    perKey: true,
  });

  await times(2, () => bucket.tryAcquire());
  await times(2, () => window.tryAcquire("user"));
  await bucket.pause(HOUR);

  assert.deepEqual(await dump(redis.admin), {
    "rate:bucket": "hash spent=2 time=0h",
    "rate:window:user": "zset id:1=0h id:2=0h",
    "rate:keys": "zset rate:window:user=4h",
    "rate:pause": "string =1h",
    "rate:interval": `string =${4 * HOUR}`,
  });
});

redisTest("v1: what a semaphore stores", async (redis) => {
  const semaphore = await redis.make(RedisSemaphore, { permits: 1, lease: HOUR });
  const runs = [await holding(semaphore), hold(semaphore)];
  await until(async () => await redis.admin.dbsize() === 3);

  assert.deepEqual(await dump(redis.admin), {
    "semaphore:leases": "zset id:1=1h",
    "semaphore:waiting": "zset id=0h",
    "semaphore:polling": "zset id=0h",
  });
  await Promise.all(runs.map((run) => run.end()));
});

redisTest("v1: what a breaker stores", async (redis) => {
  const options = { failureThreshold: 3, period: HOUR, openTimeout: 0, probeTimeout: HOUR };
  const [a, b] = await Promise.all(
    [{ period: HOUR }, { calls: 10 }].map((window) =>
      redis.make(RedisCircuitBreaker, { ...options, failureRate: { threshold: 1, ...window } })
    ),
  );

  await succeed(a);
  await fail(a);
  await fail(b);
  assert.deepEqual(await dump(redis.admin), {
    "circuit:state":
      "hash calls=3 failures=2 generation=0 openUntil=0 opens=0 passed=0 probeFor=0 streak=2",
    "circuit:failure-times": "zset 2=0h 3=0h",
    "circuit:failed-calls": "zset 3=3",
    "circuit:slices": "zset 0:0=0h",
    "circuit:reports": "zset id=0h id=0h id=0h",
  });

  await fail(a);
  const probe = await holding(a);
  assert.deepEqual(await dump(redis.admin), {
    "circuit:state":
      "hash calls=0 failures=0 generation=0h openUntil=0h opens=1 passed=0 probeFor=3600000 streak=0",
    "circuit:probes": "zset id:1=1h",
  });
  await probe.end();

  await a.isolate();
  assert.equal(await redis.admin.hget(`${PREFIX}circuit:state`, "openUntil"), "1000000000000000");
  assertBetween(await redis.admin.pttl(`${PREFIX}circuit:state`), 24 * HOUR, 25 * HOUR);
});

redisTest("v1: what another release stored is obeyed", async (redis) => {
  const { admin } = redis;
  const now = await timeOf(admin);
  await admin.hset(`${PREFIX}rate:bucket`, { spent: 3, time: now });
  await admin.zadd(`${PREFIX}rate:window`, now, "theirs:1:1");
  await admin.zadd(`${PREFIX}semaphore:leases`, now + HOUR, "theirs:1:1");
  await admin.hset(`${PREFIX}circuit:state`, { generation: now, opens: 1, openUntil: now + HOUR });

  for (const [algorithm, left] of [["tokenBucket", 2], ["slidingWindow", 4]]) {
    const limiter = await redis.make(RedisRateLimiter, { algorithm, limit: 5, interval: HOUR });
    assert.equal(count(await times(5, () => limiter.tryAcquire()), true), left);
  }
  const semaphore = await redis.make(RedisSemaphore, { permits: 1, maxQueue: 0 });
  assert.equal(await succeed(semaphore), "QueueFullError");
  const error = await errorOf((await redis.make(RedisCircuitBreaker)).run(assert.fail));
  assertBetween(error.retryAfterMs, HOUR - 30_000, HOUR);
});

redisTest("a client's key prefix, protocol and number format make no difference", async (redis) => {
  const settings = redis.kind === "ioredis"
    ? [{ stringNumbers: true, enableAutoPipelining: true }, { protocol: 2 }]
    : [{ commandOptions: { typeMapping: { [":".charCodeAt(0)]: String } } }, { RESP: 2 }];
  const limiters = await Promise.all(settings.map(async (options) => {
    const client = await redis.open(redis.kind, { ...options, keyPrefix: "app:" });
    return redis.make(RedisRateLimiter, { client, limit: 3, interval: HOUR });
  }));

  assert.equal(count(await times(8, (i) => limiters[i % 2].tryAcquire()), true), 3);
  assert.deepEqual([await redis.admin.keys("*"), redis.errors], [[`app:${PREFIX}rate:bucket`], []]);
}, ["node-redis", "ioredis"]);

redisTest("a prefix goes before every key, and keeps policies of one name apart", async (redis) => {
  const cases = [
    [RedisRateLimiter, { limit: 1, interval: HOUR }, succeed, "rate:bucket"],
    [
      RedisSemaphore,
      { permits: 1, maxQueue: 0 },
      async (policy) => redis.defer((await holding(policy)).end),
      "semaphore:leases",
    ],
    [RedisCircuitBreaker, {}, (breaker) => breaker.isolate(), "circuit:state"],
  ];
  for (const [Class, options, useUp, key] of cases) {
    const make = (prefix) => redis.make(Class, { ...options, prefix });
    await useUp(await make("shop:"));
    assert.deepEqual([await succeed(await make("blog:")), await succeed(await make())], [
      "ok",
      "ok",
    ]);
    assert.notEqual(await succeed(await make("shop:")), "ok");
    assert.equal(await redis.admin.exists(`shop:${PREFIX}${key}`), 1);
    await assert.rejects(make("{shop}"), /"prefix" must be a string that has no braces/);
  }
});

redisTest("v1: what costs, turns and eviction add", async (redis) => {
  const options = { algorithm: "slidingWindow", limit: 1e6, interval: HOUR, maxWait: 2 * HOUR };
  const limiter = await redis.make(RedisRateLimiter, {
    ...options,
    perKey: true,
    whenFull: "evict",
  });
  await limiter.tryAcquire("user", 100_000);
  await limiter.tryAcquire("user", 3);
  const controller = new AbortController();
  const waiter = succeed(limiter, { key: "user", cost: 1e6, signal: controller.signal });
  await until(() => redis.admin.exists(`${PREFIX}rate:turns:user`));

  const { "rate:turns:user": turns, ...rest } = await dump(redis.admin);

  assert.match(turns, /^zset id 1000000 \d{13}=0h$/);
  assert.deepEqual(rest, {
    "rate:window:user": "zset id:1=0h id:1=0h",
    "rate:costs:user": "zset 0:99999=0h 99999:100001=0h",
    "rate:keys": "zset rate:window:user=1h",
    "rate:uses": "zset rate:window:user=0h",
    "rate:interval": `string =${HOUR}`,
  });
  controller.abort("left");
  await waiter;
});
