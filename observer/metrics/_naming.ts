// The options that name metrics, and say which there are.

import * as is from "../../internal/check.ts";
import { OBSERVER_METRICS } from "./_catalog.ts";
import type { Labels } from "./_series.ts";
import type { MetricKey, MetricsOptions } from "./options.ts";

const KEYS = Object.keys(OBSERVER_METRICS) as MetricKey[];

function text(must: string, pattern: RegExp): is.Rule {
  return { ...is.string, must, inRange: (value: string) => pattern.test(value) };
}

const NAME_PART = text("made of letters, digits and underscores", /^\w*$/);
const NAME_START = text("a name that doesn't begin with a digit", /^(?!\d)/);

export const LABEL_NAME: is.Rule = text(
  'a label name (letters, digits and underscores; no digit or "__" first; not "le" or "rejected_by")',
  /^(?!\d|__|le$|rejected_by$)\w+$/,
);

const BUCKETS: is.Rule = {
  must: "a list of seconds ≥ 0 in increasing order",
  isKind: (value) => Array.isArray(value) && [...value].every((n) => typeof n === "number"),
  inRange: (bounds: number[]) => bounds.every((n, i) => i === 0 ? n >= 0 : n > bounds[i - 1]),
};

export const METRICS_RULES: is.Rules<MetricsOptions> = {
  namespace: NAME_PART,
  subsystem: NAME_PART,
  description: is.string,
  constLabels: is.object,
  durationBuckets: BUCKETS,
  runBuckets: BUCKETS,
  metrics: is.listOf(is.oneOf(...KEYS)),
};

/** The metrics options with the defaults filled in. */
export interface Naming extends Pick<MetricsOptions, "namespace" | "subsystem"> {
  /** Absent without a `namespace` or a `subsystem`. */
  readonly name: string | undefined;
  readonly prefix: string;
  readonly otelPrefix: string;
  readonly description: string;
  readonly constLabels: Labels;
  /** The bounds of each histogram that there is. */
  readonly buckets: { readonly [Key in MetricKey]?: readonly number[] };
  readonly keys: readonly MetricKey[];
}

/** Checks what {@linkcode METRICS_RULES} can't, and fills in the defaults. */
export function naming(action: string, options: MetricsOptions): Naming {
  const { namespace, subsystem, constLabels = {}, metrics = KEYS } = options;
  const first = namespace ? "namespace" : "subsystem";
  is.check(action, first, options[first] ?? "", NAME_START);
  const labels = Object.entries(constLabels).map(([name, value]) => {
    is.check(action, "constLabels", name, { ...LABEL_NAME, must: `keyed by ${LABEL_NAME.must}` });
    is.check(action, `constLabels.${name}`, value, is.string);
    return [name, wellFormed(value)];
  });
  const buckets: { [Key in MetricKey]?: readonly number[] } = {};
  const keys = KEYS.filter((key) => {
    if (!metrics.includes(key)) return false;
    if (OBSERVER_METRICS[key].kind !== "histogram") return true;
    const bounds = key === "durations" ? options.durationBuckets : options.runBuckets;
    if (bounds?.length) buckets[key] = bounds.filter(Number.isFinite);
    return key in buckets;
  });
  const parts = [namespace, subsystem].filter(Boolean);
  return {
    namespace,
    subsystem,
    name: parts.join("_") || undefined,
    prefix: parts.join("_") || "sentinel",
    otelPrefix: parts.join(".") || "sentinel",
    description: wellFormed(options.description || "tasks"),
    constLabels: Object.fromEntries(labels),
    buckets,
    keys,
  };
}

/**
 * The text as it arrives in UTF-8, which has no halves of surrogate pairs. Label values that differ
 * only in those must be one series, or the scrape would have it twice.
 */
export function wellFormed(text: string): string {
  return text.replace(/\p{Surrogate}/gu, "\ufffd");
}
