import assert from "node:assert/strict";
import { test } from "node:test";
import { Registry } from "prom-client";
import {
  circuit,
  compose,
  Observer,
  PolicyMetrics,
  retry,
  Timeout,
  VecObserver,
} from "../../../mod.ts";
import { RedisCircuitBreaker } from "../../../redis/mod.ts";
import { delay, failWith, hang, onFakeClock } from "../../_helpers.ts";
import { finish, scrape } from "../_books.ts";

const GAUGE = /^sentinel_(concurrency_limit|retry_budget_tokens|redis_outage)/;

/** Registers the observer, and returns what reads those of the three gauges that it has. */
function gaugesOf(observer, registry = new Registry()) {
  observer.register(registry);
  return async () =>
    Object.fromEntries(
      Object.entries(await scrape(registry)).filter(([name]) => GAUGE.test(name))
        .map(([name, value]) => [name.replace("sentinel_", ""), value]),
    );
}

const withSnapshot = (snapshot) => ({ run: (task, given) => compose().run(task, given), snapshot });

test("an observer with none of the features has none of their gauges", async () => {
  const rateLimiter = { limit: 5, interval: 1_000 };
  const observer = new Observer({ maxConcurrency: 0, circuitBreaker: {}, rateLimiter });
  assert.deepEqual(await gaugesOf(observer)(), {});
});

test("concurrency_limit is the lowest of the observer's limits, and follows its config", async () => {
  const observer = new Observer({ maxConcurrency: 8 });
  const gauges = gaugesOf(observer);
  assert.deepEqual(await gauges(), { concurrency_limit: 8 });
  observer.useConfig({ maxConcurrency: 8, semaphore: new circuit.Semaphore(5) });
  assert.deepEqual(await gauges(), { concurrency_limit: 5 });
  observer.useConfig({ maxConcurrency: 3, adaptiveLimiter: { initialLimit: 20 } });
  assert.deepEqual(await gauges(), { concurrency_limit: 3 });
  observer.useConfig({});
  assert.deepEqual(await gauges(), {});
});

test("a later limiter is exported at once, a later maxConcurrency from the next register", async () => {
  const [fixed, adaptive, registry] = [new Observer(), new Observer(), new Registry()];
  const [ofFixed, ofAdaptive] = [gaugesOf(fixed, registry), gaugesOf(adaptive)];
  for (const observer of [fixed, adaptive]) observer.useConfig({ maxConcurrency: 4 });
  assert.deepEqual(await ofFixed(), {});

  fixed.register(registry);
  adaptive.useConfig({ adaptiveLimiter: { initialLimit: 7 } });

  assert.deepEqual(await ofFixed(), { concurrency_limit: 4 });
  assert.deepEqual(await ofAdaptive(), { concurrency_limit: 7 });
});

test(
  "each child of a vector shows its own adaptive limit",
  onFakeClock(async (clock) => {
    const adaptiveLimiter = { initialLimit: 10, queueTimeout: 0 };
    const vector = new VecObserver({ labelNames: ["host"], timeout: 50, adaptiveLimiter });
    const gauges = gaugesOf(vector);
    vector.withLabels("idle");
    const runs = Array.from({ length: 200 }, () => vector.withLabels("hung").tryRun(hang));
    await finish(clock, Promise.all(runs));
    assert.deepEqual(await gauges(), {
      'concurrency_limit{host="idle"}': 10,
      'concurrency_limit{host="hung"}': 1,
    });
  }),
);

test("retry_budget_tokens falls with each retry", async () => {
  const retryBudget = new retry.RetryBudget({ capacity: 20 });
  const observer = new Observer({ maxRetries: 3, retryBudget });
  const gauges = gaugesOf(observer);
  assert.deepEqual(await gauges(), { retry_budget_tokens: 20 });
  await observer.tryRun(failWith(new Error("down")));
  assert.deepEqual(await gauges(), { retry_budget_tokens: 5 });
});

test("redis_outage is 1 while any of its policies is out, wherever that stands", async () => {
  let outage;
  const [fine, shaky] = [withSnapshot(() => ({ outage: 0 })), withSnapshot(() => ({ outage }))];
  const configs = [
    { semaphore: shaky },
    { circuitBreaker: shaky, semaphore: fine },
    { rateLimiter: shaky },
    { policies: [fine, compose(new Timeout(5), compose(shaky))] },
  ];
  for (const config of configs) {
    outage = 0;
    const gauges = gaugesOf(new Observer(config));
    assert.deepEqual(await gauges(), { redis_outage: 0 });
    outage = 1;
    assert.deepEqual(await gauges(), { redis_outage: 1 });
  }
});

test("a user's policy whose snapshot is something else adds no gauge, and breaks nothing", async () => {
  const snapshots = [() => assert.fail(), failWith(new Error("async")), () => ({ limit: "5" })];
  for (const snapshot of snapshots) {
    assert.deepEqual(await gaugesOf(new Observer({ semaphore: withSnapshot(snapshot) }))(), {});
  }
});

test("setting up metrics sends Redis nothing, since the client may not be connected yet", async () => {
  const sent = [];
  const send = (...command) => Promise.reject(sent.push(command));
  const client = { eval: send, evalSha: send };
  const circuitBreaker = new RedisCircuitBreaker({ client, name: "payments" });
  const registry = new Registry();

  new Observer({ circuitBreaker }).register(registry);
  new PolicyMetrics({ policies: { circuitBreaker } }).register(registry);
  await delay(5);

  assert.deepEqual(sent, []);
  assert.ok(registry.getSingleMetric("sentinel_redis_outage"));
  assert.ok(registry.getSingleMetric("sentinel_policy_redis_outage"));
});

test("a gauge is exported only if a policy has its number from the start", () => {
  const registry = new Registry();
  const wordy = withSnapshot(() => ({ limit: "5", outage: false }));
  const observer = new Observer({ semaphore: wordy, circuitBreaker: wordy, policies: [wordy] });
  observer.register(registry);
  const names = registry.getMetricsAsArray().map(({ name }) => name);
  assert.deepEqual(names.filter((name) => GAUGE.test(name) || /circuit/.test(name)), []);
});

test("a snapshot that breaks later leaves the other limits, or no series", async () => {
  let snapshot = () => ({ limit: 2 });
  const semaphore = withSnapshot(() => snapshot());
  const both = [0, 8].map((maxConcurrency) =>
    gaugesOf(new Observer({ semaphore, maxConcurrency }))
  );
  for (snapshot of [() => assert.fail(), () => ({ limit: "2" })]) {
    assert.deepEqual([await both[0](), await both[1]()], [{}, { concurrency_limit: 8 }]);
  }
});

test("a user's breaker has a circuitState while its `state` is one of the three", () => {
  const circuitBreaker = { ...withSnapshot(), state: "closed" };
  const observer = new Observer({ circuitBreaker });
  const numberFor = (state) => {
    circuitBreaker.state = state;
    const snapshot = observer.snapshot();
    return "circuitState" in snapshot ? snapshot.circuitState : "none";
  };
  assert.deepEqual(["closed", "halfOpen", "open", "ajar"].map(numberFor), [0, 1, 2, "none"]);
});
