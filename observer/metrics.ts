import { messageOf } from "../internal/errors.ts";
import { type MetricsRegistry, registryOr } from "./_registry.ts";

export type { MetricsRegistry };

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
export type MetricKey = keyof Snapshot | "durations";

/** How an observer's metrics are named and which there are. They are fixed for its life. */
export interface MetricsOptions {
  /** The first part of each name. With no `subsystem` either, the prefix is `sentinel`. */
  readonly namespace?: string | undefined;
  /** The second part of each name. */
  readonly subsystem?: string | undefined;
  /** What the help texts call the tasks. Default `"tasks"`. */
  readonly description?: string | undefined;
  /** Labels on every series. Observers of one name that differ in their values share a registry. */
  readonly constLabels?: Readonly<Record<string, string>> | undefined;
  /** The histogram's upper bounds, in seconds. Without them there is no histogram. */
  readonly durationBuckets?: readonly number[] | undefined;
  /** Which metrics to export. By default, all. */
  readonly metrics?: readonly MetricKey[] | undefined;
}

/**
 * Makes a handler for `Deno.serve` or `Bun.serve` that answers any request with a scrape of the
 * registry, by default prom-client's own.
 *
 * ```ts
 * import { metricsHandler, Observer } from "@sentinel-ts/sentinel";
 *
 * new Observer({ namespace: "shop" }).register();
 * const response = await metricsHandler()(new Request("http://localhost/metrics"));
 * console.log((await response.text()).includes("shop_successes_total 0")); // true
 * ```
 */
export function metricsHandler(
  registry?: MetricsRegistry,
): (request: Request) => Promise<Response> {
  const source = registryOr("create metrics handler", registry);
  return async () => {
    try {
      const text = await source.metrics();
      return new Response(text, { headers: { "content-type": source.contentType } });
    } catch (error) {
      return new Response(`Cannot collect metrics: ${messageOf(error)}\n`, { status: 500 });
    }
  };
}
