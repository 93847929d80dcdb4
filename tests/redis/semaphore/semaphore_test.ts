import fc from "fast-check";
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { compose, Timeout } from "../../../policy/mod.ts";
import { RedisSemaphore } from "../../../redis/mod.ts";
import { delay, errorOf, hang, watch } from "../../_helpers.ts";
import { count, fail, holding, outcomeOf, redisTest, succeed, times, until } from "../_harness.ts";

const LEASES = "sentinel:v1:{test}:semaphore:leases";
const WAITING = "sentinel:v1:{test}:semaphore:waiting";

redisTest("a waiter gets the permit that another process releases", async (redis) => {
  const [a, b] = await times(2, () => redis.make(RedisSemaphore, { permits: 1 }));
  const holder = await holding(a);
  const order = [];
  const waiters = times(5, (i) => b.run(() => order.push(i)));
  await delay(60);
  assert.deepEqual(order, []);

  await holder.fail();
  await waiters;

  assert.deepEqual(order, [0, 1, 2, 3, 4]);
  await until(async () => await redis.admin.dbsize() === 0, 5_000);
});

redisTest(
  "a bulkhead refuses when full, and has its permit back for the next run",
  async (redis) => {
    const bulkhead = await redis.make(RedisSemaphore, { permits: 2, maxQueue: 0 });
    const holders = await times(2, () => holding(bulkhead));
    assert.equal(await succeed(bulkhead), "QueueFullError");

    await holders[0].end();

    for (let i = 0; i < 20; i++) assert.equal(await fail(bulkhead), "Error");
    await holders[1].end();
  },
);

redisTest("maxQueue counts only those who have to wait", async (redis) => {
  const semaphore = await redis.make(RedisSemaphore, { permits: 3, maxQueue: 2 });
  const outcomes = await times(7, () => outcomeOf(semaphore.run(() => delay(20))));
  assert.deepEqual(outcomes, ["ok", "ok", "ok", "ok", "ok", "QueueFullError", "QueueFullError"]);
});

redisTest("a waiter that times out leaves the queue, in Redis too", async (redis) => {
  const holder = await holding(await redis.make(RedisSemaphore, { permits: 1 }));
  const options = { permits: 1, queueTimeout: 100 };
  const spy = await redis.spy();
  const semaphore = await redis.make(RedisSemaphore, { ...options, client: spy.client });

  assert.equal(await succeed(semaphore), "QueueTimeoutError");

  await until(() => spy.answered === spy.sent.length);
  assert.equal(await redis.admin.exists(WAITING), 0);
  await holder.end();
});

redisTest("a live holder keeps its permit past many leases", async (redis) => {
  const options = { permits: 1, lease: 2_000, maxQueue: 0 };
  const [a, b] = await times(2, () => redis.make(RedisSemaphore, options));
  const holder = await holding(a);

  for (let i = 0; i < 25; i++) {
    await delay(200);
    assert.equal(await succeed(b), "QueueFullError");
  }

  assert.equal(await holder.end(), "ok");
  assert.equal(holder.context.signal.aborted, false);
});

redisTest("a permit granted after its caller left is returned", async (redis) => {
  const spy = await redis.spy();
  const options = { client: spy.client, permits: 1, lease: 600_000 };
  const semaphore = await redis.make(RedisSemaphore, options);
  const controller = new AbortController();
  spy.hold();
  const run = succeed(semaphore, { signal: controller.signal });
  await until(() => redis.admin.zcard(LEASES));

  controller.abort("left");
  assert.equal(await run, "left");
  spy.letGo();

  await until(async () => await redis.admin.zcard(LEASES) === 0);
});

redisTest("a permit granted after the command timed out is returned", async (redis) => {
  const spy = await redis.spy();
  const options = { client: spy.client, permits: 1, lease: 600_000, commandTimeout: 50 };
  const semaphore = await redis.make(RedisSemaphore, options);
  spy.hold();
  assert.equal(await succeed(semaphore), "ok");
  await until(() => redis.admin.zcard(LEASES));

  spy.letGo();

  await until(async () => await redis.admin.zcard(LEASES) === 0);
});

redisTest("a lease that Redis no longer has aborts its task, and only that one", async (redis) => {
  const semaphore = await redis.make(RedisSemaphore, { permits: 2, lease: 3_000 });
  const kept = await holding(semaphore);
  const [keptId] = await redis.admin.zrange(LEASES, 0, -1);
  const lost = await holding(semaphore);

  const ids = await redis.admin.zrange(LEASES, 0, -1);
  await redis.admin.zrem(LEASES, ids.find((id) => id !== keptId));

  const error = await errorOf(lost.run);
  assert.equal(error.name, "LeaseLostError");
  assert.equal(lost.context.signal.reason, error);
  assert.equal(await succeed(semaphore), "ok");
  assert.equal(await kept.end(), "ok");
});

