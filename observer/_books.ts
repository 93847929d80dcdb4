import { read } from "../internal/errors.ts";
import type { RejectedBy } from "./hooks.ts";
import type { Snapshot } from "./metrics.ts";

const CIRCUIT_STATES = new Map<unknown, number>([["closed", 0], ["halfOpen", 1], ["open", 2]]);

export class Histogram {
  /** Upper bounds in seconds. */
  readonly bounds: readonly number[];
  /** For each bound, and then for +Inf, the attempts in that bucket alone. */
  readonly counts: number[];
  /** In ms, in which a fake clock's durations add up exactly. */
  sum = 0;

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
  }
}

/** One observer's numbers, in plain fields. Prometheus sees them only when it scrapes. */
export class Books {
  readonly labels: Readonly<Record<string, string>>;
  readonly durations: Histogram | undefined;
  inFlight = 0;
  pending = 0;
  successes = 0;
  failures = 0;
  errors = 0;
  panics = 0;
  timeouts = 0;
  retries = 0;
  cancellations = 0;
  abandoned = 0;
  readonly rejections: Record<RejectedBy, number> = {
    control: 0,
    queue: 0,
    rate_limit: 0,
    circuit: 0,
  };
  /** Absent until hedging is configured. */
  hedges: number | undefined = undefined;
  breaker: unknown = undefined;

  constructor(labels: Record<string, string>, buckets: readonly number[] | undefined) {
    this.labels = Object.freeze(labels);
    this.durations = buckets && new Histogram(buckets);
  }

  get circuitState(): number | undefined {
    return CIRCUIT_STATES.get(read(this.breaker, "state"));
  }

  snapshot(): Snapshot {
    const { hedges, circuitState } = this;
    return {
      inFlight: this.inFlight,
      pending: this.pending,
      successes: this.successes,
      failures: this.failures,
      errors: this.errors,
      panics: this.panics,
      timeouts: this.timeouts,
      retries: this.retries,
      cancellations: this.cancellations,
      rejections: Object.values(this.rejections).reduce((sum, count) => sum + count),
      abandoned: this.abandoned,
      ...(hedges !== undefined && { hedges }),
      ...(circuitState !== undefined && { circuitState }),
    };
  }
}
