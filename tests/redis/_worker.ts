// One process of a fleet. It does the job in its argument, prints the result, and must then exit by
// itself once its client is closed.

import process from "node:process";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../redis/mod.ts";
import { delay, failWith, hang } from "../_helpers.ts";
import { connect } from "./_clients.ts";

const { job, kind, port, options, ms, clockOffset = 0 } = JSON.parse(process.argv[2]);

const RealDate = Date;
globalThis.Date = class extends RealDate {
  constructor(...args) {
    super(...(args.length > 0 ? args : [RealDate.now() + clockOffset]));
  }
  static now = () => RealDate.now() + clockOffset;
};

const { client, close } = await connect(kind, port);
const shared = { client, name: "test", commandTimeout: 30_000, ...options };
const nameOf = (run) => run.then(() => "ok", (error) => error.name);

async function waitForTheWord() {
  await client.incr("ready");
  while (!await client.get("go")) await delay(5);
}

/** Keeps `callers` runs going for `ms`. Resolves to when that began and ended, on the real clock. */
async function keepBusy(callers, run) {
  await waitForTheWord();
  const began = RealDate.now();
  await Promise.all(Array.from({ length: callers }, async () => {
    while (RealDate.now() < began + ms) await run();
  }));
  return { began, ended: RealDate.now() };
}

const jobs = {
  async spend() {
    const limiter = new RedisRateLimiter(shared);
    let admitted = 0;
    const span = await keepBusy(4, () => limiter.run(() => admitted++).catch(() => delay(5)));
    return { admitted, ...span };
  },

  /** Wants every permit until it is told to stop, and has been served a few times. */
  async occupy() {
    const semaphore = new RedisSemaphore(shared);
    let [runs, most] = [0, 0];
    async function task() {
      most = Math.max(await client.incr("inside"), most);
      await delay(50);
      await client.decr("inside");
      if (++runs === 5) await client.incr("served");
      return await client.get("stop");
    }
    await waitForTheWord();
    await Promise.all(Array.from({ length: options.permits }, async () => {
      while (!await semaphore.run(task));
    }));
    return most;
  },

  holdForever: () => new RedisSemaphore(shared).run(() => (console.log("holding"), hang())),

  fail: () => nameOf(new RedisCircuitBreaker(shared).run(failWith(new Error("down")))),

  /** A probe lasts until every call of the fleet has been admitted or refused. */
  async probe() {
    const breaker = new RedisCircuitBreaker(shared);
    await waitForTheWord();
    return await Promise.all(Array.from({ length: 5 }, () =>
      breaker.run(async () => {
        await client.incr("decided");
        while (await client.get("decided") !== "20") await delay(5);
      }).then(() => "ok", (error) => client.incr("decided").then(() => error.name))));
  },

  /** Leaves each policy idle with timers of an hour, had it kept any. */
  async idle() {
    const long = { ...shared, commandTimeout: 3_600_000, onError: () => {} };
    const controller = new AbortController();
    const outcomes = [];
    for (
      const policy of [
        new RedisCircuitBreaker(long),
        new RedisSemaphore({ ...long, permits: 1, lease: 3_600_000, queueTimeout: 3_600_000 }),
        new RedisRateLimiter({ ...long, limit: 2, interval: 3_600_000, maxWait: Infinity }),
      ]
    ) {
      await policy.run(() => {});
      outcomes.push(...[1, 2].map(() => nameOf(policy.run(hang, { signal: controller.signal }))));
    }
    await delay(100);
    controller.abort();
    return await Promise.all(outcomes);
  },
};

console.log(JSON.stringify(await jobs[job]()));
close();
