import * as tuning from "./_tuning.ts";

/**
 * Weighted sums over calls. Their latency is the slot time that a success costs, so a timeout adds
 * to the time and not to the count. By Little's law that is the calls in flight over the goodput.
 */
export class LatencyStats {
  calls = 0;
  successes = 0;
  ms = 0;
  #squares = 0;
  #inFlight = 0;

  /** With a `memory`, of so many calls, the sums are moving ones. */
  add(ms: number, weight: number, isSuccess: boolean, inFlight: number, memory = Infinity): void {
    const keep = 1 - weight / memory;
    this.calls = this.calls * keep + weight;
    this.successes = this.successes * keep + (isSuccess ? weight : 0);
    this.ms = this.ms * keep + ms;
    this.#squares = this.#squares * keep + ms * ms;
    this.#inFlight = this.#inFlight * keep + weight * inFlight;
  }

  /** Goes on as if all its calls had been like this. */
  assume(latency: number, inFlight: number): void {
    this.successes = this.calls;
    this.ms = this.calls * (latency - 1);
    this.#inFlight = this.calls * inFlight;
  }

  /** One ms more than it is, so that in a ratio, differences below that count for nothing. */
  get latency(): number {
    return 1 + this.ms / Math.max(this.successes, Math.min(1, this.calls));
  }

  /** The variance of one call, over the latency squared: 0 if all are alike, 1 if exponential. */
  get variance(): number {
    const { latency } = this;
    return Math.max(0, this.#squares / this.successes - (latency - 1) ** 2) / latency ** 2;
  }

  /** How many were in flight, on average, when one began. */
  get inFlight(): number {
    return this.#inFlight / this.calls;
  }
}

/** What a service's successes have been like, loaded or not. It sets the scale of everything else. */
export class CallTimes {
  /** As {@linkcode LatencyStats} has them. The first success replaces this guess. */
  latency = 1 + tuning.FIRST_LATENCY_MS;
  variance = 0;
  readonly #stats = new LatencyStats();
  /** The plain mean, in which quick answers count too. */
  #mean = 0;
  #count = 0;

  get isKnown(): boolean {
    return this.#count > 0;
  }

  /** How long the calls take that do most of the work, and so how long news of a queue takes. */
  get span(): number {
    return this.latency * (1 + this.variance);
  }

  /** How much a success counts: 1, or next to nothing for a quick answer, which met no queue. */
  weightOf(ms: number): number {
    return fadeBelow(tuning.QUICK_SHARE * this.#mean, ms);
  }

  /** How much a success may raise the limit. Short calls end before the long can tell of a queue. */
  paceOf(ms: number): number {
    return fadeBelow(tuning.SHORT_SHARE * (this.latency - 1), ms);
  }

  /** What a call's time counts as. One outlier mustn't decide, and a timeout's length is the caller's. */
  clip(ms: number, isSuccess: boolean): number {
    const latencies = isSuccess ? tuning.OUTLIER_LATENCIES : tuning.TIMEOUT_LATENCIES;
    return this.isKnown ? Math.min(ms, latencies * this.latency) : ms;
  }

  record(ms: number, weight: number): void {
    this.#mean += (ms - this.#mean) / Math.min(++this.#count, tuning.MEAN_MEMORY);
    this.#stats.add(ms, weight, true, 0, tuning.USUAL_MEMORY * (1 + this.variance));
    this.latency = this.#stats.latency;
    this.variance = this.#stats.variance;
  }
}

function fadeBelow(threshold: number, ms: number): number {
  // A call that takes no time at all would otherwise never count, however many there are.
  return Math.min(1, (ms + tuning.UNTIMED_BELOW_MS) / threshold) ** 2;
}
