import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimitError } from "../../../policy/mod.ts";
import { RedisRateLimiter } from "../../../redis/mod.ts";
import { delay, errorOf } from "../../_helpers.ts";
import { assertBetween, count, HOUR, redisTest, succeed, times, until } from "../_harness.ts";

for (const algorithm of ["tokenBucket", "slidingWindow"]) {
  const hourly = (limit, rest) => ({ algorithm, limit, interval: HOUR, ...rest });

  redisTest(`${algorithm}: one allowance is shared, and a refusal says when`, async (redis) => {
    const [a, b] = await times(2, () => redis.make(RedisRateLimiter, hourly(4)));
    const other = await redis.make(RedisRateLimiter, hourly(4, { name: "other" }));

    const outcomes = await times(10, (i) => succeed(i % 2 ? a : b));
    const error = await errorOf(a.run(() => {}));

    assert.equal(count(outcomes, "ok"), 4);
    assert.ok(error instanceof RateLimitError);
    const wait = algorithm === "tokenBucket" ? HOUR / 4 : HOUR;
    assertBetween(error.retryAfterMs, wait - 30_000, wait + 1);
    assert.deepEqual([await b.tryAcquire(), await other.tryAcquire()], [false, true]);
  });

  redisTest(`${algorithm}: waiters are served in order, at the rate`, async (redis) => {
    const options = { algorithm, limit: 2, interval: 100, maxWait: 30_000 };
    const limiter = await redis.make(RedisRateLimiter, options);
    const order = [];
    const began = performance.now();

    const first = times(5, (i) => limiter.run(() => order.push(i)));
    await delay(20);
    await Promise.all([first, times(3, (i) => limiter.run(() => order.push(5 + i)))]);

    assert.deepEqual(order, [0, 1, 2, 3, 4, 5, 6, 7]);
    assert.ok(performance.now() - began >= 299);
  });

  redisTest(`${algorithm}: those whose turn is past maxWait are refused at once`, async (redis) => {
    const limiter = await redis.make(RedisRateLimiter, hourly(1, { maxWait: 2.5 * HOUR }));
    const controller = new AbortController();
    const run = () => succeed(limiter, { signal: controller.signal });

    const runs = [run(), run(), run(), run()];
    assert.equal(await runs[3], "RateLimitError");
    assertBetween((await errorOf(limiter.run(() => {}))).retryAfterMs, 2.9 * HOUR, 3 * HOUR + 1);
    assert.equal(await limiter.tryAcquire(), false);
    controller.abort("left");

    assert.deepEqual(await Promise.all(runs), ["ok", "left", "left", "RateLimitError"]);
  });

  redisTest(`${algorithm}: a grant whose caller has left is given back`, async (redis) => {
    const spy = await redis.spy();
    const limiter = await redis.make(RedisRateLimiter, hourly(2, { client: spy.client }));
    const controller = new AbortController();
    spy.hold();
    const runs = times(2, () => succeed(limiter, { signal: controller.signal }));
    await until(() => spy.answered === 1);

    controller.abort("left");
    assert.deepEqual(await runs, ["left", "left"]);
    spy.letGo();

    await until(() => spy.answered === 2);
    assert.deepEqual(await times(3, () => limiter.tryAcquire()), [true, true, false]);
  });

  redisTest(`${algorithm}: a grant that comes after the timeout is given back`, async (redis) => {
    const spy = await redis.spy();
    const options = hourly(1, { client: spy.client, commandTimeout: 50, onOutage: "refuse" });
    const limiter = await redis.make(RedisRateLimiter, options);
    const other = await redis.make(RedisRateLimiter, hourly(1));
    spy.hold();

    assert.equal(await succeed(limiter), "RateLimitError");
    await until(() => spy.answered > 0);
    assert.equal(await other.tryAcquire(), false);
    spy.letGo();

    await until(() => other.tryAcquire());
  });

  redisTest(`${algorithm}: a flood of keys stops at maxKeys and resets none`, async (redis) => {
    const options = hourly(2, { perKey: true, maxKeys: 3 });
    const [a, b] = await times(2, () => redis.make(RedisRateLimiter, options));
    await times(2, () => a.run(() => {}, { key: "spent" }));
    await a.run(() => {}, { key: "{half}" });

    const flood = await times(200, (i) => succeed(b, { key: `key ${i}` }));

    assert.equal(count(flood, "ok"), 1);
    assert.match((await errorOf(a.run(() => {}, { key: "new" }))).message, /maxKeys 3/);
    assert.deepEqual([await b.tryAcquire("spent"), await b.tryAcquire("{half}")], [false, true]);
    assert.equal((await redis.admin.keys("*:rate:*:*")).length, 3);
  });

  redisTest(`${algorithm}: a key that has rested makes room, and leaves nothing`, async (redis) => {
    const options = { algorithm, limit: 1, interval: 50, perKey: true, maxKeys: 1 };
    const limiter = await redis.make(RedisRateLimiter, options);

    assert.equal(await limiter.tryAcquire("first"), true);
    await until(() => limiter.tryAcquire("second"));

    await until(async () => (await redis.admin.keys("*")).length === 0);
  });

  redisTest(`${algorithm}: update serves waiters at the new rate`, async (redis) => {
    const limiter = await redis.make(RedisRateLimiter, hourly(1, { maxWait: Infinity }));
    await limiter.run(() => {});
    const waiter = succeed(limiter);
    await delay(20);

    limiter.update({ limit: 2 });

    assert.equal(await waiter, "ok");
    assert.equal(await limiter.tryAcquire(), false);
  });
}

