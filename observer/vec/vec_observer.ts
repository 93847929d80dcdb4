import * as is from "../../internal/check.ts";
import type { ConfigChanges, ObserverConfig } from "../config/options.ts";
import { Children } from "./_children.ts";
import { LABEL_NAME, naming, wellFormed } from "../metrics/_naming.ts";
import type { Meter } from "../otel/meter.ts";
import type { MetricsRegistry, RegisterOptions } from "../metrics/options.ts";
import {
  type Observer,
  OBSERVER_RULES,
  type ObserverOptions,
  SHUTDOWN_RULES,
  type ShutdownOptions,
} from "../observer.ts";

/** Options for {@linkcode VecObserver}. The config is what each child starts with. */
export interface VecObserverOptions<Names extends readonly string[]> extends ObserverOptions {
  /** The labels that tell the children apart. */
  readonly labelNames: Names;
  /**
   * How many children there may be. Past that, new labels share one.
   * @default {10_000}
   */
  readonly maxSeries?: number | undefined;
}

/**
 * The names that are left, in order, when some are taken out.
 * @internal
 */
export type Without<Names extends readonly string[], Taken> = Names extends
  readonly [infer First extends string, ...infer Rest extends string[]]
  ? First extends Taken ? Without<Rest, Taken> : [First, ...Without<Rest, Taken>]
  : Names;

/**
 * A value for each name, in order.
 * @internal
 */
export type LabelValues<Names extends readonly string[]> = { [I in keyof Names]: string };

const RULES: is.Rules<VecObserverOptions<string[]>> = {
  ...OBSERVER_RULES,
  labelNames: is.required(is.listOf(LABEL_NAME)),
  maxSeries: is.limit(1),
};

/** What `curryWith` gives the constructor in place of options. */
class View {
  readonly children: Children;
  readonly fixed: ReadonlyMap<string, string>;

  constructor(children: Children, fixed: ReadonlyMap<string, string>) {
    this.children = children;
    this.fixed = fixed;
  }
}

/**
 * An observer for each set of label values, under one set of metric names. Each has its own limits.
 *
 * ```ts
 * import { VecObserver } from "@sentinel-ts/sentinel";
 *
 * const calls = new VecObserver({ namespace: "api", labelNames: ["service", "method"] });
 * calls.register();
 * await calls.with({ service: "users", method: "get" }).run(() => "done");
 * console.log(calls.withLabels("users", "get").snapshot().successes); // 1
 * ```
 */
export class VecObserver<const Names extends readonly string[] = readonly string[]> {
  readonly #children: Children;
  /** The labels that `curryWith` has fixed, and the names that are left. */
  readonly #fixed: ReadonlyMap<string, string>;
  readonly #free: readonly string[];

  /**
   * Makes a vector with no children yet.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(options: VecObserverOptions<Names>) {
    const view = options instanceof View ? options : new View(newChildren(options), new Map());
    this.#children = view.children;
    this.#fixed = view.fixed;
    this.#free = view.children.labelNames.filter((name) => !view.fixed.has(name));
  }

  /** The observer for these labels: the same one each time, and cheap enough to ask per request. */
  with(labels: Readonly<Record<Names[number], string>>): Observer {
    return this.#child(this.#valuesOf("get observer", labels));
  }

  /** As {@linkcode VecObserver.with}, with the values in the order of `labelNames`. */
  withLabels(...values: LabelValues<Names>): Observer {
    const free = this.#free;
    if (values.length !== free.length) {
      const rule = `one for each of ${is.show(free)}`;
      throw new TypeError(`Cannot get observer: "values" must be ${rule}, got ${is.show(values)}`);
    }
    return this.#child(this.#withFixed(values));
  }

