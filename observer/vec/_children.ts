import type { Counters } from "../metrics/_counters.ts";
import { gaugesOf } from "../run/_gauges.ts";
import type { Naming } from "../metrics/_naming.ts";
import { ObserverExporter } from "../export/_observer_exporter.ts";
import { ResolvedConfig } from "../run/_resolved_config.ts";
import type { ObserverConfig } from "../config.ts";
import { ChildOptions, countersOf, Observer, type ShutdownOptions } from "../observer.ts";

const OVERFLOW = "__overflow__";

/** A map for each label in turn, so that a look-up builds no key and no two sets of values collide. */
type Index = Map<string, Index | Observer>;

/** The observers of a vector, which all its curried views share. */
export class Children {
  readonly labelNames: readonly string[];
  readonly exporter: ObserverExporter;
  readonly #naming: Naming;
  readonly #config: ObserverConfig;
  readonly #maxSeries: number;
  readonly #index: Index = new Map();
  readonly #exported = new Map<Observer, Counters>();
  /** Children that were removed but may still be in use, for a shutdown to reach. */
  readonly #retired = new Set<Pick<WeakRef<Observer>, "deref">>();
  /** A run holds its observer's counters but not the observer, which must live as long as they do. */
  readonly #keptByCounters = new WeakMap<Counters, Observer>();
  /** Absent on workerd before its compatibility date of May 2025, where they are kept for good. */
  readonly #collected = typeof FinalizationRegistry === "function"
    ? new FinalizationRegistry<Pick<WeakRef<Observer>, "deref">>((ref) => this.#retired.delete(ref))
    : undefined;
  #hasWarned = false;
  #isShutDown = false;

  constructor(labelNames: string[], maxSeries: number, naming: Naming, config: ObserverConfig) {
    this.labelNames = labelNames;
    this.exporter = new ObserverExporter(naming, labelNames, () => this.#exported.values());
    this.#naming = naming;
    this.#maxSeries = maxSeries;
    // A plan made now finds a bad config here, and not at the first request.
    const plan = new ResolvedConfig("create VecObserver", config);
    this.#config = plan.config;
    this.exporter.enable(plan, gaugesOf(plan));
  }

  /** The children that are exported, oldest first. */
  entries(): Iterable<[Observer, Counters]> {
    return this.#exported.entries();
  }

  find(values: readonly string[]): Observer | undefined {
    let node: Index | Observer | undefined = this.#index;
    for (let i = 0; i < values.length && node !== undefined; i++) {
      node = (node as Index).get(values[i]);
    }
    return node as Observer | undefined;
  }

  /** The child for values that have none yet. */
  add(values: readonly string[]): Observer {
    const overflowValues = values.map(() => OVERFLOW);
    const overflow = this.find(overflowValues);
    if (this.#exported.size - (overflow ? 1 : 0) < this.#maxSeries) return this.#create(values);
    if (!this.#hasWarned) {
      this.#hasWarned = true;
      console.warn(
        `Sentinel: "${this.#naming.prefix}" has reached maxSeries (${this.#maxSeries}); ` +
          `new values of ${this.labelNames.join(", ")} are counted under "${OVERFLOW}"`,
      );
    }
    return overflow ?? this.#create(overflowValues);
  }

  #create(values: readonly string[]): Observer {
    const constLabels = { ...this.#naming.constLabels };
    this.labelNames.forEach((name, i) => constLabels[name] = values[i]);
    const options = new ChildOptions(this.#config, { ...this.#naming, constLabels }, this.exporter);
    const child = new Observer(options as ObserverConfig);
    let node = this.#index;
    for (const value of values.slice(0, -1)) {
      if (!node.has(value)) node.set(value, new Map());
      node = node.get(value) as Index;
    }
    node.set(values.at(-1)!, child);
    this.#exported.set(child, countersOf(child));
    this.exporter.adopt(countersOf(child));
    if (this.#isShutDown) child.shutdown();
    return child;
  }

  remove(values: readonly string[]): boolean {
    const child = this.find(values);
    if (child === undefined) return false;
    prune(this.#index, values);
    this.#retire(child);
    return true;
  }

  reset(): void {
    this.#index.clear();
    for (const child of this.#exported.keys()) this.#retire(child);
  }

  #retire(child: Observer): void {
    const ref = this.#collected ? new WeakRef(child) : { deref: () => child };
    this.#exported.delete(child);
    this.exporter.disown(countersOf(child));
    this.#retired.add(ref);
    this.#keptByCounters.set(countersOf(child), child);
    this.#collected?.register(child, ref);
  }

  async shutdown(options: ShutdownOptions): Promise<boolean> {
    this.#isShutDown = true;
    const children = [...this.#exported.keys(), ...[...this.#retired].map((ref) => ref.deref())];
    const results = await Promise.all(children.map((child) => child?.shutdown(options)));
    return !results.includes(false);
  }
}

/** Removes a child, and the maps that this leaves empty. */
function prune(index: Index, [value, ...rest]: readonly string[]): void {
  const below = index.get(value);
  if (below instanceof Map) prune(below, rest);
  if (!(below instanceof Map) || below.size === 0) index.delete(value);
}
