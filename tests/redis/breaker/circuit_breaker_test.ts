import fc from "fast-check";
import assert from "node:assert/strict";
import { CircuitBreaker } from "../../../circuit/mod.ts";
import { CircuitOpenError, RateLimitError } from "../../../policy/mod.ts";
import { RedisCircuitBreaker } from "../../../redis/mod.ts";
import { delay, errorOf, failWith } from "../../_helpers.ts";
import {
  assertBetween,
  fail,
  holding,
  HOUR,
  outcomeOf,
  redisTest,
  succeed,
  times,
  until,
} from "../_harness.ts";

const STATE = "sentinel:v1:{test}:circuit:state";
const PROBES = "sentinel:v1:{test}:circuit:probes";

const pair = (redis, options) => times(2, () => redis.make(RedisCircuitBreaker, options));

/** Two breakers on a circuit that has just become half-open. */
async function halfOpen(redis, options) {
  const all = { failureThreshold: 1, openTimeout: (n) => n > 1 ? HOUR : 20, probeTimeout: HOUR };
  const breakers = await pair(redis, { ...all, ...options });
  await fail(breakers[0]);
  await until(() => breakers[0].state === "halfOpen");
  return breakers;
}

redisTest("the failures of several processes open the circuit together", async (redis) => {
  const changes = [];
  const options = { failureThreshold: 3, openTimeout: HOUR };
  const a = await redis.make(RedisCircuitBreaker, options);
  const onStateChange = (from, to) => changes.push(`${from} → ${to}`);
  const b = await redis.make(RedisCircuitBreaker, { ...options, onStateChange });

  assert.deepEqual([await fail(a), await fail(b), await fail(a)], ["Error", "Error", "Error"]);

  const error = await errorOf(a.run(assert.fail));
  assert.ok(error instanceof CircuitOpenError);
  assertBetween(error.retryAfterMs, HOUR - 30_000, HOUR + 1);
  await until(() => b.state === "open");
  assert.deepEqual(changes, ["closed → open"]);
});

redisTest("a success in one process ends another's run of failures", async (redis) => {
  const [a, b] = await pair(redis, { failureThreshold: 2 });
  await fail(a);
  await succeed(b);
  await until(async () => await redis.admin.hget(STATE, "streak") === "0");

  await fail(a);

  assert.equal(a.state, "closed");
});

redisTest("a successful call waits for no round trip while the view is recent", async (redis) => {
  const spy = await redis.spy();
  const breaker = await redis.make(RedisCircuitBreaker, { client: spy.client });
  await succeed(breaker);
  spy.hold();

  for (let i = 0; i < 200; i++) assert.equal(await breaker.run(() => i), i);

  assert.equal(spy.sent.length, 2);
  spy.letGo();
  await until(async () => await redis.admin.hget(STATE, "calls") === "201");
  assert.deepEqual(redis.errors, []);
});

redisTest("successes are sent in batches while other calls run", async (redis) => {
  const spy = await redis.spy();
  const breaker = await redis.make(RedisCircuitBreaker, { client: spy.client });
  const long = await holding(breaker);
  const began = performance.now();

  for (let i = 0; i < 100; i++) await breaker.run(() => delay(1));

  await until(async () => await redis.admin.hget(STATE, "calls") === "100");
  assert.ok(spy.sent.length <= 3 + (performance.now() - began) / 50, `sent ${spy.sent.length}`);
  await long.end();
});

redisTest("an open circuit refuses without a round trip each", async (redis) => {
  const spy = await redis.spy();
  const breaker = await redis.make(RedisCircuitBreaker, {
    client: spy.client,
    failureThreshold: 1,
  });
  await fail(breaker);
  spy.hold();
  for (let i = 0; i < 100; i++) assert.equal(await succeed(breaker), "CircuitOpenError");
  assert.ok(spy.sent.length <= 3);
});

redisTest("it opens on the same call as the local breaker", async (redis) => {
  const client = await redis.open(redis.kind);
  const share = { threshold: fc.constantFrom(0.2, 0.5, 1), minimumCalls: fc.constantFrom(1, 3, 6) };
  const mode = fc.record({
    failureThreshold: fc.integer({ min: 2, max: 6 }),
    period: fc.constant(HOUR),
    failureRate: fc.oneof(
      fc.record({ ...share, calls: fc.integer({ min: 6, max: 9 }) }),
      fc.record({ ...share, period: fc.constant(HOUR) }),
    ),
  }, { requiredKeys: [] });
  const calls = fc.array(fc.constantFrom(succeed, succeed, fail), { maxLength: 30, size: "max" });
  let names = 0;
  const property = fc.asyncProperty(mode, calls, async (options, calls) => {
    const name = `case ${names++}`;
    const local = new CircuitBreaker(options);
    const shared = await redis.make(RedisCircuitBreaker, { ...options, client, name });
    for (const call of [...calls, fail]) {
      assert.equal(await call(shared), await call(local));
      if (local.state === "open") return await until(() => shared.state === "open", 5_000);
    }
    assert.equal(shared.state, "closed");
  });
  await fc.assert(property, { seed: 5, numRuns: 150, endOnFailure: true });
  assert.deepEqual(redis.errors, []);
});

