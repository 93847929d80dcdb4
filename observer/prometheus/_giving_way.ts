// A program may have a metric of its own under a name that a later release of Sentinel took. It must
// keep working, so ours gives way.

import type { Metric } from "../metrics/_catalog.ts";
import type { MetricsRegistry } from "../metrics/_registry.ts";
import { isFamily } from "./_family.ts";

/**
 * The names that a metric takes in either text format. A registry knows only the first, but Prometheus would
 * get any of them twice.
 */
function namesOf(name: string, { kind }: Metric): string[] {
  if (kind === "counter") return [name, stemOf(name)];
  return kind === "histogram" ? [name, `${name}_bucket`, `${name}_sum`, `${name}_count`] : [name];
}

function stemOf(name: string): string {
  return name.replace(/_(total|bucket|sum|count)$/, "");
}

/** Whether a metric of the user's takes one of the entry's names. */
export function isOverlapped(
  registry: MetricsRegistry,
  { name, metric }: { name: string; metric: Metric },
): boolean {
  return namesOf(name, metric).some((each) => {
    const found = registry.getSingleMetric(each);
    return found !== undefined && !isFamily(found);
  });
}

const givingWay = new WeakSet<MetricsRegistry>();

/**
 * A program may make its own `concurrency_limit` after `register()` as well as before. prom-client
 * would throw at that, and has no hook for it, so its method is wrapped to take ours out first.
 */
export function giveWayLater(registry: MetricsRegistry): void {
  if (givingWay.has(registry)) return;
  givingWay.add(registry);
  const { registerMetric } = registry;
  Reflect.defineProperty(registry, "registerMetric", {
    configurable: true,
    writable: true,
    value(metric: { readonly name: string }) {
      const { name } = metric;
      for (const ours of isFamily(metric) ? [] : [name, stemOf(name), `${name}_total`]) {
        const found = registry.getSingleMetric(ours);
        if (!isFamily(found) || !found.metric.givesWay) continue;
        if (namesOf(ours, found.metric).includes(name)) registry.removeSingleMetric(ours);
      }
      return registerMetric.call(registry, metric as never);
    },
  });
}
