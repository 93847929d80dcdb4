import assert from "node:assert/strict";
import { test } from "node:test";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../../redis/mod.ts";
import { deferred, delay, errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";
import { CLIENTS } from "../_clients.ts";
import {
  count,
  fail,
  holding,
  HOUR,
  outcomeOf,
  redisTest,
  succeed,
  times,
  until,
} from "../_harness.ts";

/** Each allows two calls, and `strain` makes three. `useUp` leaves a fleet with nothing. */
const POLICIES = [{
  Class: RedisRateLimiter,
  options: { limit: 2, interval: HOUR },
  refusal: "RateLimitError",
  strain: (policy) => times(3, () => succeed(policy)),
  useUp: (policy) => policy.pause(HOUR),
}, {
  Class: RedisSemaphore,
  options: { permits: 2, maxQueue: 0, lease: HOUR },
  refusal: "QueueFullError",
  strain: (policy) => times(3, () => outcomeOf(policy.run(() => delay(10)))),
  async useUp(policy, defer) {
    const take = () => holding(policy).then((holder) => defer(holder.end), () => false);
    for (let i = 0; i < 2; i++) await until(take);
  },
}, {
  Class: RedisCircuitBreaker,
  options: { failureThreshold: 2, openTimeout: HOUR },
  refusal: "CircuitOpenError",
  strain: async (policy) => [await fail(policy), await fail(policy), await fail(policy)],
  useUp: (policy) => policy.isolate(),
}];

const REFUSED_OF_THREE = { local: 1, allow: 0, refuse: 3 };

const OUTAGES = {
  restarted: { begin: (server) => server.kill(), end: (server) => server.start(), kinds: CLIENTS },
  frozen: { begin: (server) => server.freeze(), end: (server) => server.thaw() },
};

/** Each policy under each `onOutage`, with a name of its own. */
const EVERY_MODE = POLICIES.flatMap((subject) =>
  Object.keys(REFUSED_OF_THREE).map((onOutage) => ({
    ...subject,
    options: { ...subject.options, onOutage, name: onOutage },
  }))
);

for (const [how, { begin, end, kinds }] of Object.entries(OUTAGES)) {
  redisTest(`Redis ${how}: onOutage decides, and sharing resumes`, async (redis) => {
    const client = await redis.open(redis.kind);
    const subjects = await Promise.all(EVERY_MODE.map(async (subject) => {
      const options = { ...subject.options, client, commandTimeout: 300 };
      return { ...subject, policy: await redis.make(subject.Class, options) };
    }));

    await begin(redis.server);
    await Promise.all(subjects.map(async ({ policy, options, strain, refusal }) => {
      const refused = REFUSED_OF_THREE[options.onOutage];
      assert.equal(count(await strain(policy), refusal), refused, refusal);
      const { outage, outages, rejections } = policy.snapshot();
      assert.deepEqual([outage, outages, rejections], [1, 1, refused], refusal);
    }));
    assert.equal(redis.errors.length, subjects.length);
    await end(redis.server);

    await Promise.all(subjects.map(async ({ Class, options, policy, useUp, refusal }) => {
      // Whatever the outage would answer, one of these two differs from it.
      await until(async () => await succeed(policy) === "ok");
      await useUp(await redis.make(Class, options), redis.defer);
      await until(async () => {
        const error = await policy.run(() => {}).catch((error) => error);
        return error?.name === refusal && error.cause === undefined;
      });
    }));
  }, kinds);
}

for (const { Class, options, strain, useUp, refusal } of EVERY_MODE) {
  redisTest(`${Class.name}, "${options.onOutage}": a flush heals with no outage`, async (redis) => {
    const spy = await redis.spy();
    const policy = await redis.make(Class, { ...options, client: spy.client });
    assert.equal(count(await strain(policy), refusal), 1);
    await until(async () => (await succeed(policy), spy.sent.at(-1) === "evalsha"));

    await redis.admin.script("FLUSH");
    await redis.admin.flushall();

    await until(async () => await succeed(policy) === "ok");
    await useUp(await redis.make(Class, options), redis.defer);
    await until(async () => await succeed(policy) === refusal);
    assert.deepEqual(redis.errors, []);
  });
}

redisTest("an outage that ended while a policy was idle costs no call", async (redis) => {
  const policies = await Promise.all(
    POLICIES.map(({ Class, options }) => redis.make(Class, { ...options, onOutage: "refuse" })),
  );
  const outcomes = () => Promise.all(policies.map((policy) => succeed(policy)));
  await redis.admin.config("SET", "min-replicas-to-write", "1");
  await times(3, (i) => until(async () => await fail(policies[i]) === POLICIES[i].refusal));
  await delay(1_200);
  assert.deepEqual(await outcomes(), POLICIES.map(({ refusal }) => refusal));
  await delay(100);

  await redis.admin.config("SET", "min-replicas-to-write", "0");
  await delay(1_200);

  assert.deepEqual([await outcomes(), redis.errors.length], [["ok", "ok", "ok"], 3]);
});

for (const { Class, options, refusal } of POLICIES) {
  redisTest(`${Class.name}: a Redis that can't write is out until it can`, async (redis) => {
    const policy = await redis.make(Class, { ...options, onOutage: "refuse" });
    await redis.admin.config("SET", "min-replicas-to-write", "1");

    await until(async () => await fail(policy) === refusal);
    await delay(150);
    assert.match((await errorOf(policy.run(assert.fail))).cause.message, /NOREPLICAS/);
    assert.equal(redis.errors.length, 1);
    await redis.admin.config("SET", "min-replicas-to-write", "0");

    await until(async () => await succeed(policy) === "ok");
  });

  const withClient = (send, rest) =>
    new Class({ ...options, client: { eval: send, evalSha: send }, name: "test", ...rest });

  test(
    `${Class.name}: one call waits commandTimeout for a silent Redis, and later ones don't wait`,
    onFakeClock(async (clock) => {
      let sent = 0;
      const errors = [];
      const onError = (error) => errors.push(error.message);
      const policy = withClient(() => (sent++, hang()), { onOutage: "allow", onError });

      const first = watch(policy.run(() => "served"));
      await clock.tickAsync(249);
      const second = watch(policy.run(() => "served"));
      await clock.tickAsync(0);
      assert.equal(first.status, "pending");
      await clock.tickAsync(1);

      assert.deepEqual([first.value, second.value], ["served", "served"]);
      for (let i = 0; i < 100; i++) await policy.run(() => clock.tick(10));
      assert.deepEqual(errors, ["Redis did not answer within 250 ms"]);
      assert.deepEqual([sent, clock.countTimers()], [3, 0]);
    }),
  );

  test(
    `${Class.name}: a Redis that answers too slowly stays out`,
    onFakeClock(async (clock) => {
      let outages = 0;
      const onError = () => outages++;
      const policy = withClient(() => delay(300, [0, 0, 0, 0]), { onOutage: "allow", onError });
      succeed(policy);
      await clock.tickAsync(250);

      for (let i = 0; i < 30; i++) await policy.run(() => {}).then(() => clock.tickAsync(100));
      await clock.tickAsync(1_000);

      assert.deepEqual([outages, clock.countTimers()], [1, 0]);
    }),
  );

  test(`${Class.name}: a client that throws or answers junk is an outage`, async () => {
    for (const send of [() => assert.fail("closed"), () => Promise.resolve("OK")]) {
      const reported = deferred();
      const policy = withClient(send, { onOutage: "refuse", onError: reported.resolve });
      const error = await errorOf(policy.run(() => {}));
      assert.deepEqual([error.name, error.cause], [refusal, await reported.promise]);
    }
  });
}

test(
  "a flood of keys is not an outage, and doesn't wait through one",
  onFakeClock(async (clock) => {
    // One command a millisecond, so the whole flood takes longer than commandTimeout.
    let last = Promise.resolve();
    let answer = () => delay(1, [0, 1_000, 0, 0]);
    const send = () => last = last.then(answer);
    const limiter = new RedisRateLimiter({
      client: { eval: send, evalSha: send },
      name: "test",
      limit: 1,
      interval: HOUR,
      perKey: true,
      commandTimeout: 500,
      onOutage: "allow",
      onError: () => {},
    });
    const flood = () => watch(times(1_000, (i) => limiter.tryAcquire(`${i}`)));

    const answered = flood();
    await clock.tickAsync(1_000);
    assert.equal(count(answered.value, false), 1_000);

    answer = hang;
    const unanswered = flood();
    await clock.tickAsync(500);
    assert.equal(count(unanswered.value, true), 1_000);
  }),
);

redisTest("a stall of the event loop is not an outage", async (redis) => {
  const options = { limit: 1, interval: HOUR, commandTimeout: 1_000, onOutage: "refuse" };
  const limiter = await redis.make(RedisRateLimiter, options);
  const run = succeed(limiter);
  for (let i = 0; i < 10; i++) await null;

  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1_100);

  assert.deepEqual([await run, redis.errors], ["ok", []]);
});

