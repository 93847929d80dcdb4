import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import * as successor from "@prometheus-io/client";
import * as promClient from "prom-client";
import {
  Cache,
  Chaos,
  circuit,
  Fallback,
  Observer,
  PerKey,
  PolicyMetrics,
  retry,
  VecObserver,
} from "../../mod.ts";
import { RedisCircuitBreaker, RedisRateLimiter, RedisSemaphore } from "../../redis/mod.ts";
import { failWith } from "../_helpers.ts";
import { example, needs, promtool, readExample } from "./_prometheus.ts";

const redis = {
  client: { eval: failWith(new Error("no Redis")), evalSha: failWith(new Error("no Redis")) },
  name: "test",
  onError() {},
};

const EVERY_METRIC = {
  durationBuckets: [0.1, 1],
  runBuckets: [0.1, 1],
  circuitBreaker: {},
  hedge: { delay: 1_000 },
  adaptiveLimiter: {},
  retryBudget: new retry.RetryBudget(),
};

const everyPolicy = () => ({
  cache: new Cache({ ttl: 1 }),
  fallback: new Fallback(() => null),
  semaphore: new circuit.Semaphore(1),
  shared: new circuit.SharedSemaphore(1),
  adaptive: new circuit.AdaptiveLimiter(),
  rate: new circuit.RateLimiter({ limit: 1, interval: 1 }),
  breaker: new circuit.CircuitBreaker(),
  balancer: new circuit.Balancer(["a"]),
  perKey: new PerKey(() => new circuit.Semaphore(1)),
  pacer: new circuit.Pacer({ minWait: 1 }),
  budget: new retry.RetryBudget(),
  hedge: new retry.Hedge({ delay: 1 }),
  chaos: new Chaos({ rate: 0, latency: 1 }),
  redisRate: new RedisRateLimiter({ ...redis, limit: 9, interval: 1_000 }),
  redisSemaphore: new RedisSemaphore({ ...redis, permits: 1 }),
  redisBreaker: new RedisCircuitBreaker(redis),
});

// The gauge keeps the name it has in go-sentinel.
const onlyComplaint = (prefix) =>
  `${prefix}_pending_total non-counter metrics should not have "_total" suffix`;

for (const [name, { Registry }] of [["prom-client", promClient], ["its successor", successor]]) {
  test(`promtool faults only the name pending_total in ${name}`, needs("promtool"), async () => {
    const registry = new Registry();
    const policies = everyPolicy();
    const observer = new Observer({ ...EVERY_METRIC, rateLimiter: policies.redisRate });
    new PolicyMetrics({ policies }).register(registry);
    observer.register(registry);
    await observer.run(() => "done");
    await observer.tryRun(failWith(new Error("down")));

    const { output } = promtool(["check", "metrics"], await registry.metrics());

    assert.equal(output, onlyComplaint("sentinel"));
    assert.doesNotMatch(
      await registry.metrics(),
      /of a policy's snapshot/,
      "a field has no metric",
    );
  });

  test(`promtool reads any text in labels and help from ${name}`, needs("promtool"), async () => {
    const text = 'a "quoted" back\\slash,\nand ünïcödé {}';
    const registry = new Registry();
    const vector = new VecObserver({
      ...EVERY_METRIC,
      namespace: "shop",
      description: text,
      constLabels: { region: text },
      labelNames: ["host"],
    });
    vector.register(registry);
    for (const host of [text, "", "db"]) await vector.withLabels(host).run(() => "done");

    const { output } = promtool(["check", "metrics"], await registry.metrics());

    assert.equal(output, onlyComplaint("shop"));
  });
}

test("the example configuration and its rules are valid", needs("promtool"), () => {
  const { status, output } = promtool(["check", "config", example("prometheus.yml")]);
  assert.equal(status, 0, output);
});

test("the alerts pass their own tests", needs("promtool"), () => {
  const { status, output } = promtool(["test", "rules", example("alerts_test.yml")]);
  assert.equal(status, 0, output);
});

test("every alert has a test", () => {
  const namesIn = (file, pattern) => new Set(readFileSync(example(file), "utf8").match(pattern));
  const alerts = namesIn("alerts.yml", /(?<=alert: )\w+/g);

  assert.notEqual(alerts.size, 0);
  assert.deepEqual(namesIn("alerts_test.yml", /(?<=alertname: )\w+/g), alerts);
});

test("every alert has its lines in the docs", () => {
  const page = readFileSync(example("../../docs/reference/monitoring.md"), "utf8");
  const alerts = readExample("alerts.yml").match(/(?<=alert: )\w+/g);
  assert.deepEqual(page.match(/(?<=^### )Sentinel\w+/gm), alerts);
});

test("the rules and the dashboard agree on the labels of a replica", () => {
  const lists = readExample("alerts.yml").match(/(?<=without \()[^)]+/g);
  const { templating } = JSON.parse(readExample("dashboard.json"));
  const { query } = templating.list.find(({ name }) => name === "replica");
  for (const list of lists) assert.deepEqual(list.match(/\w+/g), query.split(", "));
});

/** Has promtool check that this many alerts of a name fire after 15 minutes of these series. */
function assertFiring(prefixes, series, alert, count) {
  const folder = mkdtempSync(join(tmpdir(), "sentinel-rules-"));
  for (const prefix of prefixes) {
    writeFileSync(join(folder, prefix), readExample("alerts.yml").replaceAll("sentinel_", prefix));
  }
  const expr = `count(ALERTS{alertname="${alert}",alertstate="firing"})`;
  const tests = [{
    interval: "1m",
    input_series: series.map(([series, values]) => ({ series, values })),
    promql_expr_test: [{ expr, eval_time: "15m", exp_samples: [{ labels: "{}", value: count }] }],
  }];
  writeFileSync(join(folder, "test.yml"), JSON.stringify({ rule_files: prefixes, tests }));
  const { status, output } = promtool(["test", "rules", join(folder, "test.yml")]);
  rmSync(folder, { recursive: true });
  assert.equal(status, 0, output);
}

test("twenty pods that each fail five runs a minute fire one alert", needs("promtool"), () => {
  const series = Array.from({ length: 20 }, (_, i) => `{job="api",instance="${i}",pod="api-${i}"}`)
    .flatMap((pod) => [
      [`sentinel_successes_total${pod}`, "0+0x20"],
      [`sentinel_failures_total${pod}`, "0+5x20"],
    ]);
  assertFiring(["sentinel_"], series, "SentinelHighFailureRatio", 1);
});

test("the rules for two prefixes fire an alert each", needs("promtool"), () => {
  const prefixes = ["shop_", "billing_"];
  const series = prefixes.map((
    prefix,
  ) => [`${prefix}circuit_state{job="api",instance="a"}`, "2+0x20"]);
  assertFiring(prefixes, series, "SentinelCircuitOpen", 2);
});
