// Real processes, of which one has a wall clock an hour ahead and one an hour behind.

import assert from "node:assert/strict";
import { RedisCircuitBreaker, RedisSemaphore } from "../../redis/mod.ts";
import { delay } from "../_helpers.ts";
import {
  assertBetween,
  count,
  fail,
  HOUR,
  redisTest,
  startTogether,
  succeed,
  sum,
  until,
} from "./_harness.ts";

function fleet(redis, job) {
  const workers = [0, 0, HOUR, -HOUR].map((clockOffset) => redis.worker({ ...job, clockOffset }));
  return startTogether(redis.admin, workers);
}

const spanOf = (results) =>
  Math.max(...results.map(({ ended }) => ended)) - Math.min(...results.map(({ began }) => began));

for (const [algorithm, maxWait] of [["tokenBucket", 0], ["slidingWindow", 600]]) {
  redisTest(`four processes use nearly all of one ${algorithm}, and no more`, async (redis) => {
    const options = { algorithm, limit: 50, interval: 500, maxWait };

    const results = await fleet(redis, { job: "spend", options, ms: 2_000 });

    const intervals = (spanOf(results) + 1) / 500;
    const most = 50 * (1 + (algorithm === "tokenBucket" ? intervals : Math.floor(intervals)));
    assertBetween(sum(results.map(({ admitted }) => admitted)), 0.9 * 200, most);
  });
}

redisTest("four processes use nearly all of one semaphore, and no more", async (redis) => {
  const { admin } = redis;
  const mostInside = fleet(redis, { job: "occupy", options: { permits: 5 } });
  await until(async () => await admin.get("served") === "4", 100_000);

  const held = [];
  while (held.push(await admin.zcard("sentinel:v1:{test}:semaphore:leases")) < 100) await delay(10);
  await admin.set("stop", 1);

  assert.equal(Math.max(...await mostInside, ...held), 5);
  assertBetween(sum(held) / held.length, 4, 5);
});

redisTest("a holder killed with SIGKILL frees its permit within one lease", async (redis) => {
  const options = { permits: 1, lease: 1_000, maxQueue: 0 };
  const holder = redis.worker({ job: "holdForever", options, clockOffset: HOUR });
  const semaphore = await redis.make(RedisSemaphore, options);
  await until(() => holder.lines().includes("holding"));
  assert.equal(await succeed(semaphore), "QueueFullError");

  await holder.kill();
  await delay(1_020);

  assert.equal(await succeed(semaphore), "ok");
});

redisTest("one process's failure opens the circuit for others within a second", async (redis) => {
  const options = { failureThreshold: 1, openTimeout: 600_000, period: HOUR };
  const breaker = await redis.make(RedisCircuitBreaker, options);
  const failing = redis.worker({ job: "fail", options, clockOffset: -HOUR });
  const isOpen = async () =>
    await redis.admin.hget("sentinel:v1:{test}:circuit:state", "opens") > 0;
  await until(async () => (await succeed(breaker), isOpen()));

  await delay(1_001);

  assert.deepEqual([await succeed(breaker), await failing.result], ["CircuitOpenError", "Error"]);
});

redisTest("one probe runs for the whole fleet", async (redis) => {
  const options = { failureThreshold: 1, openTimeout: 1, probeTimeout: 600_000 };
  const breaker = await redis.make(RedisCircuitBreaker, options);
  await fail(breaker);

  const outcomes = (await fleet(redis, { job: "probe", options })).flat();

  assert.deepEqual([count(outcomes, "ok"), count(outcomes, "CircuitOpenError")], [1, 19]);
  await until(() => breaker.state === "closed");
});

redisTest("a process whose policies are idle exits once its client is closed", async (redis) => {
  assert.deepEqual(await redis.worker({ job: "idle" }).result, Array(6).fill("AbortError"));
});