redisTest(
  "a local semaphore counts the permits that this process has from Redis",
  async (redis) => {
    const options = { permits: 2, lease: HOUR, commandTimeout: 500 };
    const semaphore = await redis.make(RedisSemaphore, options);
    const leased = await holding(semaphore);
    redis.server.freeze();
    const local = await holding(semaphore);

    const third = watch(semaphore.run(() => {}));
    redis.server.thaw();
    await delay(200);
    assert.equal(third.status, "pending");
    await local.end();

    await until(() => third.status === "fulfilled");
    assert.equal(await leased.end(), "ok");
  },
);

redisTest("waiters keep their order and their rate through an outage", async (redis) => {
  const options = { limit: 1, interval: 100, maxWait: HOUR, commandTimeout: 1_500 };
  const limiter = await redis.make(RedisRateLimiter, options);
  const order = [];
  const began = performance.now();

  await times(6, (i) => limiter.run(() => (order.push(i), i === 1 && redis.server.freeze())));

  assert.deepEqual([order, redis.errors.length], [[0, 1, 2, 3, 4, 5], 1]);
  assert.ok(performance.now() - began >= 500);
});

redisTest("a circuit known to be open stays open in an outage, until reset", async (redis) => {
  const options = { failureThreshold: 1, openTimeout: HOUR, commandTimeout: 1_500 };
  const breaker = await redis.make(RedisCircuitBreaker, options);
  await fail(breaker);
  redis.server.freeze();
  await until(async () => (await succeed(breaker), redis.errors.length > 0));

  assert.deepEqual([await succeed(breaker), breaker.state], ["CircuitOpenError", "open"]);
  assert.deepEqual([await breaker.reset(), await succeed(breaker)], [false, "ok"]);
  assert.deepEqual([await breaker.isolate(), await succeed(breaker)], [false, "CircuitOpenError"]);
});