  /** A view of this vector with some labels filled in. It has the same children and metrics. */
  curryWith<Taken extends Names[number]>(
    labels: Readonly<Record<Taken, string>>,
  ): VecObserver<Without<Names, Taken>> {
    this.#checkNames("curry VecObserver", labels);
    const fixed = new Map(this.#fixed);
    for (const [name, value] of Object.entries<string>(labels)) {
      is.check("curry VecObserver", name, value, is.string);
      fixed.set(name, wellFormed(value));
    }
    return new VecObserver(new View(this.#children, fixed) as never);
  }

  /**
   * The children there are now, oldest first, each with the labels that {@linkcode VecObserver.with}
   * takes for it. A curried view has only those that match it.
   */
  children(): { readonly labels: Record<Names[number], string>; readonly observer: Observer }[] {
    const fixed = [...this.#fixed];
    return [...this.#children.entries()]
      .filter(([, { labels }]) => fixed.every(([name, value]) => labels[name] === value))
      .map(([observer, { labels }]) => ({
        labels: Object.fromEntries(this.#free.map((name) => [name, labels[name]])) as never,
        observer,
      }));
  }

  /** Stops exporting one child, and says whether there was one. Whoever holds it can still run it. */
  remove(labels: Readonly<Record<Names[number], string>>): boolean {
    const values = this.#valuesOf("remove observer", labels);
    return this.#children.remove(this.#checked("remove observer", values));
  }

  /** Removes every child of the whole vector, also when called on a curried view. */
  reset(): void {
    this.#children.reset();
  }

  /** The config that a new child starts with. It is frozen. */
  get config(): ObserverConfig {
    return this.#children.config;
  }

  /**
   * Merges changes into the config of every child of the whole vector, present and future, as
   * {@linkcode Observer.updateConfig} does.
   *
   * @throws {TypeError | RangeError} For a change that is bad for any child. Then none has changed.
   */
  updateConfig(changes: ConfigChanges): void {
    this.#children.updateConfig(changes);
  }

  /** Exports the metrics of all children, present and future, as {@linkcode Observer.register} does. */
  register(registry?: MetricsRegistry, options?: RegisterOptions): void {
    this.#children.exporter.register(registry, options);
  }

  /** Stops exporting the metrics there. */
  unregister(registry?: MetricsRegistry): void {
    this.#children.exporter.unregister(registry);
  }

  /** Sends the metrics of all children, present and future, as {@linkcode Observer.exportTo} does. */
  exportTo(meter: Meter): () => void {
    return this.#children.exporter.exportTo(meter);
  }

  /** Shuts down every child, removed and future ones too, as {@linkcode Observer.shutdown} does. */
  async shutdown(options: ShutdownOptions = {}): Promise<boolean> {
    is.checkOptions("shut down VecObserver", options, SHUTDOWN_RULES);
    return await this.#children.shutdown(options);
  }

  /** Shuts down, with no timeout. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.shutdown();
  }

  #child(values: readonly string[]): Observer {
    // Values that find a child were checked when it was made.
    const known = this.#children.find(values);
    if (known !== undefined) return known;
    const checked = this.#checked("get observer", values);
    return this.#children.find(checked) ?? this.#children.add(checked);
  }

  #valuesOf(action: string, labels: Readonly<Record<string, string>>): readonly string[] {
    this.#checkNames(action, labels);
    return this.#withFixed(this.#free.map((name) => labels[name]));
  }

  #withFixed(values: readonly string[]): readonly string[] {
    if (this.#fixed.size === 0) return values;
    let next = 0;
    return this.#children.labelNames.map((name) => this.#fixed.get(name) ?? values[next++]);
  }

  #checkNames(action: string, labels: object): void {
    is.check(action, "labels", labels, is.object);
    for (const name in labels) {
      if (this.#free.includes(name)) continue;
      const problem = this.#fixed.has(name) ? "is already fixed" : "is unknown";
      const hint = `the labels to give are ${is.show(this.#free)}`;
      throw new TypeError(`Cannot ${action}: the label "${name}" ${problem}; ${hint}`);
    }
  }

  #checked(action: string, values: readonly string[]): readonly string[] {
    this.#children.labelNames.forEach((name, i) => is.check(action, name, values[i], is.string));
    return values.map(wellFormed);
  }
}

function newChildren(options: VecObserverOptions<readonly string[]>): Children {
  const action = "create VecObserver";
  is.checkOptions(action, options, RULES);
  const { labelNames, maxSeries = 10_000, ...config } = options;
  const names = naming(action, options);
  const all = [...Object.keys(names.constLabels), ...labelNames];
  is.check(action, "labelNames", labelNames, {
    ...is.anything,
    must: 'one or more names, with none twice or also in "constLabels"',
    inRange: () => labelNames.length > 0 && new Set(all).size === all.length,
  });
  return new Children([...labelNames], maxSeries, names, config);
}
