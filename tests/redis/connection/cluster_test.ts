import assert from "node:assert/strict";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../../redis/mod.ts";
import { delay } from "../../_helpers.ts";
import { count, fail, holding, HOUR, redisTest, succeed, times, until } from "../_harness.ts";
import { HOST, startServer } from "../_server.ts";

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

/** Clusters take seconds to form, so one serves for all of these. */
const CLUSTER_CLIENTS = [
  ["node-redis", {}],
  ["node-redis 4", {}],
  ["ioredis", {}],
  ["ioredis", { enableAutoPipelining: true }],
  ["iovalkey", {}],
  ["iovalkey", { enableAutoPipelining: true }],
];

async function sharesOn(redis, nodes, clients, name) {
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

  const evicting = { limit: 9, interval: HOUR, algorithm: "slidingWindow", prefix: "evicting:" };
  const [limiter] = await pair(RedisRateLimiter, {
    ...evicting,
    perKey: true,
    maxKeys: 1,
    whenFull: "evict",
  });
  for (const key of ["x", "y", "x"]) assert.equal(await limiter.tryAcquire(key, 9), true);
}

/** Leaves the slot of the name "a" half way from its node to another. */
async function staysOutWhileMigrating(redis, nodes, client) {
  const [target, source] = [nodes[0].admin, nodes[2].admin];
  const slot = await source.cluster("KEYSLOT", "a");
  await target.cluster("SETSLOT", slot, "IMPORTING", await source.cluster("MYID"));
  await source.cluster("SETSLOT", slot, "MIGRATING", await target.cluster("MYID"));
  const options = { client, name: "a", limit: 1e6, interval: 1_000, commandTimeout: 250 };
  const limiter = await redis.make(RedisRateLimiter, { ...options, onError() {} });

  for (let i = 0; i < 20; i++) await delay(20, assert.equal(await succeed(limiter), "ok"));
  const { outage, outages } = limiter.snapshot();
  assert.deepEqual([outage, outages], [1, 1]);

  for (const admin of [target, source]) await admin.cluster("SETSLOT", slot, "STABLE");
  await until(() => limiter.snapshot().outage === 0);
}

redisTest(
  "on a three-node cluster every client shares, and a slot that is left migrating is one outage",
  async (redis) => {
    const nodes = await startCluster(redis);
    const open = (kind, options, i = 0) =>
      redis.open(kind, { ...options, cluster: true }, nodes[i].port);

    for (const [kind, options] of CLUSTER_CLIENTS) {
      const clients = await times(2, (i) => open(kind, options, i));
      // These names fall one on each node.
      await times(3, (i) => sharesOn(redis, nodes, clients, "abc"[i]));
      for (const { admin } of nodes) assert.ok(await admin.dbsize() > 0, kind);
      assert.deepEqual(redis.errors, [], kind);
      for (const { admin } of nodes) await admin.flushall();
    }

    for (const kind of ["node-redis", "ioredis"]) {
      await staysOutWhileMigrating(redis, nodes, await open(kind));
    }
  },
);