redisTest("a failure that can't be reported counts in the local breaker", async (redis) => {
  const changes = [];
  const breaker = await redis.make(RedisCircuitBreaker, {
    failureThreshold: 2,
    commandTimeout: 500,
    shouldTrip: (error) => error.message === "down",
    onStateChange: (_from, to) => changes.push(to),
  });
  const call = await holding(breaker);
  redis.server.freeze();

  assert.deepEqual([await call.fail(), await fail(breaker)], ["Error", "Error"]);

  assert.deepEqual([await succeed(breaker), changes], ["CircuitOpenError", ["open"]]);
});

redisTest("a pause that Redis doesn't confirm still holds this process back", async (redis) => {
  const limiter = await redis.make(RedisRateLimiter, { limit: 9, interval: 1, commandTimeout: 50 });
  redis.server.freeze();
  assert.deepEqual([await limiter.pause(HOUR), await limiter.tryAcquire()], [false, false]);
});

test(
  "a Redis that is slower than the lease is out",
  onFakeClock(async (clock) => {
    const send = () => delay(200, [1]);
    const options = { name: "test", permits: 1, lease: 100, onOutage: "refuse", onError() {} };
    const semaphore = new RedisSemaphore({ ...options, client: { eval: send, evalSha: send } });
    const run = watch(semaphore.run(assert.fail));
    await clock.runAllAsync();
    assert.match(run.error.cause.message, /within 100 ms, a lease/);
  }),
);

redisTest("the failures of one outage don't count in the next", async (redis) => {
  const breaker = await redis.make(RedisCircuitBreaker, { failureThreshold: 2 });
  const refuseWrites = (yes) => redis.admin.config("SET", "min-replicas-to-write", `${+yes}`);
  for (const outage of [1, 2]) {
    await refuseWrites(true);
    await fail(breaker);
    assert.deepEqual([breaker.state, redis.errors.length], ["closed", outage]);
    await refuseWrites(false);
    await redis.admin.flushall();
    await until(() => breaker.reset());
  }
});

redisTest("in an outage, a circuit whose time has run out admits only its probe", async (redis) => {
  const options = { failureThreshold: 1, openTimeout: 50, probeTimeout: HOUR, commandTimeout: 500 };
  const breaker = await redis.make(RedisCircuitBreaker, options);
  await fail(breaker);
  redis.server.freeze();
  await delay(60);

  const outcomes = await times(5, () => outcomeOf(breaker.run(() => delay(10))));

  assert.deepEqual([count(outcomes, "ok"), breaker.state], [1, "closed"]);
});
