import type { Books } from "./_books.ts";
import { CATALOG, type MetricType } from "./_catalog.ts";
import type { MetricKey } from "./metrics.ts";

type Labels = Readonly<Record<string, string | number>>;

/** An observer or a vector of them. */
export interface Member {
  readonly constLabels: Readonly<Record<string, string>>;
  readonly labelNames: readonly string[];
  series(): Iterable<Books>;
}

interface Sample {
  readonly value: number;
  readonly labels: Labels;
  /** The series' own labels. A registry formats each such object once, however often it recurs. */
  readonly sharedLabels?: Labels;
  readonly metricName?: string | undefined;
}

interface Collected {
  readonly name: string;
  readonly help: string;
  readonly type: MetricType;
  readonly aggregator: string;
  readonly values: Sample[];
}

const NO_LABELS: Labels = Object.freeze({});

/**
 * One metric in one registry, in the shape that prom-client asks of a metric. Each registry has
 * objects of its own, because one that speaks OpenMetrics rewrites a counter's `name`.
 */
export class Family {
  name: string;
  readonly help: string;
  readonly type: MetricType;
  /** How a cluster adds up its workers. The worst circuit stands for all. */
  readonly aggregator: string;
  readonly key: MetricKey;
  readonly members = new Set<Member>();
  /** The numbers at the last `resetMetrics`, which leaves the observers' own books alone. */
  #zero: WeakMap<Books, number[]> | undefined;

  constructor(key: MetricKey, name: string, description: string) {
    const [, type, help] = CATALOG[key];
    this.key = key;
    this.name = name;
    this.type = type;
    this.help = help.replace("%", () => description);
    this.aggregator = key === "circuitState" ? "max" : "sum";
  }

  /** For JSON and for clusters. */
  get(): Promise<Collected> {
    const collected = this.#collect();
    const values = collected.values.map(({ value, labels, sharedLabels, metricName }) => ({
      value,
      labels: { ...sharedLabels, ...labels },
      ...(metricName && { metricName }),
    }));
    return Promise.resolve({ ...collected, values });
  }

  /** For the text of a scrape. */
  getForPromString(): Promise<Collected> {
    return Promise.resolve(this.#collect());
  }

  /** A gauge tells of now, so only counters and the histogram start again. */
  reset(): void {
    if (this.type === "gauge") return;
    this.#zero = new WeakMap();
    for (const member of this.members) {
      for (const books of member.series()) this.#zero.set(books, this.#read(books));
    }
  }

  #collect(): Collected {
    const values: Sample[] = [];
    for (const member of this.members) {
      let lines: Pick<Sample, "labels" | "metricName">[] | undefined;
      for (const books of member.series()) {
        lines ??= this.#lines(books);
        const zero = this.#zero?.get(books);
        this.#read(books).forEach((value, i) => {
          const { labels, metricName } = lines![i];
          value -= zero?.[i] ?? 0;
          values.push({ value, labels, sharedLabels: books.labels, metricName });
        });
      }
    }
    const { name, help, type, aggregator } = this;
    return { name, help, type, aggregator, values };
  }

  /** What tells apart the numbers that `#read` gives. */
  #lines(books: Books): Pick<Sample, "labels" | "metricName">[] {
    if (this.key === "rejections") {
      return Object.keys(books.rejections).map((by) => ({ labels: { rejected_by: by } }));
    }
    if (this.key !== "durations") return [{ labels: NO_LABELS }];
    const metricName = `${this.name}_bucket`;
    return [
      ...[...books.durations!.bounds, "+Inf"].map((le) => ({ labels: { le }, metricName })),
      { labels: NO_LABELS, metricName: `${this.name}_sum` },
      { labels: NO_LABELS, metricName: `${this.name}_count` },
    ];
  }

  #read(books: Books): number[] {
    if (this.key === "rejections") return Object.values(books.rejections);
    if (this.key === "durations") {
      const { counts, sum } = books.durations!;
      let count = 0;
      return [...counts.map((inBucket) => count += inBucket), sum / 1_000, count];
    }
    const value = books[this.key];
    return value === undefined ? [] : [value];
  }
}
