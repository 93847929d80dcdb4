import assert from "node:assert/strict";
import { after } from "node:test";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../redis/mod.ts";
import { liveHeap } from "../contract/_process.ts";
import { occupied, policyContract } from "../contract/_contract.ts";
import { hang } from "../_helpers.ts";
import { count, needsRedis, PATIENT, succeed, times } from "./_harness.ts";
import { connect, missing, startServer } from "./_server.ts";

// The server starts with the first test that needs it.
let connection;
let names = 0;

async function make(Class, options) {
  connection ??= startServer().then(async (server) => ({
    server,
    ...await connect("node-redis", server.port),
  }));
  const { client } = await connection;
  return new Class({ client, name: `test ${names++}`, commandTimeout: PATIENT, ...options });
}

after(async () => {
  const { server, close } = await connection ?? {};
  close?.();
  await server?.close();
});

function subject(Class, valid, numbers, waiting) {
  const client = { eval: hang, evalSha: hang };
  return {
    name: Class.name,
    needsRealTime: true,
    create: () => make(Class, valid),
    waiting,
    options: {
      create: (options) => new Class({ client, name: "test", ...options }),
      valid,
      numbers: [...numbers, "commandTimeout"],
    },
  };
}

const subjects = [
  subject(
    RedisRateLimiter,
    { limit: 1e9, interval: 1_000 },
    ["limit", "interval", "burst", "maxWait", "maxKeys"],
    async (ms) => {
      const limiter = await make(RedisRateLimiter, { limit: 1, interval: ms, maxWait: Infinity });
      await limiter.tryAcquire();
      return limiter;
    },
  ),
  subject(
    RedisSemaphore,
    { permits: 100 },
    ["permits", "lease", "maxQueue", "queueTimeout"],
    async (ms) => occupied(await make(RedisSemaphore, { permits: 1 }), ms),
  ),
  subject(RedisCircuitBreaker, {}, ["failureThreshold", "period", "openTimeout", "halfOpenMax"]),
];

for (const subject of subjects) {
  if (!missing) policyContract(subject);

  needsRedis(`${subject.name}: 50,000 runs at once on one signal leave the heap flat`, async () => {
    const policy = await subject.create();
    const { signal } = new AbortController();
    const served = async (runs) =>
      count(await times(runs, () => succeed(policy, { signal })), "ok");
    await served(5_000);
    const before = await liveHeap();

    assert.equal(await served(50_000), 50_000);

    const growth = await liveHeap() - before;
    assert.ok(growth < 3_000_000, `the heap grew by ${growth} bytes`);
  });
}
