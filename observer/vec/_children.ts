import type { Counters } from "../metrics/_counters.ts";
import { gaugesOf } from "../config/_gauges.ts";
import { copyOf } from "../config/_plain.ts";
import type { MetricsOptions } from "../metrics/options.ts";
import { METRICS_RULES, type Naming } from "../metrics/_naming.ts";
import { ObserverExporter } from "../export/_observer_exporter.ts";
import { ResolvedConfig } from "../config/_resolved.ts";
import type { ConfigChanges, ObserverConfig } from "../config/options.ts";
import {
  joinVector,
  Observer,
  type ObserverOptions,
  prepareUpdate,
  type ShutdownOptions,
} from "../observer.ts";

const OVERFLOW = "__overflow__";

/** A map for each label in turn, so that a look-up builds no key and no two sets of values collide. */
type Index = Map<string, Index | Observer>;

/** The observers of a vector, which all its curried views share. */
export class Children {
  readonly labelNames: readonly string[];
  readonly exporter: ObserverExporter;
  readonly #naming: Naming;
  readonly #metrics: MetricsOptions;
  /** What a new child starts with. Resolved, so that a bad config is found before the first request. */
  #template!: ResolvedConfig;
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

  constructor(labelNames: string[], maxSeries: number, naming: Naming, options: ObserverOptions) {
    this.labelNames = labelNames;
    this.exporter = new ObserverExporter(naming, labelNames, () => this.#exported.values());
    this.#naming = naming;
    this.#maxSeries = maxSeries;
    const names = Object.keys(METRICS_RULES) as (keyof MetricsOptions)[];
    this.#metrics = copyOf(Object.fromEntries(names.map((name) => [name, options[name]])));
    this.#use(new ResolvedConfig("create VecObserver", options));
  }

  get config(): ObserverConfig {
    return this.#template.given;
  }

  /** Changes the template and every child, or else none of them. */
  updateConfig(changes: ConfigChanges): void {
    const action = "configure VecObserver";
    const template = this.#template.updated(action, changes);
    const updates = this.#all().map((child) => child[prepareUpdate](action, changes));
    this.#use(template);
    for (const update of updates) update();
  }

  #use(template: ResolvedConfig): void {
    this.exporter.enable(template, gaugesOf(template));
    this.#template = template;
  }

  #all(): Observer[] {
    return [...this.#exported.keys(), ...[...this.#retired].flatMap((ref) => ref.deref() ?? [])];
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
    const child = new Observer({ ...this.#metrics, constLabels, ...this.config });
    const counters = child[joinVector](this.exporter);
    let node = this.#index;
    for (const value of values.slice(0, -1)) {
      if (!node.has(value)) node.set(value, new Map());
      node = node.get(value) as Index;
    }
    node.set(values.at(-1)!, child);
    this.#exported.set(child, counters);
    this.exporter.adopt(counters);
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
    const counters = this.#exported.get(child)!;
    this.#exported.delete(child);
    this.exporter.disown(counters);
    this.#retired.add(ref);
    this.#keptByCounters.set(counters, child);
    this.#collected?.register(child, ref);
  }

  async shutdown(options: ShutdownOptions): Promise<boolean> {
    this.#isShutDown = true;
    const results = await Promise.all(this.#all().map((child) => child.shutdown(options)));
    return !results.includes(false);
  }
}

/** Removes a child, and the maps that this leaves empty. */
function prune(index: Index, [value, ...rest]: readonly string[]): void {
  const below = index.get(value);
  if (below instanceof Map) prune(below, rest);
  if (!(below instanceof Map) || below.size === 0) index.delete(value);
}
