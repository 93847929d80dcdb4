import assert from "node:assert/strict";
import { test } from "node:test";
import { Registry } from "prom-client";
import { circuit, compose, Observer, retry, stream } from "../../../mod.ts";
import { delay, failAfter, hang, onFakeClock } from "../../_helpers.ts";
import { finish, scrape } from "../_books.ts";

/** An observer, and what its histograms hold: `[runs, ms of runs, ms in queues]`. */
function timed(options) {
  const registry = new Registry();
  const observer = new Observer({ runBuckets: [0.1, 1], ...options });
  observer.register(registry);
  const times = async () => {
    const samples = await scrape(registry);
    assert.equal(samples.sentinel_queue_seconds_count, samples.sentinel_run_seconds_count);
    const ms = (name) => Math.round(samples[`sentinel_${name}_seconds_sum`] * 1_000);
    return [samples.sentinel_run_seconds_count, ms("run"), ms("queue")];
  };
  return { observer, registry, times };
}

const ONE_AT_A_TIME = {
  "maxConcurrency": () => ({ maxConcurrency: 1 }),
  "a semaphore": () => ({ semaphore: new circuit.Semaphore(1) }),
  "an adaptive limiter": () => ({ adaptiveLimiter: { maxLimit: 1, queueTimeout: 0 } }),
  "a user's semaphore": () => {
    const semaphore = new circuit.Semaphore(1);
    return { semaphore: { run: (task, options) => semaphore.run(task, options) } };
  },
};

for (const [name, limit] of Object.entries(ONE_AT_A_TIME)) {
  test(
    `the wait for ${name} is in both histograms, also when it is given up`,
    onFakeClock(async (clock) => {
      const { observer, times } = timed(limit());
      const caller = new AbortController();
      setTimeout(() => caller.abort(), 30);
      observer.run(() => delay(200));
      observer.tryRun(hang, { signal: caller.signal });
      await finish(clock, observer.run(() => delay(50)));
      assert.deepEqual(await times(), [3, 200 + 30 + 250, 30 + 200]);
    }),
  );
}

test(
  "a run's time has its retries and their waits, which are no queueing",
  onFakeClock(async (clock) => {
    const { observer, registry, times } = timed({
      maxRetries: 2,
      retryStrategy: retry.constant(300),
      adaptiveLimiter: {},
    });
    await finish(clock, observer.run(failAfter(10, new Error("down"))));
    assert.deepEqual(await times(), [1, 630, 0]);
    const samples = await scrape(registry);
    const buckets = (name) =>
      ["0.1", "1", "+Inf"].map((le) => samples[`sentinel_${name}_seconds_bucket{le="${le}"}`]);
    assert.deepEqual([buckets("run"), buckets("queue")], [[0, 1, 1], [1, 1, 1]]);
  }),
);

test(
  "every run that ends is there once, however it ends",
  onFakeClock(async (clock) => {
    const { observer, times } = timed({ maxConcurrency: 1, maxQueue: 1, queueTimeout: 40 });
    observer.tryRun(hang, { timeout: 100 });
    observer.tryRun(hang);
    observer.tryRun(hang);
    await finish(clock, observer.tryRun(hang, { signal: AbortSignal.abort() }));
    await observer.shutdown();
    await observer.tryRun(hang);
    assert.deepEqual(await times(), [5, 140, 40]);
  }),
);

test(
  "a run and its hedge that queue side by side wait that time once",
  onFakeClock(async (clock) => {
    const adaptiveLimiter = new circuit.AdaptiveLimiter({ maxLimit: 2, queueTimeout: 0 });
    const { observer, times } = timed({ adaptiveLimiter, hedge: { delay: 10 } });
    for (let i = 0; i < 2; i++) adaptiveLimiter.run(() => delay(100));
    await finish(clock, observer.run(() => delay(20)));
    assert.deepEqual(await times(), [1, 120, 100]);
  }),
);

