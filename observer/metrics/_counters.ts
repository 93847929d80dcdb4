import type { Naming } from "./_naming.ts";
import { Histogram, type Labels, type Reading, type Series } from "./_series.ts";
import type { RejectedBy } from "../hooks.ts";
import type { MetricKey, Snapshot } from "./options.ts";

export type Gauge = () => number | undefined;

/** Only those for which the config has a policy. */
export interface Gauges {
  circuitState?: Gauge;
  concurrencyLimit?: Gauge;
  retryBudgetTokens?: Gauge;
  redisOutage?: Gauge;
}

/** One observer's numbers, in plain fields. Prometheus sees them only when it scrapes. */
export class Counters implements Series {
  readonly labels: Labels;
  readonly durations: Histogram | undefined;
  readonly runSeconds: Histogram | undefined;
  readonly queueSeconds: Histogram | undefined;
  inFlight = 0;
  pending = 0;
  successes = 0;
  failures = 0;
  errors = 0;
  panics = 0;
  timeouts = 0;
  retries = 0;
  cancellations = 0;
  abandoned = 0;
  readonly rejections: Record<RejectedBy, number> = {
    control: 0,
    queue: 0,
    rate_limit: 0,
    circuit: 0,
  };
  /** Absent until hedging is configured. */
  hedges: number | undefined = undefined;
  /** The numbers that the policies of the current config keep. */
  gauges: Gauges = {};

  constructor({ constLabels, buckets }: Naming) {
    this.labels = Object.freeze({ ...constLabels });
    this.durations = buckets.durations && new Histogram(buckets.durations);
    this.runSeconds = buckets.runSeconds && new Histogram(buckets.runSeconds);
    this.queueSeconds = buckets.queueSeconds && new Histogram(buckets.queueSeconds);
  }

  read(key: MetricKey): Reading | undefined {
    return key in this
      ? this[key as Exclude<MetricKey, keyof Gauges>]
      : this.gauges[key as keyof Gauges]?.();
  }

  snapshot(): Snapshot {
    const { hedges } = this;
    const circuitState = this.gauges.circuitState?.();
    return {
      inFlight: this.inFlight,
      pending: this.pending,
      successes: this.successes,
      failures: this.failures,
      errors: this.errors,
      panics: this.panics,
      timeouts: this.timeouts,
      retries: this.retries,
      cancellations: this.cancellations,
      rejections: Object.values(this.rejections).reduce((sum, count) => sum + count),
      abandoned: this.abandoned,
      ...(hedges !== undefined && { hedges }),
      ...(circuitState !== undefined && { circuitState }),
    };
  }
}
