// The metrics that there are.

import type { MetricKey } from "./options.ts";

/** A level can be added up, as runs in flight can. Of a state, the worst stands for all. */
export type Kind = "counter" | "level" | "gauge" | "state" | "histogram";

export interface Metric {
  /** What a series is asked for. */
  readonly key: string;
  readonly kind: Kind;
  /** In Prometheus and in OpenTelemetry, after the prefix. */
  readonly name: string;
  readonly otelName: string;
  readonly unit: string;
  /** `%` stands for the description. */
  readonly help: string;
  /** The label that tells its numbers apart, if it has several. */
  readonly splitBy?: string;
  /** Whether it is left out where the user has a metric of that name. Otherwise that is an error. */
  readonly givesWay?: boolean;
}

type Row = readonly [kind: Kind, name: string, otelName: string, unit: string, help: string];

function metricOf(key: string, [kind, name, otelName, unit, help]: Row): Metric {
  return { key, kind, name, otelName, unit, help };
}

// deno-fmt-ignore
const OBSERVER_ROWS: Record<MetricKey, Row> = {
  inFlight: ["level", "in_flight", "in_flight", "{run}", "Runs of % that have a slot, waits between retries included."],
  pending: ["level", "pending_total", "pending", "{run}", "Runs of % waiting for a slot."],
  successes: ["counter", "successes_total", "successes", "{run}", "Runs of % that succeeded."],
  failures: ["counter", "failures_total", "failures", "{run}", "Runs of % that failed, refused ones included."],
  errors: ["counter", "errors_total", "errors", "{error}", "Attempts at % that failed or were refused."],
  panics: ["counter", "panics_total", "panics", "{error}", "Errors of % that were panics."],
  timeouts: ["counter", "timeouts_total", "timeouts", "{error}", "Errors of % that were timeouts."],
  retries: ["counter", "retries_total", "retries", "{retry}", "Retries of % started."],
  durations: ["histogram", "durations_seconds", "attempt.duration", "s", "Time of each attempt at %, without waits."],
  cancellations: ["counter", "cancellations_total", "cancellations", "{run}", "Runs of % that their caller aborted."],
  rejections: ["counter", "rejections_total", "rejections", "{refusal}", "Refusals of %, by what refused them."],
  abandoned: ["level", "abandoned", "abandoned", "{attempt}", "Attempts at % that were given up on and still run."],
  hedges: ["counter", "hedges_total", "hedges", "{hedge}", "Hedges of % started."],
  circuitState: ["state", "circuit_state", "circuit.state", "", "The circuit of %: 0 closed, 1 half-open, 2 open."],
  concurrencyLimit: ["level", "concurrency_limit", "concurrency.limit", "{run}", "How many of % may run at once."],
  retryBudgetTokens: ["gauge", "retry_budget_tokens", "retry_budget.tokens", "{token}", "Tokens left in the retry budget of %."],
  redisOutage: ["state", "redis_outage", "redis.outage", "", "1 while a policy of % is without Redis, else 0."],
  runSeconds: ["histogram", "run_seconds", "run.duration", "s", "Time of each run of %, as its caller waits it."],
  queueSeconds: ["histogram", "queue_seconds", "queue.duration", "s", "Time that each run of % waited for slots."],
};

/** Programs from before these metrics may have made their own under the same names. */
const GIVING_WAY: readonly string[] = [
  "concurrencyLimit",
  "retryBudgetTokens",
  "redisOutage",
  "runSeconds",
  "queueSeconds",
] satisfies MetricKey[];

export const OBSERVER_METRICS = Object.fromEntries(
  Object.entries(OBSERVER_ROWS).map(([key, row]): [string, Metric] => [key, {
    ...metricOf(key, row),
    ...(key === "rejections" && { splitBy: "rejected_by" }),
    givesWay: GIVING_WAY.includes(key),
  }]),
) as Readonly<Record<MetricKey, Metric>>;

