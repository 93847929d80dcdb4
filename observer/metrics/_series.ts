// What the exporters read. Another copy of the package may read these too, through a registry that
// both are in: a change in their shape needs a new name for the brand in `_family.ts`.

export type Labels = Readonly<Record<string, string>>;

/** Durations, counted in buckets. */
export class Histogram {
  /** Upper bounds in seconds. */
  readonly bounds: readonly number[];
  /** For each bound, and then for +Inf, the durations in that bucket alone. */
  readonly counts: number[];
  /** In ms, in which a fake clock's durations add up exactly. */
  sum = 0;
  /** OpenTelemetry can't read buckets, and must be told of each duration. */
  listeners: Map<object, (seconds: number) => void> | undefined = undefined;

  constructor(bounds: readonly number[]) {
    this.bounds = bounds;
    this.counts = new Array<number>(bounds.length + 1).fill(0);
  }

  observe(ms: number): void {
    const seconds = ms / 1_000;
    let bucket = 0;
    while (bucket < this.bounds.length && seconds > this.bounds[bucket]) bucket++;
    this.counts[bucket]++;
    this.sum += ms;
    if (this.listeners !== undefined) { for (const tell of this.listeners.values()) tell(seconds); }
  }
}

/** A number; a number for each value of the metric's `splitBy` label; or a histogram. */
export type Reading = number | Readonly<Record<string, number>> | Histogram;

/** The numbers under one set of labels. */
export interface Series {
  readonly labels: Labels;
  /** Gives nothing for a metric that it doesn't have at the moment. */
  read(key: string): Reading | undefined;
}

/** An observer, a vector of them, or one policy of a `PolicyMetrics`. */
export interface Source {
  readonly constLabels: Labels;
  readonly labelNames: readonly string[];
  series(): Iterable<Series>;
}
