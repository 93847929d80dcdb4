import * as is from "../../internal/check.ts";

/** A registry of prom-client or of `@prometheus-io/client`. */
export interface MetricsRegistry {
  /** The media type of what `metrics` gives. */
  readonly contentType: string;
  /** The text of a scrape. */
  metrics(): Promise<string>;
  /** Adds a metric. */
  registerMetric(metric: never): void;
  /** Finds a metric. */
  getSingleMetric(name: string): unknown;
  /** Removes a metric. */
  removeSingleMetric(name: string): void;
}

const REGISTRY = is.withMethods(
  "a prom-client Registry",
  "metrics",
  "registerMetric",
  "getSingleMetric",
  "removeSingleMetric",
);

/** prom-client's own, once the root entry has loaded it. */
let defaultRegistry: MetricsRegistry | undefined;

export function setDefaultRegistry(registry: MetricsRegistry): void {
  defaultRegistry = registry;
}

/** The registry given, checked, or else the default. */
export function registryOr(action: string, registry = defaultRegistry): MetricsRegistry {
  if (registry === undefined) {
    throw new TypeError(
      `Cannot ${action}: "registry" must be given, since "@sentinel-ts/sentinel/observer" doesn't ` +
        `load prom-client; pass a Registry, or import from "@sentinel-ts/sentinel"`,
    );
  }
  is.check(action, "registry", registry, REGISTRY);
  return registry;
}
