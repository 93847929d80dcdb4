// Which names an observer takes in a registry, and which it leaves to others.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Gauge, Registry } from "prom-client";
import { Fallback, Observer, PolicyMetrics, VecObserver } from "../../../observer/mod.ts";
import { scrape } from "../_books.ts";

const ok = () => "ok";
const replace = { replace: true };
const gauge = (registry, name) => new Gauge({ name, help: "h", registers: [registry] });
const namesIn = (registry) => registry.getMetricsAsArray().map(({ name }) => name).sort();

function registered(options, registry = new Registry()) {
  const observer = new Observer(options);
  observer.register(registry);
  return { observer, registry };
}

// One of ours, the names of a user's that it gives way to, and some that it doesn't.
const NEIGHBOURS = [
  [
    "sentinel_run_seconds",
    () => new Observer({ runBuckets: [1], metrics: ["runSeconds"] }),
    (name) => [name, `${name}_bucket`, `${name}_sum`, `${name}_count`],
    (name) => [`${name}_total`, `${name}_sum_of`, "sentinel_run_sum_seconds"],
  ],
  [
    "sentinel_concurrency_limit",
    () => new Observer({ maxConcurrency: 1, metrics: ["concurrencyLimit"] }),
    (name) => [name],
    (name) => [`${name}_total`, `${name}_count`],
  ],
  [
    "sentinel_policy_total_count_total",
    () => new PolicyMetrics({ policies: { p: { snapshot: () => ({ totalCountTotal: 1 }) } } }),
    (name) => [name, "sentinel_policy_total_count"],
    (name) => [`${name}_sum`, "sentinel_policy_count_total"],
  ],
];

for (const [ours, make, overlapping, apart] of NEIGHBOURS) {
  for (const when of ["before", "after"]) {
    test(`${ours} gives way only to a name that it would repeat, made ${when} it`, () => {
      const namesBeside = (theirs) => {
        const registry = new Registry();
        if (when === "before") gauge(registry, theirs);
        make().register(registry);
        if (when === "after") gauge(registry, theirs);
        assert.ok(registry.getSingleMetric(theirs) instanceof Gauge);
        return namesIn(registry);
      };
      for (const name of overlapping(ours)) assert.deepEqual(namesBeside(name), [name]);
      for (const name of apart(ours)) assert.deepEqual(namesBeside(name), [name, ours].sort());
    });
  }
}

test("a counter that doesn't give way stands beside a user's metric of its stem", async () => {
  const registry = new Registry();
  gauge(registry, "sentinel_errors");
  const { observer } = registered({ metrics: ["errors"] }, registry);
  assert.deepEqual(await scrape(registry), { sentinel_errors: 0, sentinel_errors_total: 0 });
  observer.unregister(registry);
  assert.deepEqual(namesIn(registry), ["sentinel_errors"]);
});

test("registerMetric is wrapped only for a metric that gives way, once, and stays replaceable", () => {
  const { registry } = registered({});
  assert.equal(registry.registerMetric, Registry.prototype.registerMetric);
  registered({ namespace: "a", maxConcurrency: 1 }, registry);
  const wrapped = registry.registerMetric;
  registered({ namespace: "b", maxConcurrency: 1 }, registry);
  assert.equal(registry.registerMetric, wrapped);

  registry.registerMetric = ok;
  delete registry.registerMetric;

  assert.equal(registry.registerMetric, Registry.prototype.registerMetric);
});

test("two of Sentinel's metrics don't give way to each other", () => {
  const policies = (snapshot) =>
    new PolicyMetrics({ policies: { p: { snapshot: () => snapshot } } });
  for (const order of [[{ sent: 1 }, { sentTotal: 1 }], [{ sentTotal: 1 }, { sent: 1 }]]) {
    const registry = new Registry();
    for (const snapshot of order) policies(snapshot).register(registry);
    assert.deepEqual(namesIn(registry), ["sentinel_policy_sent", "sentinel_policy_sent_total"]);
  }
});

test("an observer and a policy whose names meet don't share a metric", () => {
  const registry = new Registry();
  const policies = { p: { snapshot: () => ({ inFlight: 1 }) } };
  new PolicyMetrics({ namespace: "shop", policies }).register(registry);
  const options = { namespace: "shop", subsystem: "policy", constLabels: { policy: "q" } };
  assert.throws(() => registered(options, registry), /"shop_policy_in_flight" .* something else/);
});

