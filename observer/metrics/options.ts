export type { MetricsRegistry } from "./_registry.ts";

/** An observer's counters and gauges. */
export interface Snapshot {
  /** Runs that have their slot, waits between retries included. */
  inFlight: number;
  /** Runs waiting for a slot. */
  pending: number;
  /** Runs that succeeded. */
  successes: number;
  /** Runs that failed, refused ones included. */
  failures: number;
  /** Failed attempts, and refusals in place of an attempt. */
  errors: number;
  /** The errors that were panics. */
  panics: number;
  /** The errors that were timeouts. */
  timeouts: number;
  /** Retries started. */
  retries: number;
  /** Runs that their caller aborted. */
  cancellations: number;
  /** This observer's refusals, of all kinds. */
  rejections: number;
  /** Attempts given up on that still run. */
  abandoned: number;
  /** Hedges started. Only with `hedge`. */
  hedges?: number;
  /** 0 closed, 1 half-open, 2 open. Only with a `circuitBreaker` that has a `state`. */
  circuitState?: number;
}

/** Names a metric in the `metrics` option. */
export type MetricKey =
  | keyof Snapshot
  | "durations"
  | "runSeconds"
  | "queueSeconds"
  | "concurrencyLimit"
  | "retryBudgetTokens"
  | "redisOutage";

/** How an observer's metrics are named and which there are. They are fixed for its life. */
export interface MetricsOptions {
  /** The first part of each name. With no `subsystem` either, the prefix is `sentinel`. */
  readonly namespace?: string | undefined;
  /** The second part of each name. */
  readonly subsystem?: string | undefined;
  /**
   * What the help texts call the tasks.
   * @default {"tasks"}
   */
  readonly description?: string | undefined;
  /** Labels on every series. Observers of one name that differ in their values share a registry. */
  readonly constLabels?: Readonly<Record<string, string>> | undefined;
  /** The upper bounds of the histogram of attempts, in seconds. Without them there is none. */
  readonly durationBuckets?: readonly number[] | undefined;
  /** The same for the histograms of whole runs and of their waits for a slot. */
  readonly runBuckets?: readonly number[] | undefined;
  /**
   * Which metrics to export.
   * @default {all}
   */
  readonly metrics?: readonly MetricKey[] | undefined;
}

/** Options for `register`. */
export interface RegisterOptions {
  /**
   * Takes the place of whatever has the same name and labels there, instead of throwing: for hot
   * reload.
   * @default {false}
   */
  readonly replace?: boolean | undefined;
}
