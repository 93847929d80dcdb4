// The rules of every policy, and what both rate limiters do alike, on each client.

import assert from "node:assert/strict";
import { after } from "node:test";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../redis/mod.ts";
import { rateContract } from "../circuit/rate/_rate_contract.ts";
import { liveHeap } from "../contract/_process.ts";
import { occupied, policyContract } from "../contract/_contract.ts";
import { hang } from "../_helpers.ts";
import { CLIENTS, connect, USUAL_CLIENT } from "./_clients.ts";
import { count, needsRedis, PATIENT, succeed, times } from "./_harness.ts";
import { missing, startServer } from "./_server.ts";

// The server starts with the first test that needs it.
let server;
const connections = {};
const errors = [];
let names = 0;

async function make(kind, Class, options) {
  const { port } = await (server ??= startServer());
  const { client } = await (connections[kind] ??= connect(kind, port));
  // A client that doesn't work must not pass by way of the local fallback.
  const outage = { commandTimeout: PATIENT, onOutage: "refuse", onError: (e) => errors.push(e) };
  return new Class({ client, name: `test ${names++}`, ...outage, ...options });
}

after(async () => {
  for (const connection of Object.values(connections)) await (await connection).close();
  await (await server)?.close();
});

function subjectsOn(kind) {
  const client = { eval: hang, evalSha: hang };
  const subject = (Class, valid, numbers, waiting) => ({
    name: `${Class.name} (${kind})`,
    needsRealTime: true,
    create: () => make(kind, Class, valid),
    waiting,
    options: {
      create: (options) => new Class({ client, name: "test", ...options }),
      valid,
      numbers: [...numbers, "commandTimeout"],
    },
  });
  return [
    subject(
      RedisRateLimiter,
      { limit: 1e9, interval: 1_000 },
      ["limit", "interval", "burst", "maxWait", "maxKeys"],
      async (ms) => {
        const limiter = await make(kind, RedisRateLimiter, {
          limit: 1,
          interval: ms,
          maxWait: Infinity,
        });
        await limiter.tryAcquire();
        return limiter;
      },
    ),
    subject(
      RedisSemaphore,
      { permits: 100 },
      ["permits", "lease", "maxQueue", "queueTimeout"],
      async (ms) => occupied(await make(kind, RedisSemaphore, { permits: 1 }), ms),
    ),
    subject(RedisCircuitBreaker, {}, ["failureThreshold", "period", "openTimeout", "halfOpenMax"]),
  ];
}

for (const kind of CLIENTS) {
  if (!missing) subjectsOn(kind).forEach((subject) => policyContract(subject));
  rateContract((name, body) =>
    needsRedis(`${name} (${kind})`, () => body((options) => make(kind, RedisRateLimiter, options)))
  );
}

for (const subject of subjectsOn(USUAL_CLIENT)) {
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

needsRedis("no client met an outage", () => assert.deepEqual(errors, []));
