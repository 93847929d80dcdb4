import { isObject } from "../../internal/check.ts";
import { sharedSymbol } from "../../internal/platform/across_copies.ts";
import type { Metric } from "../metrics/_catalog.ts";
import type { MetricsRegistry } from "../metrics/_registry.ts";
import type { Histogram, Reading, Series } from "../metrics/_series.ts";

type Labels = Readonly<Record<string, string | number>>;

/** A source of series, as a family knows it. It may be of another copy of the package. */
export interface Member {
  /** Its constant labels, which no two members of a family share. */
  readonly id: string;
  /** The names of its labels, which all members of a family share. */
  readonly shape: string;
  series(): Iterable<Series>;
  /** Takes all of its owner's metrics out of the registry. */
  withdraw(registry: MetricsRegistry): void;
}

interface Sample {
  readonly value: number;
  readonly labels: Labels;
  /** The series' own labels. A registry formats each such object once, however often it recurs. */
  readonly sharedLabels?: Labels;
  readonly metricName?: string | undefined;
}

/** What tells apart the numbers of one reading. */
type Line = Pick<Sample, "labels" | "metricName">;

interface Collected {
  readonly name: string;
  readonly help: string;
  readonly type: Family["type"];
  readonly aggregator: string;
  readonly values: Sample[];
}

const NO_LABELS: Labels = Object.freeze({});
const BRAND = sharedSymbol("Family");

/** Whether this is a family, of any copy of the package. */
export function isFamily(value: unknown): value is Family {
  return isObject(value) && BRAND in value;
}

/**
 * One metric in one registry, in the shape that prom-client asks of a metric. Each registry has
 * objects of its own, because one that speaks OpenMetrics rewrites a counter's `name`.
 */
export class Family {
  readonly [BRAND] = true;
  name: string;
  readonly help: string;
  readonly type: "counter" | "gauge" | "histogram";
  /** How a cluster adds up its workers. */
  readonly aggregator: string;
  readonly metric: Metric;
  readonly members = new Map<string, Member>();
  /** The numbers at the last `resetMetrics`, which leaves the sources' own alone. */
  #zero: WeakMap<Series, number[]> | undefined;

  constructor(metric: Metric, name: string, help: string) {
    const { kind } = this.metric = metric;
    this.name = name;
    this.help = help;
    this.type = kind === "counter" || kind === "histogram" ? kind : "gauge";
    this.aggregator = kind === "state" ? "max" : "sum";
  }

  /** For JSON and for clusters. */
  async get(): Promise<Collected> {
    const collected = await this.getForPromString();
    const values = collected.values.map(({ value, labels, sharedLabels, metricName }) => ({
      value,
      labels: { ...sharedLabels, ...labels },
      ...(metricName && { metricName }),
    }));
    return { ...collected, values };
  }

  /** For the text of a scrape. */
  getForPromString(): Promise<Collected> {
    const values: Sample[] = [];
    for (const member of this.members.values()) {
      let lines: Line[] | undefined;
      for (const series of member.series()) {
        const reading = series.read(this.metric.key);
        if (reading === undefined) continue;
        lines ??= this.#linesOf(reading);
        const zero = this.#zero?.get(series);
        this.#numbersOf(reading).forEach((value, i) => {
          const { labels, metricName } = lines![i];
          value -= zero?.[i] ?? 0;
          values.push({ value, labels, sharedLabels: series.labels, metricName });
        });
      }
    }
    const { name, help, type, aggregator } = this;
    return Promise.resolve({ name, help, type, aggregator, values });
  }

  /** A gauge tells of now, so only counters and histograms start again. */
  reset(): void {
    if (this.type === "gauge") return;
    this.#zero = new WeakMap();
    for (const member of this.members.values()) {
      for (const series of member.series()) {
        const reading = series.read(this.metric.key);
        if (reading !== undefined) this.#zero.set(series, this.#numbersOf(reading));
      }
    }
  }

  #linesOf(reading: Reading): Line[] {
    if (typeof reading === "number") return [{ labels: NO_LABELS }];
    const { splitBy } = this.metric;
    if (splitBy) return Object.keys(reading).map((value) => ({ labels: { [splitBy]: value } }));
    const metricName = `${this.name}_bucket`;
    return [
      ...[...(reading as Histogram).bounds, "+Inf"].map((le) => ({ labels: { le }, metricName })),
      { labels: NO_LABELS, metricName: `${this.name}_sum` },
      { labels: NO_LABELS, metricName: `${this.name}_count` },
    ];
  }

  #numbersOf(reading: Reading): number[] {
    if (typeof reading === "number") return [reading];
    if (this.metric.splitBy) return Object.values(reading);
    const { counts, sum } = reading as Histogram;
    let count = 0;
    return [...counts.map((inBucket) => count += inBucket), sum / 1_000, count];
  }
}