test("a clash says which labels are there, and how to get round it", () => {
  const registry = new Registry();
  const vector = (labelNames, constLabels) => new VecObserver({ labelNames, constLabels });
  vector(["op", "host"], { zone: "eu", team: "a" }).register(registry);
  assert.throws(
    () => vector(["op"], { zone: "eu", team: "a" }).register(registry),
    /other label names: constLabels \[team,zone\], labelNames \[host,op\]$/,
  );
  assert.throws(
    () => vector(["host", "op"], { team: "a", zone: "eu" }).register(registry),
    /same labels; give each its own subsystem or constLabels, or register with \{ replace: true \}/,
  );
});

test("an observer and a policy have no labels that vary", () => {
  const { registry } = registered({});
  new PolicyMetrics({ policies: { p: new Fallback(ok) } }).register(registry);
  const vector = new VecObserver({ labelNames: ["op"] });
  const zoned = new PolicyMetrics({
    constLabels: { zone: "eu" },
    policies: { p: new Fallback(ok) },
  });
  assert.throws(() => vector.register(registry), /constLabels \[\], labelNames \[\]$/);
  assert.throws(() => zoned.register(registry), /constLabels \[policy\], labelNames \[\]$/);
});

test("replace puts none aside that has other labels, or is the same observer", async () => {
  const { observer, registry } = registered({ constLabels: { team: "a" }, metrics: ["successes"] });
  await observer.run(ok);
  registry.resetMetrics();

  observer.register(registry, replace);
  const zoned = new Observer({ constLabels: { zone: "eu" } });

  assert.throws(() => zoned.register(registry, replace), /other label names/);
  assert.deepEqual(await scrape(registry), { 'sentinel_successes_total{team="a"}': 0 });
});

test("replace finds a PolicyMetrics by a user's own field, and by a field that it lacks", async () => {
  for (const [old, fresh] of [[{ sockets: 1 }, { sockets: 2 }], [{ size: 1 }, { sockets: 2 }]]) {
    const registry = new Registry();
    for (const snapshot of [old, fresh]) {
      new PolicyMetrics({ policies: { p: { snapshot: () => snapshot } } }).register(
        registry,
        replace,
      );
    }
    assert.deepEqual(await scrape(registry), { 'sentinel_policy_sockets{policy="p"}': 2 });
  }
});

test("a later feature's metric goes to the registries that the observer is still in", () => {
  const observer = new Observer({
    constLabels: { team: "a" },
    metrics: ["errors", "retries", "hedges"],
  });
  const [kept, trimmed, left] = [new Registry(), new Registry(), new Registry()];
  for (const registry of [kept, trimmed, left]) observer.register(registry);
  registered({ constLabels: { team: "b" }, metrics: ["errors"] }, left);
  observer.unregister(left);
  trimmed.removeSingleMetric("sentinel_errors_total");

  observer.useConfig({ hedge: { delay: 1 } });

  const hasHedges = (registry) => namesIn(registry).includes("sentinel_hedges_total");
  assert.deepEqual([kept, trimmed, left].map(hasHedges), [true, true, false]);
});

test("features that come one at a time each get their metric, once", () => {
  const { observer, registry } = registered({ metrics: ["errors", "hedges", "circuitState"] });
  observer.useConfig({ hedge: { delay: 1 } });
  registry.removeSingleMetric("sentinel_hedges_total");
  observer.useConfig({ hedge: { delay: 1 }, circuitBreaker: {} });
  assert.deepEqual(namesIn(registry), ["sentinel_circuit_state", "sentinel_errors_total"]);
});

test("a counter is found in a merged OpenMetrics registry, whatever its prefix", async () => {
  const registry = new Registry(Registry.OPENMETRICS_CONTENT_TYPE);
  const { observer } = registered({ namespace: "grand_total", metrics: ["errors"] }, registry);
  await registry.metrics();
  const merged = Registry.merge([registry]);
  observer.unregister(merged);
  assert.deepEqual(namesIn(merged), []);
});

test("resetMetrics passes over a child that lacks the metric", async () => {
  const registry = new Registry();
  const vector = new VecObserver({ labelNames: ["host"], metrics: ["hedges"] });
  vector.register(registry);
  vector.withLabels("plain");
  vector.withLabels("hedged").useConfig({ hedge: { delay: 1 } });
  registry.resetMetrics();
  assert.deepEqual(await scrape(registry), { 'sentinel_hedges_total{host="hedged"}': 0 });
});

test("without replace, observers of one name that export different metrics stand side by side", () => {
  const { registry } = registered({ metrics: ["errors"] });
  registered({ metrics: ["retries"] }, registry);
  assert.deepEqual(namesIn(registry), ["sentinel_errors_total", "sentinel_retries_total"]);
});