redisTest("a lease that can't be renewed in time aborts its task", async (redis) => {
  const holder = await holding(await redis.make(RedisSemaphore, { permits: 1, lease: 500 }));

  redis.server.freeze();

  assert.match((await errorOf(holder.run)).message, /not renewed within 500 ms/);
  assert.equal(holder.context.signal.reason.name, "LeaseLostError");
});

redisTest("a release that races a renewal is not a lost lease", async (redis) => {
  const spy = await redis.spy();
  const semaphore = await redis.make(RedisSemaphore, {
    client: spy.client,
    permits: 1,
    lease: 2e3,
  });
  const holder = await holding(semaphore);
  spy.hold();
  await redis.admin.del(LEASES);
  await until(() => spy.answered === 2);

  assert.equal(await holder.end(), "ok");
  spy.letGo();
  await delay(20);

  assert.deepEqual([holder.context.signal.aborted, redis.errors], [false, []]);
});

redisTest("a busy process can't starve another", async (redis) => {
  const [busy, other] = await times(2, () => redis.make(RedisSemaphore, { permits: 1 }));
  const first = await holding(busy);
  const served = watch(other.run(() => {}));
  let runs = 0;
  const load = times(3, async () => {
    while (served.status === "pending" && runs++ < 200) await busy.run(() => delay(50));
  });
  await delay(20);

  await first.end();
  await load;

  assert.equal(served.status, "fulfilled");
  assert.ok(runs < 50, `it waited for ${runs} runs`);
});

redisTest("no permit is held back for a waiter that has gone silent", async (redis) => {
  const [seconds] = await redis.admin.time();
  await redis.admin.zadd(WAITING, seconds * 1_000 - 5_000, "dead");
  await redis.admin.zadd("sentinel:v1:{test}:semaphore:polling", seconds * 1_000 - 1, "dead");

  const bulkhead = await redis.make(RedisSemaphore, { permits: 1, maxQueue: 0 });

  assert.equal(await succeed(bulkhead), "ok");
});

redisTest("Infinity is no limit", async (redis) => {
  const semaphore = await redis.make(RedisSemaphore, { permits: Infinity, maxQueue: 0 });
  assert.equal(count(await times(2_500, () => succeed(semaphore)), "ok"), 2_500);
  assert.deepEqual(redis.errors, []);
});

redisTest(
  "any mix of runs and aborts keeps the limit, and leaves every permit free",
  async (redis) => {
    const options = { permits: 2, maxQueue: 6, lease: 600_000 };
    const fleet = await times(2, () => redis.make(RedisSemaphore, options));
    const run = fc.record({
      process: fc.nat(1),
      startsAt: fc.nat(6),
      lasts: fc.nat(3),
      abortsAt: fc.option(fc.nat(8), { freq: 2 }),
    });
    const property = fc.asyncProperty(
      fc.array(run, { maxLength: 20, size: "max" }),
      async (runs) => {
        const inside = new Set();
        let most = 0;
        await Promise.all(runs.map(async ({ process, startsAt, lasts, abortsAt }, index) => {
          const controller = new AbortController();
          if (abortsAt !== null) {
            setTimeout(() => (inside.delete(index), controller.abort()), abortsAt);
          }
          await delay(startsAt);
          await outcomeOf(fleet[process].run(async () => {
            most = Math.max(most, inside.add(index).size);
            await delay(lasts);
            inside.delete(index);
          }, { signal: controller.signal }));
        }));
        assert.ok(most <= 2);
        await until(async () => await redis.admin.zcard(LEASES) === 0, 10_000);
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 25, endOnFailure: true });
  },
);

redisTest("no task starts on a lease that ran out on its way", async (redis) => {
  const spy = await redis.spy();
  const options = { permits: 1, maxQueue: 0 };
  const slow = await redis.make(RedisSemaphore, { ...options, client: spy.client, lease: 200 });
  const other = await redis.make(RedisSemaphore, options);
  spy.hold();
  const run = succeed(slow);
  await until(() => spy.answered === 1);
  const holder = await delay(250).then(() => holding(other));

  spy.letGo();

  assert.deepEqual([await run, await holder.end(), redis.errors], ["QueueFullError", "ok", []]);
});

redisTest("the listeners of a task's signal see their own caller's store", async (redis) => {
  const storage = new AsyncLocalStorage();
  const semaphore = await redis.make(RedisSemaphore, { permits: 3, lease: 1_000 });
  const storesUnder = async (policy, onStarted) => {
    const seen = [];
    let started = 0;
    const task = (i) => ({ signal }) => {
      signal.addEventListener("abort", () => seen[i] = storage.getStore());
      if (++started === 3) onStarted?.();
      return hang();
    };
    await times(3, (i) => storage.run(i, () => outcomeOf(policy.run(task(i)))));
    return seen;
  };

  assert.deepEqual(await storesUnder(semaphore, () => redis.admin.del(LEASES)), [0, 1, 2]);
  assert.deepEqual(await storesUnder(compose(new Timeout(1_000), semaphore)), [0, 1, 2]);
});
