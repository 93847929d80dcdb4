// Each metric as the manual lists it. Dashboards and alerts are written against these.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Gauge, Registry } from "prom-client";
import { compose, Observer, PolicyMetrics, retry } from "../../../observer/mod.ts";
import { fakeMeter } from "../_books.ts";

/** The type in Prometheus, how a cluster joins its workers, and OpenTelemetry's instrument. */
const COUNTER = ["counter", "sum", "ObservableCounter"];
const LEVEL = ["gauge", "sum", "ObservableUpDownCounter"];
const GAUGE = ["gauge", "sum", "ObservableGauge"];
const STATE = ["gauge", "max", "ObservableGauge"];
const HISTOGRAM = ["histogram", "sum", "Histogram"];

// By key: the kind, the names in Prometheus and in OpenTelemetry, the unit, and what the help says.
// deno-fmt-ignore
const OF_OBSERVERS = {
  inFlight: [LEVEL, "in_flight", "in_flight", "{run}", /have a slot/],
  pending: [LEVEL, "pending_total", "pending", "{run}", /waiting for a slot/],
  successes: [COUNTER, "successes_total", "successes", "{run}", /Runs .* succeeded/],
  failures: [COUNTER, "failures_total", "failures", "{run}", /Runs .* failed/],
  cancellations: [COUNTER, "cancellations_total", "cancellations", "{run}", /caller aborted/],
  errors: [COUNTER, "errors_total", "errors", "{error}", /Attempts .* failed/],
  panics: [COUNTER, "panics_total", "panics", "{error}", /were panics/],
  timeouts: [COUNTER, "timeouts_total", "timeouts", "{error}", /were timeouts/],
  retries: [COUNTER, "retries_total", "retries", "{retry}", /Retries/],
  rejections: [COUNTER, "rejections_total", "rejections", "{refusal}", /Refusals/],
  abandoned: [LEVEL, "abandoned", "abandoned", "{attempt}", /given up on/],
  durations: [HISTOGRAM, "durations_seconds", "attempt.duration", "s", /each attempt/],
  hedges: [COUNTER, "hedges_total", "hedges", "{hedge}", /Hedges/],
  circuitState: [STATE, "circuit_state", "circuit.state", "", /0 closed, 1 half-open, 2 open/],
};

// deno-fmt-ignore
const GIVING_WAY = {
  runSeconds: [HISTOGRAM, "run_seconds", "run.duration", "s", /caller waits/],
  queueSeconds: [HISTOGRAM, "queue_seconds", "queue.duration", "s", /waited for slots/],
  concurrencyLimit: [LEVEL, "concurrency_limit", "concurrency.limit", "{run}", /at once/],
  retryBudgetTokens: [GAUGE, "retry_budget_tokens", "retry_budget.tokens", "{token}", /Tokens left/],
  redisOutage: [STATE, "redis_outage", "redis.outage", "", /without Redis/],
};

// By the field of a snapshot.
// deno-fmt-ignore
const OF_POLICIES = {
  hits: [COUNTER, "cache_hits_total", "cache.hits", "{call}", /with a fresh value/],
  misses: [COUNTER, "cache_misses_total", "cache.misses", "{call}", /no fresh value/],
  stale: [COUNTER, "cache_stale_total", "cache.stale", "{call}", /Stale values/],
  size: [LEVEL, "cache_size", "cache.size", "{value}", /in a cache/],
  calls: [COUNTER, "calls_total", "calls", "{call}", /came to a policy/],
  fallbacks: [COUNTER, "fallbacks_total", "fallbacks", "{call}", /fallback answered/],
  delay: [STATE, "hedge_delay_seconds", "hedge.delay", "s", /a hedge starts/],
  hedges: [COUNTER, "hedges_total", "hedges", "{hedge}", /Hedges that a policy/],
  injected: [COUNTER, "chaos_injected_total", "chaos.injected", "{call}", /Chaos/],
  limit: [LEVEL, "limit", "limit", "{call}", /a policy allows/],
  inFlight: [LEVEL, "in_flight", "in_flight", "{call}", /hold a permit/],
  pending: [LEVEL, "pending", "pending", "{call}", /wait in a policy/],
  rejections: [COUNTER, "rejections_total", "rejections", "{call}", /refused/],
  available: [GAUGE, "available", "available", "{permit}", /are free/],
  admitted: [COUNTER, "admitted_total", "admitted", "{call}", /let through/],
  circuitState: [STATE, "circuit_state", "circuit.state", "", /0 closed, 1 half-open, 2 open/],
  openings: [COUNTER, "circuit_openings_total", "circuit.openings", "{opening}", /opened/],
  tokens: [GAUGE, "retry_budget_tokens", "retry_budget.tokens", "{token}", /Tokens left in a/],
  capacity: [GAUGE, "retry_budget_capacity", "retry_budget.capacity", "{token}", /full retry budget/],
  gap: [STATE, "gap_seconds", "gap", "s", /between calls/],
  outage: [STATE, "redis_outage", "redis.outage", "", /a policy is without Redis/],
  outages: [COUNTER, "redis_outages_total", "redis.outages", "{outage}", /lost Redis/],
  lostLeases: [COUNTER, "lost_leases_total", "lost_leases", "{lease}", /lease in Redis ran out/],
  // An observer's own fields, and then a user's.
  successes: [COUNTER, "successes_total", "successes", "{run}", /Runs of tasks that succeeded/],
  runSeconds: [GAUGE, "run_seconds", "run_seconds", "", /"run_seconds"/],
  openSockets: [GAUGE, "open_sockets", "open_sockets", "", /"open_sockets"/],
  sentTotal: [COUNTER, "sent_total", "sent", "", /"sent_total"/],
  sentTotalBytes: [GAUGE, "sent_total_bytes", "sent_total_bytes", "", /"sent_total_bytes"/],
  p99RTT: [GAUGE, "p99_rtt", "p99_rtt", "", /"p99_rtt"/],
};

