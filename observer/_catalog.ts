// The metrics that there are, and the options that name them.

import * as is from "../internal/check.ts";
import type { MetricKey, MetricsOptions } from "./metrics.ts";

export type MetricType = "counter" | "gauge" | "histogram";

/** In a help text, `%` stands for the observer's description. */
export const CATALOG: Record<MetricKey, readonly [name: string, type: MetricType, help: string]> = {
  inFlight: ["in_flight", "gauge", "Runs of % that have a slot, waits between retries included."],
  pending: ["pending_total", "gauge", "Runs of % waiting for a slot."],
  successes: ["successes_total", "counter", "Runs of % that succeeded."],
  failures: ["failures_total", "counter", "Runs of % that failed, refused ones included."],
  errors: ["errors_total", "counter", "Attempts at % that failed or were refused."],
  panics: ["panics_total", "counter", "Errors of % that were panics."],
  timeouts: ["timeouts_total", "counter", "Errors of % that were timeouts."],
  retries: ["retries_total", "counter", "Retries of % started."],
  durations: ["durations_seconds", "histogram", "Time of each attempt at %, without waits."],
  cancellations: ["cancellations_total", "counter", "Runs of % that their caller aborted."],
  rejections: ["rejections_total", "counter", "Refusals of %, by what refused them."],
  abandoned: ["abandoned", "gauge", "Attempts at % that were given up on and still run."],
  hedges: ["hedges_total", "counter", "Hedges of % started."],
  circuitState: ["circuit_state", "gauge", "The circuit of %: 0 closed, 1 half-open, 2 open."],
};

const KEYS = Object.keys(CATALOG) as MetricKey[];

function text(must: string, pattern: RegExp): is.Rule {
  return { ...is.string, must, inRange: (value: string) => pattern.test(value) };
}

const NAME_PART = text("made of letters, digits and underscores", /^\w*$/);
const NAME_START = text("a name that doesn't begin with a digit", /^(?!\d)/);

export const LABEL_NAME: is.Rule = text(
  'a label name (letters, digits and underscores; no digit or "__" first; not "le" or "rejected_by")',
  /^(?!\d|__|le$|rejected_by$)\w+$/,
);

export const METRICS_RULES: is.Rules<MetricsOptions> = {
  namespace: NAME_PART,
  subsystem: NAME_PART,
  description: is.string,
  constLabels: is.object,
  durationBuckets: {
    must: "a list of seconds ≥ 0 in increasing order",
    isKind: (value) => Array.isArray(value) && [...value].every((n) => typeof n === "number"),
    inRange: (bounds: number[]) => bounds.every((n, i) => i === 0 ? n >= 0 : n > bounds[i - 1]),
  },
  metrics: is.listOf(is.oneOf(...KEYS)),
};

/** The metrics options with the defaults filled in. */
export interface Naming {
  readonly prefix: string;
  readonly description: string;
  readonly constLabels: Readonly<Record<string, string>>;
  /** Absent when there is no histogram. */
  readonly buckets: readonly number[] | undefined;
  readonly keys: readonly MetricKey[];
}

/** Checks what {@linkcode METRICS_RULES} can't, and fills in the defaults. */
export function naming(action: string, options: MetricsOptions): Naming {
  const { namespace, subsystem, constLabels = {}, metrics = KEYS } = options;
  const first = namespace ? "namespace" : "subsystem";
  is.check(action, first, options[first] ?? "", NAME_START);
  for (const [name, value] of Object.entries(constLabels)) {
    is.check(action, "constLabels", name, { ...LABEL_NAME, must: `keyed by ${LABEL_NAME.must}` });
    is.check(action, `constLabels.${name}`, value, is.string);
  }
  const isTimed = options.durationBuckets?.length && metrics.includes("durations");
  return {
    prefix: [namespace, subsystem].filter(Boolean).join("_") || "sentinel",
    description: options.description || "tasks",
    constLabels: { ...constLabels },
    buckets: isTimed ? options.durationBuckets!.filter(Number.isFinite) : undefined,
    keys: KEYS.filter((key) => metrics.includes(key) && (key !== "durations" || isTimed)),
  };
}