redisTest("burst caps what a full bucket allows at once", async (redis) => {
  const limiter = await redis.make(RedisRateLimiter, { limit: 10, interval: HOUR, burst: 3 });
  assert.equal(count(await times(10, () => succeed(limiter)), "ok"), 3);
});

redisTest("without perKey, keys share the allowance", async (redis) => {
  const limiter = await redis.make(RedisRateLimiter, { limit: 1, interval: HOUR });
  assert.deepEqual([await limiter.tryAcquire("a"), await limiter.tryAcquire("b")], [true, false]);
});

redisTest("a pause holds back every process and key, and is never shortened", async (redis) => {
  const options = { limit: 100, interval: 1_000, perKey: true };
  const [a, b] = await times(2, () => redis.make(RedisRateLimiter, options));

  assert.deepEqual([await a.pause(HOUR), await a.pause(1), await a.pause(0)], [true, true, true]);
  await delay(5);

  const error = await errorOf(b.run(() => {}, { key: "any" }));
  assertBetween(error.retryAfterMs, HOUR - 30_000, HOUR + 1);
});

redisTest("a pause ends, and refuses the waiters that it would outlast", async (redis) => {
  const options = { limit: 1, interval: HOUR, maxWait: 2 * HOUR };
  const limiter = await redis.make(RedisRateLimiter, options);
  const began = performance.now();
  await limiter.pause(100);
  await limiter.run(() => {});
  assert.ok(performance.now() - began >= 99);

  const waiter = succeed(limiter);
  await delay(20);
  await limiter.pause(3 * HOUR);

  assert.equal(await waiter, "RateLimitError");
});

redisTest("the calls of one turn share commands, a thousand to each", async (redis) => {
  const spy = await redis.spy();
  const options = { client: spy.client, limit: 2_500, interval: 1_000 * HOUR };
  const limiter = await redis.make(RedisRateLimiter, options);

  const outcomes = await times(10_000, () => succeed(limiter));

  assert.deepEqual([outcomes.lastIndexOf("ok"), count(outcomes, "ok")], [2_499, 2_500]);
  assert.equal(spy.sent.length, 3);
});

test("bad arguments are refused before anything is sent", async () => {
  const client = { eval: assert.fail, evalSha: assert.fail };
  const valid = { client, name: "test", limit: 1, interval: 1 };
  const create = (options) => () => new RedisRateLimiter({ ...valid, ...options });
  assert.throws(
    create({ client: "redis://localhost" }),
    /"client" must be a node-redis or ioredis/,
  );
  assert.throws(create({ client: undefined }), TypeError);
  for (const name of ["", "a{b}", "}"]) assert.throws(create({ name }), RangeError);
  assert.throws(create({ onOutage: "deny" }), /"onOutage" must be one of/);
  assert.throws(create({ algorithm: "slidingWindow", burst: 2 }), /RedisRateLimiter: "burst"/);

  const limiter = create()();
  assert.throws(() => limiter.update({ limit: 0 }), RangeError);
  await assert.rejects(limiter.pause(-1), RangeError);
  await assert.rejects(limiter.tryAcquire(7), TypeError);
});

redisTest(
  "a window with a short interval erases nothing that a longer one counts",
  async (redis) => {
    const window = (rate) => redis.make(RedisRateLimiter, { algorithm: "slidingWindow", ...rate });
    const long = await window({ limit: 3, interval: HOUR });
    const short = await window({ limit: 1, interval: 20 });
    assert.equal(count(await times(4, () => long.tryAcquire()), true), 3);

    for (let i = 0; i < 2; i++) await until(() => short.tryAcquire());

    assert.equal(await long.tryAcquire(), false);
  },
);

for (const isOut of [false, true]) {
  redisTest(
    `a full bucket serves all who wait for a pause to end, Redis ${isOut ? "out" : "up"}`,
    async (redis) => {
      const options = { limit: 10, interval: HOUR, maxWait: 30_000 };
      const limiter = await redis.make(RedisRateLimiter, options);
      if (isOut) await redis.admin.config("SET", "min-replicas-to-write", "1");
      assert.equal(await limiter.pause(200), !isOut);

      assert.equal(count(await times(12, () => succeed(limiter)), "ok"), 10);
    },
  );
}
