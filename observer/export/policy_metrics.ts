import * as is from "../../internal/check.ts";
import { peekAt } from "../../internal/parts.ts";
import { type Metric, POLICY_FIELDS, policyMetric } from "../metrics/_catalog.ts";
import { Exporter } from "./_exporter.ts";
import { METRICS_RULES, naming, wellFormed } from "../metrics/_naming.ts";
import type { Labels, Series } from "../metrics/_series.ts";
import type { Meter } from "../otel/meter.ts";
import type { MetricsOptions, MetricsRegistry, RegisterOptions } from "../metrics/options.ts";

/** Options for {@linkcode PolicyMetrics}. */
export interface PolicyMetricsOptions
  extends Pick<MetricsOptions, "namespace" | "subsystem" | "constLabels"> {
  /** Anything with a `snapshot()` of numbers, by the value of its `policy` label. */
  readonly policies: Readonly<Record<string, { snapshot(): object }>>;
}

const ACTION = "create PolicyMetrics";
const { namespace, subsystem, constLabels } = METRICS_RULES;
const RULES: is.Rules<PolicyMetricsOptions> = {
  namespace,
  subsystem,
  constLabels,
  policies: is.required({
    must: "an object of policies by name",
    isKind: (value) =>
      is.object.isKind(value) && !is.hasMethods(value, "snapshot") &&
      !is.hasMethods(value, "entries"),
  }),
};
const WITH_SNAPSHOT = is.withMethods("a policy that has state, with a snapshot method", "snapshot");

/**
 * Exports the snapshots of policies, each under its name in the label `policy`. They are read only
 * when the metrics are collected, so a call costs no more for it.
 *
 * ```ts
 * import { Cache, metricsHandler, PolicyMetrics } from "@sentinel-ts/sentinel";
 *
 * const users = new Cache<string>({ ttl: 60_000 });
 * new PolicyMetrics({ namespace: "shop", policies: { users } }).register();
 *
 * await users.get("17", () => "guest");
 * const scrape = await metricsHandler()(new Request("http://localhost/metrics"));
 * console.log(await scrape.text()); // … shop_policy_cache_misses_total{policy="users"} 1 …
 * ```
 */
export class PolicyMetrics {
  readonly #exporter: Exporter;

  /**
   * A policy gets a metric for each number that its snapshot has now.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(options: PolicyMetricsOptions) {
    is.checkOptions(ACTION, options, RULES);
    const names = naming(ACTION, options);
    if (Object.hasOwn(names.constLabels, "policy")) {
      throw new RangeError(
        `Cannot ${ACTION}: "constLabels" must not have "policy", which is taken`,
      );
    }
    this.#exporter = new Exporter(names, POLICY_FIELDS.map(policyMetric));
    const taken = new Set<string>();
    for (const [given, policy] of Object.entries(options.policies)) {
      const name = wellFormed(given);
      if (taken.has(name)) {
        throw new RangeError(`Cannot ${ACTION}: two "policies" have the name ${is.show(name)}`);
      }
      taken.add(name);
      const fields = fieldsOf(`policies.${name}`, policy);
      const series = seriesOf({ ...names.constLabels, policy: name }, policy, fields);
      const source = { constLabels: series.labels, labelNames: [], series: () => [series] };
      this.#exporter.add(source, Array.from(fields.values(), ({ metric }) => metric));
    }
  }

  /** Exports the metrics, by default in prom-client's own registry. A clash throws and adds nothing. */
  register(registry?: MetricsRegistry, options?: RegisterOptions): void {
    this.#exporter.register(registry, options);
  }

  /** Stops exporting the metrics there. */
  unregister(registry?: MetricsRegistry): void {
    this.#exporter.unregister(registry);
  }

  /** Sends the metrics to an OpenTelemetry Meter, until the function that it returns is called. */
  exportTo(meter: Meter): () => void {
    return this.#exporter.exportTo(meter);
  }
}

/** A number in a policy's snapshot. */
interface Field {
  readonly name: string;
  readonly metric: Metric;
}

/** By the key of their metric. */
function fieldsOf(option: string, policy: { snapshot(): object }): Map<string, Field> {
  is.check(ACTION, option, policy, WITH_SNAPSHOT);
  const snapshot = peekAt(policy);
  const numbers = Object.entries(snapshot ?? {}).filter(([, value]) => typeof value === "number");
  is.check(ACTION, `${option}.snapshot()`, snapshot, {
    must: "an object with numbers in it",
    isKind: (value) => is.object.isKind(value) && numbers.length > 0,
  });
  const fields = new Map<string, Field>();
  for (const [name] of numbers) {
    const metric = policyMetric(name);
    const twin = fields.get(metric.key);
    if (twin !== undefined) {
      throw new RangeError(
        `Cannot ${ACTION}: "${twin.name}" and "${name}" of "${option}" would both be ${metric.name}`,
      );
    }
    fields.set(metric.key, { name, metric });
  }
  return fields;
}

function seriesOf(
  labels: Labels,
  policy: { snapshot(): object },
  fields: Map<string, Field>,
): Series {
  return {
    labels: Object.freeze(labels),
    read(key) {
      const { name, metric } = fields.get(key)!;
      const value: unknown = Reflect.get(policy.snapshot(), name);
      if (typeof value !== "number") return undefined;
      // A snapshot has durations in ms, unless the field's name says otherwise.
      return metric.unit === "s" && !/seconds$/i.test(name) ? value / 1_000 : value;
    },
  };
}
