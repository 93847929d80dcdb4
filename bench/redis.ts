// npm run bench:redis [-- --write]
// Calls a second from this process against a redis-server of its own. --write puts them in the docs.

import { Redis } from "ioredis";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { cpus, tmpdir } from "node:os";
import process from "node:process";
import { setImmediate } from "node:timers";
import { RateLimiterRedis } from "rate-limiter-flexible";
import { createClient } from "redis";
import type { Policy } from "../policy/mod.ts";
import {
  RedisCircuitBreaker,
  type RedisOptions,
  RedisRateLimiter,
  RedisSemaphore,
} from "../redis/mod.ts";
import { median } from "./_measure.ts";
import { markdownTable, writeResults } from "./_page.mjs";

const HOST = "127.0.0.1";
const ROUNDS = 3;
const ROUND_MS = 400;
const MANY = 64;
const CPU_ROUNDS = 9;
const CPU_CALLS = 3_000;

const rate = { limit: 1e9, interval: 1_000 };
const SCENARIOS: Record<string, (shared: RedisOptions) => Policy> = {
  "Token bucket": (shared) => new RedisRateLimiter({ ...shared, ...rate }),
  "Sliding window": (shared) =>
    new RedisRateLimiter({ ...shared, ...rate, algorithm: "slidingWindow" }),
  "Semaphore": (shared) => new RedisSemaphore({ ...shared, permits: MANY }),
  "Closed circuit": (shared) => new RedisCircuitBreaker(shared),
};

async function startServer() {
  const listener = createServer().listen(0, HOST);
  await once(listener, "listening");
  const { port } = listener.address() as AddressInfo;
  await new Promise((resolve) => listener.close(resolve));
  const args = ["--bind", HOST, "--port", `${port}`, "--save", "", "--dir", tmpdir()];
  const child = spawn("redis-server", args);
  await new Promise<void>((resolve, reject) => {
    child.stdout.on("data", (text) => `${text}`.includes("Ready to accept") && resolve());
    child.on("error", reject).on("exit", () => reject(new Error("redis-server did not start")));
  });
  return { port, stop: () => child.kill() };
}

// The task takes a turn of the event loop, as any I/O would.
const task = () => new Promise((resolve) => setImmediate(resolve));

/** The median of several rounds, after one to warm up. */
async function callsPerSecond(policy: Policy, callers: number): Promise<number> {
  const rounds: number[] = [];
  for (let round = 0; round <= ROUNDS; round++) {
    let calls = 0;
    const start = performance.now();
    await Promise.all(Array.from({ length: callers }, async () => {
      for (; performance.now() - start < ROUND_MS; calls++) await policy.run(task);
    }));
    if (round > 0) rounds.push(calls / (performance.now() - start) * 1_000);
  }
  return median(rounds);
}

const figure = (value: number) => value.toLocaleString("en-US", { maximumSignificantDigits: 2 });

/** Redis's CPU so far, in µs: in scripts, and in all. */
async function cpuOf(client: Redis): Promise<number[]> {
  const info = await client.info("everything");
  const sum = (pattern: RegExp) =>
    [...info.matchAll(pattern)].reduce((total, [, value]) => total + Number(value), 0);
  return [sum(/cmdstat_eval\w*:.*?usec=(\d+)/g), 1e6 * sum(/used_cpu_(?:sys|user):([\d.]+)/g)];
}

/** The limiters take turns, so that a ratio is of rounds that met the same machine. */
async function compareCpu(client: Redis): Promise<string> {
  const peer = new RateLimiterRedis({ storeClient: client, points: 100, duration: 60 });
  const shared = { client, name: "cpu", commandTimeout: 10_000, onOutage: "refuse" } as const;
  const perKey = { ...shared, limit: 100, interval: 60_000, perKey: true };
  const bucket = new RedisRateLimiter(perKey);
  const window = new RedisRateLimiter({ ...perKey, algorithm: "slidingWindow" });
  const limiters = Object.entries<(key: string) => Promise<unknown>>({
    "rate-limiter-flexible": (key) => peer.consume(key),
    "Token bucket": (key) => bucket.run(() => {}, { key }),
    "Sliding window": (key) => window.run(() => {}, { key }),
  });
  const rounds: number[][][] = [];
  while (rounds.length < CPU_ROUNDS) {
    const round = [];
    for (const [, call] of limiters) {
      await client.flushall();
      const before = await cpuOf(client);
      let calls = 0;
      await Promise.all(Array.from({ length: MANY }, async () => {
        while (calls < CPU_CALLS) await call(`user-${calls++}`);
      }));
      round.push((await cpuOf(client)).map((after, i) => (after - before[i]) / CPU_CALLS));
    }
    rounds.push(round);
  }
  const cell = (row: number, column: number) => {
    const ratio = median(rounds.map((round) => round[row][column] / round[0][column]));
    return `${figure(median(rounds.map((round) => round[row][column])))} µs, ${figure(ratio)}×`;
  };
  return markdownTable([
    ["Limiter", "In the script", "In all"],
    ...limiters.map(([name], row) => [name, cell(row, 0), cell(row, 1)]),
  ]);
}

async function measure(port: number): Promise<string> {
  const ioredis = new Redis({ host: HOST, port });
  const nodeRedis = await createClient({ socket: { host: HOST, port } }).connect();
  const lines = [[
    "Policy",
    ...["node-redis", "ioredis"].flatMap((name) => [`${name}, 1`, `${name}, ${MANY}`]),
  ]];
  for (const [name, make] of Object.entries(SCENARIOS)) {
    const line = [name];
    for (const client of [nodeRedis, ioredis]) {
      // An outage fails the measurement, rather than have it time the local fallback.
      const policy = make({ client, name, commandTimeout: 10_000, onOutage: "refuse" });
      await ioredis.flushall();
      line.push(figure(await callsPerSecond(policy, 1)));
      line.push(figure(await callsPerSecond(policy, MANY)));
    }
    lines.push(line);
  }
  const cpu = await compareCpu(ioredis);
  const version = (await ioredis.info("server")).match(/redis_version:(\S+)/)![1];
  ioredis.disconnect();
  nodeRedis.destroy();
  const runtime = ["deno", "bun", "node"].find((name) => name in process.versions)!;
  const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}`;
  return `${markdownTable(lines)}\n\n${cpu}\n\nRedis ${version} on loopback, ${runtime} ${
    process.versions[runtime]
  }; ${machine}.`;
}

const server = await startServer();
const results = await measure(server.port).finally(server.stop);
console.log(results);

if (process.argv.includes("--write")) {
  writeResults(new URL("../docs/performance.md", import.meta.url), results, "redis");
}