test(
  "composed observers each have their own queue",
  onFakeClock(async (clock) => {
    const [outer, inner] = [timed({}), timed({ maxConcurrency: 1 })];
    const both = compose(outer.observer, inner.observer);
    await finish(clock, Promise.all([1, 2].map(() => both.run(() => delay(100)))));
    assert.deepEqual([await outer.times(), await inner.times()], [[2, 300, 0], [2, 300, 100]]);
  }),
);

test(
  "a stream's run lasts to its end",
  onFakeClock(async (clock) => {
    const { observer, times } = timed({});
    const items = stream(observer, async function* () {
      yield await delay(10, "first");
      yield await delay(500, "last");
    });
    const consume = async () => {
      for await (const item of items) assert.ok(item);
    };
    await finish(clock, consume());
    assert.deepEqual(await times(), [1, 510, 0]);
  }),
);

test("the histograms need runBuckets, which are checked, and `metrics` picks among them", () => {
  const names = (options) =>
    timed(options).registry.getMetricsAsArray().map(({ name }) => name).filter((name) =>
      name.endsWith("_seconds")
    );
  assert.deepEqual(names({ runBuckets: undefined }), []);
  assert.deepEqual(names({}), ["sentinel_run_seconds", "sentinel_queue_seconds"]);
  assert.deepEqual(names({ metrics: ["queueSeconds"] }), ["sentinel_queue_seconds"]);
  assert.throws(() => new Observer({ runBuckets: [1, 0.5] }), /"runBuckets" must be/);
});

test(
  "each attempt's stay in the adaptive limiter's queue is added, also one that is refused",
  onFakeClock(async (clock) => {
    const adaptiveLimiter = new circuit.AdaptiveLimiter({ maxLimit: 1, queueTimeout: 50 });
    const { observer, times } = timed({
      adaptiveLimiter,
      maxRetries: 1,
      retryStrategy: retry.constant(100),
    });
    clock.tick(1_000);
    adaptiveLimiter.run(() => delay(30));
    setTimeout(() => adaptiveLimiter.run(() => delay(500)), 100);
    await finish(clock, observer.run(failAfter(10, new Error("down"))));
    assert.deepEqual(await times(), [1, 30 + 10 + 100 + 50, 30 + 50]);
  }),
);

test(
  "a stay ends when its limiter answers or refuses, though the run goes on",
  onFakeClock(async (clock) => {
    for (const answer of [() => delay(30, "cached"), failAfter(30, new Error("refused"))]) {
      const slowly = { run: (task) => task().finally(() => delay(100)) };
      const { observer, times } = timed({ adaptiveLimiter: { run: answer }, rateLimiter: slowly });
      await finish(clock, observer.run(hang));
      assert.deepEqual(await times(), [1, 130, 30]);
    }
  }),
);

test(
  "a hedge that still queues when its run ends has waited until then",
  onFakeClock(async (clock) => {
    const adaptiveLimiter = new circuit.AdaptiveLimiter({ maxLimit: 1, queueTimeout: 0 });
    const hedge = { run: (task) => Promise.race([task(), delay(40)]) };
    const { observer, times } = timed({ adaptiveLimiter, hedge });
    clock.tick(1_000);
    adaptiveLimiter.run(() => delay(100));
    await finish(clock, observer.run(() => "late"));
    assert.deepEqual(await times(), [1, 40, 40]);
  }),
);

test(
  "either histogram counts without the other",
  onFakeClock(async (clock) => {
    for (
      const [key, name, seconds] of [["runSeconds", "run", 0.75], ["queueSeconds", "queue", 0.25]]
    ) {
      const { observer, registry } = timed({ metrics: [key], maxConcurrency: 1 });
      await finish(clock, Promise.all([1, 2].map(() => observer.run(() => delay(250)))));
      assert.equal((await scrape(registry))[`sentinel_${name}_seconds_sum`], seconds);
    }
  }),
);
