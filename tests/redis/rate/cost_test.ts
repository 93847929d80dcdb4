// What costs need of Redis. tests/circuit/rate/_rate_contract.ts has what they do anywhere.

import fc from "fast-check";
import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import { RedisRateLimiter } from "../../../redis/mod.ts";
import { delay, errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";
import { count, HOUR, redisTest, succeed, times, until } from "../_harness.ts";

const TURNS = "sentinel:v1:{test}:rate:turns";
const left = async (limiter, key) => (await limiter.status(key)).remaining;

/** A client on which scripts take `clock.now` for Redis's time. Keys still expire by the real one. */
function withClock(real, clock) {
  const send = (source, ...rest) =>
    real.eval(source.replace("call('TIME')", `{${clock.start}, ${clock.now * 1_000}}`), ...rest);
  return { eval: send, evalsha: () => Promise.reject(new Error("NOSCRIPT")) };
}

for (const algorithm of ["tokenBucket", "slidingWindow"]) {
  const check = (behaviour, body) =>
    redisTest(`${algorithm}: ${behaviour}`, (redis) => {
      const usual = { algorithm, limit: 10, interval: HOUR };
      return body((options) => redis.make(RedisRateLimiter, { ...usual, ...options }), redis);
    });

  check("any calls and adjustments get the local limiter's answers", async (make, redis) => {
    const MINUTE = 60_000;
    const event = fc.record({
      gap: fc.constantFrom(1, 1, 2, 5, 16).map((minutes) => minutes * MINUTE),
      cost: fc.oneof(fc.constant(1), fc.nat(32).map((quarters) => quarters / 4)),
      kind: fc.constantFrom("run", "run", "run", "spend", "giveBack"),
    });
    const options = { algorithm, limit: 8, interval: 32 * MINUTE };
    async function answer(limiter, { kind, cost }) {
      const wait = kind === "run"
        ? await limiter.run(() => 0, { cost }).catch((error) => error.retryAfterMs)
        : void await limiter.adjust(kind === "spend" ? cost : -cost);
      return { wait, ...await limiter.status() };
    }
    let names = 0;
    const property = fc.asyncProperty(
      fc.array(event, { maxLength: 25, size: "max" }),
      async (events) => {
        const expected = [];
        await onFakeClock(async (clock) => {
          const local = new RateLimiter(options);
          for (const event of events) {
            clock.tick(event.gap), expected.push(await answer(local, event));
          }
        })();
        const clock = { start: 2e9, now: 0 };
        const client = withClock(redis.admin, clock);
        const shared = await make({ ...options, client, name: `${names++}` });
        for (const [index, event] of events.entries()) {
          clock.now += event.gap;
          const actual = await answer(shared, event);
          // A wait is counted down in real time, and so is the expiry of a bucket's key.
          for (const field of algorithm === "tokenBucket" ? ["wait", "resetMs"] : ["wait"]) {
            if (Math.abs(actual[field] - expected[index][field]) < MINUTE / 2) {
              actual[field] = expected[index][field];
            }
          }
          assert.deepEqual(actual, expected[index]);
        }
      },
    );
    await fc.assert(property, { seed: 3, numRuns: 40, endOnFailure: true });
    assert.deepEqual(redis.errors, []);
  });

  check(
    "a cost of 100,000 takes the commands and the memory of a cost of 2",
    async (make, redis) => {
      async function use(cost) {
        await redis.admin.flushall();
        const limiter = await make({ limit: 5 * cost });
        await redis.admin.config("RESETSTAT");
        for (let i = 0; i < 6; i++) await limiter.tryAcquire(undefined, cost);
        const commands = (await redis.admin.info("commandstats")).match(
          /cmdstat_[hz]\w+:calls=\d+/g,
        );
        const keys = await redis.admin.keys("*");
        const sizes = await times(keys.length, (i) => redis.admin.memory("USAGE", keys[i]));
        return {
          commands: commands.reduce((sum, line) => sum + +line.split("=")[1], 0),
          bytes: sizes.reduce((a, b) => a + b),
        };
      }
      const [cheap, dear] = [await use(2), await use(100_000)];
      assert.ok(
        dear.commands <= cheap.commands + 5 && dear.bytes < cheap.bytes + 200,
        JSON.stringify([cheap, dear]),
      );
    },
  );

  for (const [dear, cheap] of [[10, 1], [1, 0.05]]) {
    check(`a call of ${dear} is not starved by another process's of ${cheap}`, async (make) => {
      const options = { limit: dear, interval: 200, maxWait: HOUR };
      const [busy, other] = [await make(options), await make(options)];
      await busy.tryAcquire(undefined, cheap);
      let [isServed, calls] = [false, 0];
      const load = times(4, async () => {
        while (!isServed && calls < 400) await busy.run(() => delay(5, calls++), { cost: cheap });
      });
      await until(() => calls > 20);

      await other.run(() => isServed = true, { cost: dear });

      assert.ok(calls < 400);
      await load;
    });
  }

  check("a waiter's cost is held back until it leaves", async (make, redis) => {
    const spy = await redis.spy();
    const [a, b] = [await make({ client: spy.client, maxWait: 2 * HOUR }), await make()];
    await b.tryAcquire(undefined, 5);
    const controller = new AbortController();
    const waiter = succeed(a, { cost: 8, signal: controller.signal });
    await until(() => redis.admin.exists(TURNS));
    assert.deepEqual([await b.tryAcquire(), await left(b)], [false, 0]);

    controller.abort("left");

    assert.equal(await waiter, "left");
    await until(() => spy.answered === spy.sent.length);
    assert.equal(await redis.admin.exists(TURNS), 0);
    assert.equal(await b.tryAcquire(undefined, 5), true);
  });

  check("nothing is held back for a process that has gone silent", async (make, redis) => {
    const now = (await redis.admin.time())[0] * 1_000;
    await redis.admin.zadd(TURNS, now - 5_000, `dead 10 ${now - 1}`);
    assert.equal(await (await make()).tryAcquire(), true);
  });

  check(
    "waiters of mixed costs are served in order, and one that leaves spends nothing",
    async (make) => {
      const limiter = await make({ interval: 50, maxWait: HOUR });
      const controller = new AbortController();
      const order = [];
      const costs = [6, 10, 1, 7, 2, 2, 9, 1, 1, 3];
      const runs = times(
        costs.length,
        (i) =>
          limiter.run(() => (order.push(i), i === 1 && controller.abort()), {
            cost: costs[i],
            signal: i === 6 ? controller.signal : undefined,
          }).catch(() => {}),
      );
      await runs;
      assert.deepEqual(order, [0, 1, 2, 3, 4, 5, 7, 8, 9]);
    },
  );

  check("when a dear waiter leaves, a cheap one behind it goes", async (make) => {
    const limiter = await make({ maxWait: 3 * HOUR });
    await limiter.tryAcquire(undefined, 5);
    const controller = new AbortController();
    const runs = [
      succeed(limiter, { cost: 8, signal: controller.signal }),
      succeed(limiter, { cost: 5 }),
    ];
    await limiter.status();
    controller.abort("left");
    assert.deepEqual(await Promise.all(runs), ["left", "ok"]);
  });

  check("an update refuses a waiter that can never fit any more", async (make) => {
    const limiter = await make({ maxWait: Infinity });
    await limiter.tryAcquire(undefined, 10);
    const controller = new AbortController();
    const runs = [1, 8].map((cost) => succeed(limiter, { cost, signal: controller.signal }));
    await limiter.status();
    limiter.update({ limit: 5 });
    assert.equal(await runs[1], "RangeError");
    controller.abort();
  });

  check("an answer from before a pause doesn't spare the waiters behind", async (make, redis) => {
    const spy = await redis.spy();
    const limiter = await make({ client: spy.client, maxWait: 2.5 * HOUR });
    await limiter.tryAcquire(undefined, 10);
    const controller = new AbortController();
    const runs = [9, 10].map((cost) => succeed(limiter, { cost, signal: controller.signal }));
    await until(() => spy.answered >= 3);
    const { answered } = spy;
    spy.hold();
    await until(() => spy.answered > answered);
    const { letGo } = spy.stopHolding();

    await limiter.pause(2 * HOUR);
    letGo();

    assert.equal(await runs[1], "RateLimitError");
    controller.abort();
  });

  check("a cheap call doesn't overtake one that was turned down in its turn", async (make) => {
    const limiter = await make({ maxWait: Infinity });
    await limiter.tryAcquire(undefined, 9.5);
    const order = [];
    const runs = [1, 0.5].map((cost) => limiter.run(() => order.push(cost), { cost }));
    assert.equal(await limiter.tryAcquire(undefined, 0), false);

    await limiter.adjust(-1);

    await Promise.all(runs);
    assert.deepEqual(order, [1, 0.5]);
  });

  for (const cost of [4, 0.5]) {
    check(
      `a grant of ${cost} whose caller has left is given back, and no other`,
      async (make, redis) => {
        const spy = await redis.spy();
        const [slow, other] = [
          await make({ client: spy.client, interval: 1e6 * HOUR }),
          await make({ interval: 1e6 * HOUR }),
        ];
        const controller = new AbortController();
        await other.tryAcquire(undefined, 2);
        spy.hold();
        const runs = times(2, () => succeed(slow, { cost, signal: controller.signal }));
        await until(() => spy.answered === 1);
        await other.adjust(2.5);

        controller.abort("left");
        spy.letGo();

        await runs;
        await until(() => spy.answered === 2);
        assert.deepEqual([
          await other.tryAcquire(undefined, 5.6),
          await other.tryAcquire(undefined, 5.4),
        ], [false, true]);
      },
    );
  }

  check("a flood of evicting keys leaves no more in Redis than maxKeys", async (make, redis) => {
    const limiter = await make({ perKey: true, maxKeys: 3, whenFull: "evict" });
    assert.equal(count(await times(200, (i) => limiter.tryAcquire(`${i}`, 2)), true), 200);
    const perKey = algorithm === "tokenBucket" ? 1 : 2;
    assert.equal((await redis.admin.keys("*:rate:*:*")).length, 3 * perKey);
    assert.equal(await redis.admin.zcard("sentinel:v1:{test}:rate:uses"), 3);
  });

  check("a tier with a long interval makes no other key keep more", async (make, redis) => {
    const limitFor = (key) => key === "slow" ? { limit: 1, interval: HOUR } : undefined;
    const limiter = await make({ perKey: true, interval: 20, limitFor });
    for (const key of ["slow", "fast"]) await limiter.tryAcquire(key);
    await until(async () => (await redis.admin.keys("*:fast")).length === 0, 5_000);
    assert.equal(await limiter.tryAcquire("slow"), false);
  });

  check("in an outage, costs, adjust and status go by onOutage", async (make, redis) => {
    await redis.admin.config("SET", "min-replicas-to-write", "1");
    const seen = {};
    for (const onOutage of ["local", "allow", "refuse"]) {
      const limitFor = () => ({ limit: 20, interval: HOUR });
      const limiter = await make({ onOutage, perKey: true, limitFor });
      const tries = [await limiter.tryAcquire("a", 15), await limiter.tryAcquire("a", 15)];
      seen[onOutage] = [...tries, await limiter.adjust(-2, "a"), await left(limiter, "a")];
      assert.ok(await errorOf(limiter.tryAcquire("a", 21)) instanceof RangeError);
    }
    assert.deepEqual(seen, {
      local: [true, false, false, 7],
      allow: [true, true, false, 20],
      refuse: [false, false, false, 0],
    });
  });
}

for (const [name, keyOf] of [["one key", () => "a"], ["a key each", (i) => `${i}`]]) {
  test(
    `a pause or an update for each of 2,000 waiters, on ${name}, polls for each a few times`,
    onFakeClock(async (clock) => {
      let polled = 0;
      const send = (_, { arguments: [action, ...args] }) => {
        if (action === "take") polled += Number(args[7]);
        return Promise.resolve(action === "take" ? [0, HOUR, 0, 0] : []);
      };
      const limiter = new RedisRateLimiter({
        client: { eval: send, evalSha: send },
        name: "test",
        limit: 1,
        interval: HOUR,
        perKey: true,
        maxWait: Infinity,
      });
      const controller = new AbortController();
      for (let i = 0; i < 2_000; i++) {
        watch(limiter.run(hang, { key: keyOf(i), signal: controller.signal }));
      }
      await clock.tickAsync(0);

      for (let i = 0; i < 2_000; i++) await limiter.pause(i), limiter.update({ limit: i + 1 });
      await clock.tickAsync(20);

      assert.ok(polled >= 2_000 && polled <= 8_000, `${polled} were asked for`);
      controller.abort();
      assert.deepEqual([limiter.snapshot().pending, clock.countTimers()], [0, 0]);
    }),
  );
}
