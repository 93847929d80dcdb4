// What is particular to one client. contract_test.ts and cluster_test.ts have what all must do.

import assert from "node:assert/strict";
import { test } from "node:test";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../../redis/mod.ts";
import { CLIENTS } from "../_clients.ts";
import { count, fail, holding, HOUR, redisTest, succeed, times, until } from "../_harness.ts";

/** Checks that all three policies share their state through these two clients. */
async function assertShared(redis, clients, name) {
  const pair = (Class, options) =>
    times(2, (i) => redis.make(Class, { ...options, name, client: clients[i] }));
  const limiters = await pair(RedisRateLimiter, { limit: 5, interval: HOUR });
  assert.equal(count(await times(12, (i) => succeed(limiters[i % 2])), "ok"), 5, name);

  await redis.admin.script("FLUSH");
  const semaphores = await pair(RedisSemaphore, { permits: 1, maxQueue: 0 });
  const holder = await holding(semaphores[0]);
  assert.equal(await succeed(semaphores[1]), "QueueFullError", name);
  await holder.end();
  await until(async () => await succeed(semaphores[1]) === "ok");

  const breakers = await pair(RedisCircuitBreaker, { failureThreshold: 1 });
  await fail(breakers[0]);
  assert.equal(await succeed(breakers[1]), "CircuitOpenError", name);
  assert.deepEqual(redis.errors, [], name);
}

redisTest("every client, however it is set, shares with every other", async (redis) => {
  const settings = [
    ...CLIENTS.map((kind) => [kind, {}]),
    ["node-redis 4", {}],
    ["node-redis 4", { legacyMode: true }],
    ["iovalkey", { enableAutoPipelining: true }],
    ["upstash", { enableAutoPipelining: false }],
    ["upstash", { automaticDeserialization: false, responseEncoding: "base64" }],
  ];
  for (const [kind, options] of settings) {
    const name = `${kind} ${Object.keys(options)}`;
    await assertShared(redis, [await redis.open(kind, options), redis.admin], name);
  }
});

redisTest("a client with @db/redis's signatures shares too", async (redis) => {
  const call = (command, script, keys, args) =>
    redis.admin.call(command, script, keys.length, ...keys, ...args);
  const client = {
    eval: (script, keys, args) => call("EVAL", script, keys, args),
    evalsha: (sha, keys, args) => call("EVALSHA", sha, keys, args),
  };
  await assertShared(redis, [client, redis.admin], "test");
});

redisTest("what only looks like a client is refused, with the reason", async (redis) => {
  const [nodeRedis, upstash] = [await redis.open("node-redis"), await redis.open("upstash")];
  const cases = [
    [Promise.resolve(nodeRedis), /"client" is a promise; await it/],
    [
      nodeRedis.legacy(),
      /"client" is from node-redis's legacy\(\), which answers through callbacks/,
    ],
    ...[nodeRedis.multi(), redis.admin.pipeline(), redis.admin.multi(), upstash.pipeline()]
      .map((batch) => [batch, /"client" is a pipeline or a transaction/]),
  ];
  for (const [client, message] of cases) {
    await assert.rejects(redis.make(RedisSemaphore, { client, permits: 1 }), {
      name: "TypeError",
      message,
    });
  }
});

test("node-redis 3 is refused, with the reason", () => {
  const names = ["eval", "EVAL", "evalsha", "EVALSHA", "sendCommand", "send_command"];
  const client = Object.fromEntries(names.map((name) => [name, assert.fail]));
  assert.throws(
    () => new RedisCircuitBreaker({ client, name: "test" }),
    /Cannot create RedisCircuitBreaker: "client" is node-redis 3 or older/,
  );
});

if (CLIENTS.includes("bun")) {
  redisTest("sharing resumes after the client has given up", async (redis) => {
    const client = await redis.open("bun", { maxRetries: 1 });
    const limiter = await redis.make(RedisRateLimiter, { client, limit: 1, interval: HOUR });
    await redis.server.kill();
    await until(() => client.ping().catch((error) => /has failed/.test(error.message)));
    assert.deepEqual([await succeed(limiter), await succeed(limiter)], ["ok", "RateLimitError"]);

    await redis.server.start();

    await until(async () => await succeed(limiter) === "ok");
    assert.deepEqual([await redis.admin.keys("*"), redis.errors.length], [[
      "sentinel:v1:{test}:rate:bucket",
    ], 1]);
  }, ["bun"]);

  redisTest("a client that is closed with a call under way stays closed", async (redis) => {
    const client = await redis.open("bun");
    const semaphore = await redis.make(RedisSemaphore, { client, permits: 1 });
    const run = succeed(semaphore);

    client.close();

    assert.equal(await run, "ok");
    await times(10, () => redis.admin.ping());
    assert.deepEqual([client.connected, redis.errors.length], [false, 1]);
  }, ["bun"]);
}
