// A Redis that answers, but won't do what a script needs: each is one outage, for as long as it lasts.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../../redis/mod.ts";
import { delay } from "../../_helpers.ts";
import { fail, holding, HOUR, redisTest, succeed, times, until } from "../_harness.ts";

const rate = { limit: 100, interval: HOUR, perKey: true };
const SUBJECTS = [
  [RedisRateLimiter, { ...rate, name: "bucket" }],
  [RedisRateLimiter, { ...rate, name: "window", algorithm: "slidingWindow" }],
  [RedisSemaphore, { name: "semaphore", permits: 100 }],
  [RedisCircuitBreaker, { name: "circuit", failureThreshold: 100, period: HOUR }],
];

async function connectAs(redis, rules) {
  await redis.admin.acl("SETUSER", "app", "reset", "on", "nopass", ...rules.split(/\s+/));
  return redis.open("ioredis", { username: "app", password: "any", enableReadyCheck: false });
}

/** Checks for one outage each, through several pings, which ends with `mend` and not before. */
async function assertOneOutage(redis, subjects, client, cause, mend) {
  const recoveries = [];
  const onRecovery = (ms) => recoveries.push(ms);
  const policies = await Promise.all(
    subjects.map(([Class, options]) => redis.make(Class, { ...options, client, onRecovery })),
  );
  const outages = () =>
    policies.map((policy) => policy.snapshot()).map((s) => [s.outage, s.outages]);
  const call = () => times(policies.length, (i) => fail(policies[i]));
  await call();
  for (let i = 0; i < 7; i++) await delay(50).then(call);
  assert.deepEqual([outages(), recoveries], [policies.map(() => [1, 1]), []]);
  for (const error of redis.errors) assert.match(error.message, cause);

  await mend();

  await until(() => outages().every(([outage]) => outage === 0));
  await call();
  assert.deepEqual(outages(), policies.map(() => [0, 1]));
  assert.deepEqual(recoveries.map((ms) => ms >= 300), policies.map(() => true));
}

const LACKS = [
  ["TIME", "+@read +@write +@scripting", SUBJECTS, /may not run TIME, .* add \+time to its ACL/],
  ["@hash", "+@all -@hash", [SUBJECTS[0], SUBJECTS[3]], /may not run HMGET/],
  ["HSET", "+@all -hset", [SUBJECTS[0]], /may not run HSET/],
  ["ZREMRANGEBYSCORE", "+@all -zremrangebyscore", SUBJECTS, /may not run ZREMRANGEBYSCORE/],
];

for (const [what, rules, subjects, cause] of LACKS) {
  redisTest(
    `a user without ${what} is one outage, whose error names the command`,
    async (redis) => {
      const client = await connectAs(redis, `~* ${rules}`);
      await assertOneOutage(
        redis,
        subjects,
        client,
        cause,
        () => redis.admin.acl("SETUSER", "app", "+@all"),
      );
    },
    ["ioredis"],
  );
}

redisTest("a user who may write only the ping's key is one outage", async (redis) => {
  const client = await connectAs(redis, "~*:ping +@all");
  await assertOneOutage(
    redis,
    SUBJECTS,
    client,
    /NOPERM/,
    () => redis.admin.acl("SETUSER", "app", "~*"),
  );
}, ["ioredis"]);

redisTest("a key of the wrong type is one outage", async (redis) => {
  const keys = [
    "{bucket}:rate:bucket",
    "{window}:rate:costs",
    "{semaphore}:semaphore:waiting",
    "{circuit}:circuit:state",
  ];
  for (const key of keys) await redis.admin.rpush(`sentinel:v1:${key}`, "junk");
  await redis.admin.zadd("sentinel:v1:{semaphore}:semaphore:polling", 1e14, "other");
  await assertOneOutage(redis, SUBJECTS, undefined, /WRONGTYPE/, () => redis.admin.flushall());
});

redisTest("a full Redis is one outage, and nothing more is stored in it", async (redis) => {
  await redis.admin.config("SET", "maxmemory", "1");
  await assertOneOutage(redis, SUBJECTS, undefined, /OOM/, async () => {
    assert.deepEqual(await redis.admin.keys("*"), []);
    await redis.admin.config("SET", "maxmemory", "0");
  });
});

redisTest(
  "a full Redis stores no failure and no adjustment, but renews and frees a lease",
  async (redis) => {
    const spy = await redis.spy();
    const window = await redis.make(...SUBJECTS[1]);
    const breaker = await redis.make(...SUBJECTS[3]);
    const semaphore = await redis.make(RedisSemaphore, {
      ...SUBJECTS[2][1],
      client: spy.client,
      lease: 4_000,
    });
    const [lease, call] = [await holding(semaphore), await holding(breaker)];
    const [key] = await redis.admin.keys("*");
    const expiry = async () => (await redis.admin.zrange(key, 0, 0, "WITHSCORES"))[1];
    await redis.admin.config("SET", "maxmemory", "1");
    const before = await expiry();

    assert.deepEqual([await window.adjust(5), await call.fail()], [false, "Error"]);
    await until(async () => await expiry() > before);
    assert.equal(await lease.end(), "ok");

    await until(() => spy.answered === spy.sent.length);
    assert.equal(await redis.admin.dbsize(), 0);
    assert.deepEqual([semaphore.snapshot().outages, breaker.snapshot().outages], [0, 1]);
  },
);

redisTest("the ACL in the docs is enough for every policy and its ping", async (redis) => {
  const page = readFileSync(new URL("../../../docs/reference/redis.md", import.meta.url), "utf8");
  const client = await connectAs(redis, page.match(/ACL SETUSER \S+ on \S+ ([^`]+?)\s*```/)[1]);
  await redis.admin.config("SET", "min-replicas-to-write", "1");

  await assertOneOutage(
    redis,
    SUBJECTS,
    client,
    /NOREPLICAS/,
    () => redis.admin.config("SET", "min-replicas-to-write", "0"),
  );

  const limiter = await redis.make(RedisRateLimiter, {
    ...SUBJECTS[1][1],
    client,
    onOutage: "refuse",
  });
  assert.equal(await succeed(limiter, { cost: 5 }), "ok");
}, ["ioredis"]);
