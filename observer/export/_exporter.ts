import * as is from "../../internal/check.ts";
import type { Metric } from "../metrics/_catalog.ts";
import type { Member } from "../prometheus/_family.ts";
import { METER, MeterExport } from "../otel/_meter_export.ts";
import type { Naming } from "../metrics/_naming.ts";
import {
  checkRoom,
  type Entry,
  evictRivals,
  join,
  leave,
  wasCleared,
} from "../prometheus/_registration.ts";
import { type MetricsRegistry, registryOr } from "../metrics/_registry.ts";
import type { Series, Source } from "../metrics/_series.ts";
import type { Meter } from "../otel/meter.ts";
import type { RegisterOptions } from "../metrics/options.ts";

const REGISTER_RULES: is.Rules<RegisterOptions> = { replace: is.boolean };

/**
 * Puts the numbers of some sources into registries and meters. It builds nothing until then, since
 * each child of a vector has one that is hardly ever used.
 */
export class Exporter {
  readonly #naming: Naming;
  /** Every metric that a source of this sort may have. */
  readonly #catalog: readonly Metric[];
  readonly #metrics = new Map<Source, readonly Metric[]>();
  #members: Map<Source, Member> | undefined;
  #registries: Set<MetricsRegistry> | undefined;
  #meters: Map<Meter, MeterExport> | undefined;

  constructor(naming: Naming, catalog: readonly Metric[]) {
    this.#naming = naming;
    this.#catalog = catalog;
  }

  /** All or nothing: every clash is looked for before anything changes. */
  register(given: MetricsRegistry | undefined, options: RegisterOptions = {}): void {
    const registry = registryOr("register metrics", given);
    is.checkOptions("register metrics", options, REGISTER_RULES);
    const entries = this.#entries();
    checkRoom(registry, entries, options.replace);
    if (options.replace) evictRivals(registry, [...entries, ...this.#entries(this.#catalog)]);
    join(registry, entries);
    (this.#registries ??= new Set()).add(registry);
  }

  unregister(given: MetricsRegistry | undefined): void {
    const registry = registryOr("unregister metrics", given);
    this.#registries?.delete(registry);
    leave(registry, this.#entries());
  }

  exportTo(meter: Meter): () => void {
    is.check("export metrics", "meter", meter, METER);
    const meters = this.#meters ??= new Map<Meter, MeterExport>();
    // A second export to one meter would record each duration twice.
    const sending = meters.get(meter) ?? new MeterExport(meter, this.#naming);
    if (!meters.has(meter)) { for (const entry of this.#entries()) sending.add(entry); }
    meters.set(meter, sending);
    return () => {
      sending.stop();
      if (meters.get(meter) === sending) meters.delete(meter);
    };
  }

  /** Gives a source these metrics too: in meters at once, in registries from the next `register`. */
  add(source: Source, metrics: readonly Metric[]): void {
    const had = this.#metrics.get(source) ?? [];
    const added = metrics.filter((metric) => !had.includes(metric));
    if (added.length === 0) return;
    this.#metrics.set(source, had.length === 0 ? metrics : [...had, ...added]);
    for (const sending of this.#meters?.values() ?? []) {
      for (const entry of this.#entriesOf(source, added)) sending.add(entry);
    }
  }

  /** As {@linkcode Exporter.add}, but in registries at once too. A clash throws and adds nothing. */
  addNow(source: Source, metrics: readonly Metric[]): void {
    if (this.#registries !== undefined) {
      const entries = this.#entriesOf(source, metrics);
      const live = [...this.#registries].filter((each) => !wasCleared(each, this.#entries()));
      for (const registry of live) checkRoom(registry, entries);
      for (const registry of live) join(registry, entries);
    }
    this.add(source, metrics);
  }

  /** A source has a new series. */
  adopt(series: Series): void {
    this.#meters?.forEach((sending) => sending.adopt(series));
  }

  /** A source has dropped a series. */
  disown(series: Series): void {
    this.#meters?.forEach((sending) => sending.disown(series));
  }

  #entries(instead?: readonly Metric[]): Entry[] {
    return [...this.#metrics].flatMap(([source, own]) => this.#entriesOf(source, instead ?? own));
  }

  #entriesOf(source: Source, metrics: readonly Metric[]): Entry[] {
    const { prefix, description } = this.#naming;
    const member = this.#memberOf(source);
    return metrics.map((metric) => ({
      metric,
      name: `${prefix}_${metric.name}`,
      help: metric.help.replace("%", () => description),
      member,
    }));
  }

  #memberOf(source: Source): Member {
    let member = this.#members?.get(source);
    if (member !== undefined) return member;
    const names = Object.keys(source.constLabels).sort();
    member = {
      id: JSON.stringify(names.map((name) => [name, source.constLabels[name]])),
      shape: `constLabels [${names}], labelNames [${[...source.labelNames].sort()}]`,
      series: source.series,
      withdraw: (registry) => this.unregister(registry),
    };
    (this.#members ??= new Map()).set(source, member);
    return member;
  }
}
