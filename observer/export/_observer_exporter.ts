import type { Counters, Gauges } from "../metrics/_counters.ts";
import { OBSERVER_METRICS } from "../metrics/_catalog.ts";
import { Exporter } from "./_exporter.ts";
import type { Naming } from "../metrics/_naming.ts";
import type { ResolvedConfig } from "../config/_resolved.ts";
import type { Source } from "../metrics/_series.ts";
import type { MetricKey } from "../metrics/options.ts";

const CATALOG = Object.values(OBSERVER_METRICS);

/** The metrics that exist only from when a config has their feature. */
const CONFIGURED: readonly MetricKey[] = [
  "hedges",
  "circuitState",
  "concurrencyLimit",
  "retryBudgetTokens",
  "redisOutage",
];

/** Exports the counters of an observer, or of a vector's children. */
export class ObserverExporter extends Exporter {
  readonly #source: Source;
  /** The metrics that are wanted, but that no config has had yet. */
  #awaited: readonly MetricKey[];

  constructor(naming: Naming, labelNames: readonly string[], series: () => Iterable<Counters>) {
    super(naming, CATALOG);
    this.#source = { constLabels: naming.constLabels, labelNames, series };
    this.#awaited = naming.keys.filter((key) => CONFIGURED.includes(key));
    this.add(this.#source, metricsOf(naming.keys.filter((key) => !CONFIGURED.includes(key))));
  }

  /** Exports the metrics of this config's features too, where it is exporting already as well. */
  enable(resolved: ResolvedConfig, gauges: Gauges): void {
    const has = this.#awaited.filter((key) => key === "hedges" ? resolved.hedge : key in gauges);
    if (has.length === 0) return;
    // Programs rely on a change of `maxConcurrency` alone adding no series to their scrape.
    const hasLimiter = (resolved.config.semaphore ?? resolved.adaptiveLimiter) !== undefined;
    const atOnce = has.filter((key) => key !== "concurrencyLimit" || hasLimiter);
    this.addNow(this.#source, metricsOf(atOnce));
    this.add(this.#source, metricsOf(has));
    this.#awaited = this.#awaited.filter((key) => !atOnce.includes(key));
  }
}

function metricsOf(keys: readonly MetricKey[]) {
  return keys.map((key) => OBSERVER_METRICS[key]);
}