/** By the field of a policy's snapshot. */
// deno-fmt-ignore
const POLICY_ROWS: Record<string, Row> = {
  hits: ["counter", "cache_hits_total", "cache.hits", "{call}", "Calls that a cache answered with a fresh value."],
  misses: ["counter", "cache_misses_total", "cache.misses", "{call}", "Calls for which a cache had no fresh value."],
  stale: ["counter", "cache_stale_total", "cache.stale", "{call}", "Stale values that stood in for a failed load."],
  size: ["level", "cache_size", "cache.size", "{value}", "Values in a cache."],
  calls: ["counter", "calls_total", "calls", "{call}", "Calls that came to a policy."],
  fallbacks: ["counter", "fallbacks_total", "fallbacks", "{call}", "Calls that a fallback answered."],
  hedges: ["counter", "hedges_total", "hedges", "{hedge}", "Hedges that a policy started."],
  injected: ["counter", "chaos_injected_total", "chaos.injected", "{call}", "Calls that Chaos failed or delayed."],
  limit: ["level", "limit", "limit", "{call}", "The calls that a policy allows, at once or in an interval."],
  inFlight: ["level", "in_flight", "in_flight", "{call}", "Calls that hold a permit of a policy."],
  available: ["gauge", "available", "available", "{permit}", "Permits of a shared semaphore that are free."],
  pending: ["level", "pending", "pending", "{call}", "Calls that wait in a policy."],
  admitted: ["counter", "admitted_total", "admitted", "{call}", "Calls that a policy let through."],
  rejections: ["counter", "rejections_total", "rejections", "{call}", "Calls that a policy refused."],
  circuitState: ["state", "circuit_state", "circuit.state", "", "A circuit: 0 closed, 1 half-open, 2 open."],
  openings: ["counter", "circuit_openings_total", "circuit.openings", "{opening}", "Times that a circuit opened."],
  tokens: ["gauge", "retry_budget_tokens", "retry_budget.tokens", "{token}", "Tokens left in a retry budget."],
  capacity: ["gauge", "retry_budget_capacity", "retry_budget.capacity", "{token}", "Tokens in a full retry budget."],
  gap: ["state", "gap_seconds", "gap", "s", "The time that a pacer keeps between calls."],
  baseline: ["state", "baseline_seconds", "baseline", "s", "The latency that an adaptive limiter takes for unloaded."],
  delay: ["state", "hedge_delay_seconds", "hedge.delay", "s", "The time after which a hedge starts."],
  endpoints: ["gauge", "endpoints", "endpoints", "{endpoint}", "Endpoints of a balancer, backups included."],
  ejected: ["gauge", "ejected", "ejected", "{endpoint}", "Endpoints that a balancer has ejected now."],
  ejections: ["counter", "ejections_total", "ejections", "{ejection}", "Times that a balancer ejected an endpoint."],
  keys: ["gauge", "keys", "keys", "{key}", "Keys that have a policy of their own."],
  activeKeys: ["gauge", "active_keys", "active_keys", "{key}", "Keys that have a run under way."],
  keyEvictions: ["counter", "key_evictions_total", "key_evictions", "{key}", "Keys that were forgotten to make room."],
  outage: ["state", "redis_outage", "redis.outage", "", "1 while a policy is without Redis, else 0."],
  outages: ["counter", "redis_outages_total", "redis.outages", "{outage}", "Times that a policy lost Redis."],
  lostLeases: ["counter", "lost_leases_total", "lost_leases", "{lease}", "Permits whose lease in Redis ran out while in use."],
};

/** An observer's snapshot can be exported as a policy's too. It has no histograms. */
const SNAPSHOT_ROWS = new Map(
  Object.entries({ ...OBSERVER_ROWS, ...POLICY_ROWS }).filter(([, [kind]]) => kind !== "histogram"),
);

/** The fields of snapshots that have a metric of their own. */
export const POLICY_FIELDS: readonly string[] = [...SNAPSHOT_ROWS.keys()];

/**
 * The metric for a field of a snapshot. Its name is its key, so that two spellings of a field, in
 * two policies, are one metric.
 */
export function policyMetric(field: string): Metric {
  const wanted = SNAPSHOT_ROWS.get(field)?.[1] ??
    field.replace(/(?<=[a-z\d])[A-Z]/g, "_$&").replace(/\W/g, "_").toLowerCase();
  const row = [...Object.values(POLICY_ROWS), ...SNAPSHOT_ROWS.values()]
    .find(([, name]) => name === wanted) ?? ownRow(wanted);
  const [, name, otelName] = row;
  return {
    ...metricOf(name, row),
    name: `policy_${name}`,
    otelName: `policy.${otelName}`,
    givesWay: true,
  };
}

/** For a field that only a user's policy has. Prometheus keeps `_total` for counters. */
function ownRow(name: string): Row {
  const stem = name.replace(/_total$/, "");
  const help = `The "${name}" of a policy's snapshot.`;
  return [stem === name ? "gauge" : "counter", name, stem, "", help];
}