redisTest("failures older than the period are forgotten", async (redis) => {
  const failureRate = { threshold: 1, minimumCalls: 2, period: 50 };
  const breaker = await redis.make(RedisCircuitBreaker, {
    failureThreshold: 2,
    period: 50,
    failureRate,
  });
  for (let i = 0; i < 3; i++) await fail(breaker).then(() => delay(60));
  assert.deepEqual([breaker.state, redis.errors], ["closed", []]);
});

redisTest("a slow call counts against it, though its value is returned", async (redis) => {
  const breaker = await redis.make(RedisCircuitBreaker, { failureThreshold: 1, slowCallAfter: 5 });
  assert.equal(await breaker.run(() => delay(20, "late")), "late");
  assert.equal(breaker.state, "open");
});

redisTest("refusals and what shouldTrip ignores are no evidence", async (redis) => {
  const shouldTrip = (error) => error.message !== "down";
  const breaker = await redis.make(RedisCircuitBreaker, { failureThreshold: 1, shouldTrip });
  await fail(breaker);
  await outcomeOf(breaker.run(failWith(new RateLimitError())));
  assert.deepEqual([breaker.state, await redis.admin.dbsize()], ["closed", 0]);
});

redisTest("halfOpenMax and successThreshold are the fleet's", async (redis) => {
  const [a, b] = await halfOpen(redis, { halfOpenMax: 2, successThreshold: 2 });
  const probes = [await holding(a), await holding(b)];
  assert.deepEqual([await succeed(a), await succeed(b)], ["CircuitOpenError", "CircuitOpenError"]);

  await probes[0].end();
  assert.equal(a.state, "halfOpen");
  await probes[1].end();

  assert.equal(b.state, "closed");
  assert.deepEqual(await times(3, () => succeed(a)), ["ok", "ok", "ok"]);
});

redisTest(
  "a failed probe reopens it, for as long as openTimeout says of that opening",
  async (redis) => {
    const [a, b] = await halfOpen(redis);

    assert.equal(await fail(b), "Error");

    assertBetween((await errorOf(a.run(assert.fail))).retryAfterMs, HOUR - 30_000, HOUR + 1);
  },
);

redisTest("a cancelled probe frees its place", async (redis) => {
  const [a] = await halfOpen(redis);
  const controller = new AbortController();
  const probe = await holding(a, { signal: controller.signal });

  controller.abort("left");

  assert.deepEqual([await outcomeOf(probe.run), a.state], ["left", "halfOpen"]);
  assert.deepEqual([await succeed(a), a.state], ["ok", "closed"]);
});

redisTest("a probe granted after its caller left is returned", async (redis) => {
  await halfOpen(redis);
  const spy = await redis.spy();
  const breaker = await redis.make(RedisCircuitBreaker, { client: spy.client });
  const controller = new AbortController();
  spy.hold();
  const run = succeed(breaker, { signal: controller.signal });
  await until(() => redis.admin.zcard(PROBES));

  controller.abort("left");
  spy.letGo();

  assert.equal(await run, "left");
  await until(async () => await redis.admin.zcard(PROBES) === 0);
});

redisTest("a hung probe frees its place after probeTimeout", async (redis) => {
  const [a, b] = await halfOpen(redis, { probeTimeout: 100 });
  const hung = await holding(a);

  await until(async () => await succeed(b) === "ok");
  await hung.fail();

  assert.deepEqual([a.state, b.state], ["closed", "closed"]);
});

redisTest("a call admitted before a change of state has no effect after it", async (redis) => {
  const [a, b] = await pair(redis, { failureThreshold: 1 });
  const early = await holding(a);
  await fail(b);
  await b.reset();

  await early.fail();

  assert.deepEqual([await redis.admin.hget(STATE, "opens"), a.state], ["0", "closed"]);
});

redisTest("isolate holds it open for the fleet until reset", async (redis) => {
  const [a, b] = await pair(redis, { openTimeout: 1 });

  assert.equal(await a.isolate(), true);
  await delay(10);
  const error = await errorOf(b.run(assert.fail));
  assert.deepEqual([error.name, error.retryAfterMs], ["CircuitOpenError", undefined]);

  assert.equal(await b.reset(), true);
  await until(async () => await succeed(a) === "ok");
});

redisTest("an abort doesn't wait for a failure to be reported", async (redis) => {
  const spy = await redis.spy();
  const breaker = await redis.make(RedisCircuitBreaker, { client: spy.client });
  const controller = new AbortController();
  const call = await holding(breaker, { signal: controller.signal });
  spy.hold();
  const outcome = call.fail();
  await until(() => spy.sent.length === 2);

  controller.abort("left");

  assert.equal(await outcome, "left");
  spy.letGo();
});

redisTest("with tripOnOverload false, a busy service opens no circuit", async (redis) => {
  const busy = failWith(Object.assign(new Error("slow down"), { status: 429 }));
  for (const [tripOnOverload, next] of [[false, "ok"], [undefined, "CircuitOpenError"]]) {
    const options = { name: next, failureThreshold: 1, tripOnOverload };
    const breaker = await redis.make(RedisCircuitBreaker, options);
    await errorOf(breaker.run(busy));
    assert.equal(await succeed(breaker), next);
  }
});