const withEverything = (key) =>
  new Observer({
    metrics: [key],
    description: "payments",
    durationBuckets: [1],
    runBuckets: [1],
    maxConcurrency: 1,
    circuitBreaker: {},
    hedge: { delay: 1 },
    retryBudget: new retry.RetryBudget(),
    policies: [{ run: (task) => compose().run(task), snapshot: () => ({ outage: 0 }) }],
  });

/** Asserts that `source` has one metric, which is as `row` says, and returns it. */
async function assertMetric(source, prefix, [kind, name, otelName, unit, help]) {
  const [registry, meter] = [new Registry(), fakeMeter()];
  source.register(registry);
  source.exportTo(meter);
  const [metric, ...others] = await registry.getMetricsAsJSON();
  const [instrument, ...more] = meter.instruments;

  assert.deepEqual([others, more], [[], []]);
  assert.deepEqual([metric.type, metric.aggregator, instrument.kind], kind);
  assert.equal(metric.name, [...prefix, name].join("_"));
  assert.equal(instrument.name, [...prefix, otelName].join("."));
  assert.deepEqual([instrument.unit, instrument.description], [unit, metric.help]);
  assert.match(metric.help, help);
  return metric;
}

for (const [key, row] of Object.entries({ ...OF_OBSERVERS, ...GIVING_WAY })) {
  test(`an observer's ${key} is exported as the manual says`, async () => {
    const { help } = await assertMetric(withEverything(key), ["sentinel"], row);
    assert.match(help, / payments\b/);
  });

  const givesWay = key in GIVING_WAY;
  test(`an observer's ${key} ${givesWay ? "gives way to" : "clashes with"} a user's metric`, () => {
    const [registry, name] = [new Registry(), `sentinel_${row[1]}`];
    const own = new Gauge({ name, help: "h", registers: [registry] });
    const register = () => withEverything(key).register(registry);
    if (givesWay) register();
    else assert.throws(register, /already registered by something else/);
    assert.deepEqual(registry.getMetricsAsArray(), [own]);
  });
}

for (const [field, row] of Object.entries(OF_POLICIES)) {
  test(`a policy's ${field} is exported as the manual says`, async () => {
    const source = new PolicyMetrics({ policies: { p: { snapshot: () => ({ [field]: 250 }) } } });
    const { values } = await assertMetric(source, ["sentinel", "policy"], row);
    assert.deepEqual(values, [{ value: row[3] === "s" ? 0.25 : 250, labels: { policy: "p" } }]);
  });
}

test("only rejections are told apart by a label", async () => {
  const registry = new Registry();
  new Observer({ metrics: ["rejections", "durations"], durationBuckets: [1] }).register(registry);
  const [durations, rejections] = await registry.getMetricsAsJSON();
  assert.deepEqual(
    rejections.values.map(({ labels }) => labels),
    ["control", "queue", "rate_limit", "circuit"].map((rejected_by) => ({ rejected_by })),
  );
  assert.deepEqual(durations.values, [
    { value: 0, labels: { le: 1 }, metricName: "sentinel_durations_seconds_bucket" },
    { value: 0, labels: { le: "+Inf" }, metricName: "sentinel_durations_seconds_bucket" },
    { value: 0, labels: {}, metricName: "sentinel_durations_seconds_sum" },
    { value: 0, labels: {}, metricName: "sentinel_durations_seconds_count" },
  ]);
});
