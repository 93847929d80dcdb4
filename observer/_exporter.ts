import type { Books } from "./_books.ts";
import { CATALOG, type Naming } from "./_catalog.ts";
import { Family, type Member } from "./_family.ts";
import { type MetricsRegistry, registryOr } from "./_registry.ts";
import type { MetricKey } from "./metrics.ts";

/** Puts the books of an observer, or of a vector's children, into registries. */
export class Exporter implements Member {
  readonly constLabels: Readonly<Record<string, string>>;
  readonly labelNames: readonly string[];
  readonly series: () => Iterable<Books>;
  readonly #naming: Naming;
  /** The metrics exported so far. Those that need configuring join when they are. */
  #keys: readonly MetricKey[];
  #registries: readonly MetricsRegistry[] = [];

  constructor(naming: Naming, labelNames: readonly string[], series: () => Iterable<Books>) {
    this.constLabels = naming.constLabels;
    this.labelNames = labelNames;
    this.series = series;
    this.#naming = naming;
    this.#keys = naming.keys.filter((key) => key !== "hedges" && key !== "circuitState");
  }

  register(given: MetricsRegistry | undefined): void {
    const registry = registryOr("register metrics", given);
    this.#join([registry], this.#keys);
    if (!this.#registries.includes(registry)) this.#registries = [...this.#registries, registry];
  }

  unregister(given: MetricsRegistry | undefined): void {
    const registry = registryOr("unregister metrics", given);
    this.#registries = this.#registries.filter((other) => other !== registry);
    for (const key of this.#keys) {
      const { name, found } = this.#find(registry, key);
      if (found instanceof Family && found.members.delete(this) && found.members.size === 0) {
        registry.removeSingleMetric(name);
      }
    }
  }

  /** Exports these too, in the registries that it is already in as well. */
  enable(wanted: readonly MetricKey[]): void {
    const keys = wanted.filter((key) =>
      this.#naming.keys.includes(key) && !this.#keys.includes(key)
    );
    if (keys.length === 0) return;
    this.#join(this.#registries.filter((registry) => !this.#wasCleared(registry)), keys);
    this.#keys = [...this.#keys, ...keys];
  }

  #wasCleared(registry: MetricsRegistry): boolean {
    return this.#keys.length > 0 && this.#keys.every((key) => !this.#find(registry, key).found);
  }

  /** All or nothing: every clash is looked for before anything is added. */
  #join(registries: readonly MetricsRegistry[], keys: readonly MetricKey[]): void {
    const places = registries.flatMap((registry) =>
      keys.map((key) => ({ registry, key, ...this.#find(registry, key) }))
    );
    for (const { key, name, found } of places) {
      const clash = found === undefined ? undefined : this.#clash(key, found);
      if (clash) {
        throw new Error(`Cannot register metrics: "${name}" is already registered ${clash}`);
      }
    }
    for (const { registry, key, name, found } of places) {
      const family = found as Family | undefined ?? new Family(key, name, this.#naming.description);
      family.members.add(this);
      if (found === undefined) registry.registerMetric(family as never);
    }
  }

  #find(registry: MetricsRegistry, key: MetricKey): { name: string; found: unknown } {
    const name = `${this.#naming.prefix}_${CATALOG[key][0]}`;
    const found = registry.getSingleMetric(name);
    if (found !== undefined) return { name, found };
    // A registry merged from OpenMetrics ones knows a counter by its rewritten name.
    const short = name.replace(/_total$/, "");
    const rewritten = registry.getSingleMetric(short);
    return rewritten instanceof Family && rewritten.key === key
      ? { name: short, found: rewritten }
      : { name, found };
  }

  #clash(key: MetricKey, found: unknown): string | undefined {
    if (!(found instanceof Family) || found.key !== key) return "by something else";
    const labels = Object.entries(this.constLabels);
    for (const other of found.members) {
      if (other === this) continue;
      if (shapeOf(other) !== shapeOf(this)) return `with other label names: ${shapeOf(other)}`;
      if (labels.every(([name, value]) => other.constLabels[name] === value)) {
        return "by an observer with the same labels; give each its own subsystem or constLabels";
      }
    }
    return undefined;
  }
}

function shapeOf({ constLabels, labelNames }: Member): string {
  return `constLabels [${Object.keys(constLabels).sort()}], labelNames [${[...labelNames].sort()}]`;
}
