// The connection drops between a command and its answer. node-redis then fails the command, and
// ioredis sends it again.

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { RedisCircuitBreaker, RedisSemaphore } from "../../../redis/mod.ts";
import { delay } from "../../_helpers.ts";
import { fail, holding, HOUR, redisTest, succeed, until } from "../_harness.ts";
import { HOST } from "../_server.ts";

const bothWays = (name, body) => redisTest(name, body, ["node-redis", "ioredis"]);

/** A client whose connection is cut in place of the first list that Redis answers after `cutNext`. */
async function unreliable(redis) {
  let isArmed = false;
  const proxy = createServer((near) => {
    const far = connect(redis.server.port, HOST);
    near.pipe(far);
    far.on("data", (data) => {
      if (!isArmed || !`${data}`.startsWith("*")) return near.write(data);
      isArmed = false;
      near.destroy();
    });
    near.on("error", () => {}).on("close", () => far.destroy());
    far.on("error", () => {}).on("close", () => near.destroy());
  }).listen(0, HOST);
  await once(proxy, "listening");
  redis.defer(() => void proxy.close());
  const client = await redis.open(redis.kind, {}, proxy.address().port);
  return { client, cutNext: () => isArmed = true, wasCut: () => !isArmed };
}

bothWays("a permit whose grant was lost is not stranded", async (redis) => {
  const { client, cutNext, wasCut } = await unreliable(redis);
  const options = { permits: 1, lease: HOUR, maxQueue: 0 };
  const semaphore = await redis.make(RedisSemaphore, { ...options, client });
  const other = await redis.make(RedisSemaphore, options);

  cutNext();

  assert.deepEqual([await succeed(semaphore), wasCut()], ["ok", true]);
  await until(async () => await succeed(other) === "ok", 10_000);
});

bothWays("a probe whose grant was lost is not stranded", async (redis) => {
  const { client, cutNext, wasCut } = await unreliable(redis);
  const options = { failureThreshold: 1, openTimeout: 1, probeTimeout: HOUR };
  const breaker = await redis.make(RedisCircuitBreaker, { ...options, client });
  const other = await redis.make(RedisCircuitBreaker, options);
  await fail(other);
  await delay(10);

  cutNext();

  assert.deepEqual([await succeed(breaker), wasCut()], ["ok", true]);
  await until(async () => await succeed(other) === "ok", 10_000);
});

bothWays("a failure whose confirmation was lost counts once", async (redis) => {
  const { client, cutNext, wasCut } = await unreliable(redis);
  const call = await holding(await redis.make(RedisCircuitBreaker, { client }));

  cutNext();

  assert.deepEqual([await call.fail(), wasCut()], ["Error", true]);
  assert.equal(await redis.admin.hget("sentinel:v1:{test}:circuit:state", "failures"), "1");
});
