import assert from "node:assert/strict";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../redis/mod.ts";
import { count, fail, holding, HOUR, redisTest, succeed, times, until } from "./_harness.ts";
import { HOST, startServer } from "./_server.ts";

const SLOTS = [[0, 5_460], [5_461, 10_922], [10_923, 16_383]];

async function startCluster(redis) {
  const nodes = [];
  for (const [first, last] of SLOTS) {
    const server = await startServer({ cluster: true });
    redis.defer(server.close);
    const admin = await redis.open("ioredis", {}, server.port);
    await admin.cluster("ADDSLOTSRANGE", first, last);
    for (const { port, busPort } of nodes) await admin.cluster("MEET", HOST, port, busPort);
    nodes.push({ ...server, admin });
  }
  for (const { admin } of nodes) {
    await until(async () => (await admin.cluster("INFO")).includes("cluster_state:ok"));
  }
  return nodes;
}

redisTest("every policy works on every node of a three-node cluster", async (redis) => {
  const nodes = await startCluster(redis);
  const clients = await times(2, (i) => redis.open(redis.kind, { cluster: true }, nodes[i].port));

  // These names fall one on each node.
  for (const name of ["a", "b", "c"]) {
    const pair = (Class, options) =>
      times(2, (i) => redis.make(Class, { ...options, name, client: clients[i] }));

    const limiters = await pair(RedisRateLimiter, { limit: 3, interval: HOUR, perKey: true });
    const outcomes = await times(16, (i) => succeed(limiters[i % 2], { key: `{${i >> 3}}` }));
    assert.equal(count(outcomes, "ok"), 6);

    for (const { admin } of nodes) await admin.script("FLUSH");
    const semaphores = await pair(RedisSemaphore, { permits: 1, maxQueue: 0 });
    const holder = await holding(semaphores[0]);
    assert.equal(await succeed(semaphores[1]), "QueueFullError");
    await holder.end();
    await until(async () => await succeed(semaphores[1]) === "ok", 5_000);

    const breakers = await pair(RedisCircuitBreaker, { failureThreshold: 1, period: HOUR });
    await fail(breakers[0]);
    assert.equal(await succeed(breakers[1]), "CircuitOpenError");
  }

  for (const { admin } of nodes) assert.ok(await admin.dbsize() > 0);
  assert.deepEqual(redis.errors, []);
});
