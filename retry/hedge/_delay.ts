/** How long a Hedge waits for an attempt, and what it is told of each run's first. */
export interface HedgeDelay {
  readonly ms: number;
  /** The attempt succeeded after `ms`, within the delay. */
  answered(ms: number): void;
  /** The attempt has outlasted the delay. */
  outlasted(): void;
}

export function fixedDelay(ms: number): HedgeDelay {
  return { ms, answered() {}, outlasted() {} };
}

/** About how much one slow call lengthens the delay. */
const STEP = 0.05;
/** A run of slow or of fast calls this unlikely means that the service has changed. */
const UNLIKELY = 0.001;
const HASTE = 5;

/**
 * Follows a quantile of latency. A slow call lengthens the delay and a fast one shortens it, by
 * steps that cancel out when just 1 − quantile of calls are slow. So it needs no slow call's whole
 * latency, which a hedge that wins never lets it see, and it steers the share of hedges itself.
 */
export class LearntDelay implements HedgeDelay {
  ms: number;
  readonly #quantile: number;
  readonly #min: number;
  readonly #max: number;
  /** The first latencies, until there are enough to start from. */
  #first: number[] | undefined = [];
  #wasSlow = false;
  /** The chance of the present run of slow, or of fast, calls. */
  #chance = 1;

  constructor(quantile: number, min: number, max: number) {
    this.#quantile = quantile;
    this.#min = min;
    this.ms = this.#max = max;
  }

  answered(ms: number): void {
    if (this.#first === undefined) this.#step(false);
    else this.#warmUp(this.#first, ms);
  }

  outlasted(): void {
    if (this.#first === undefined) this.#step(true);
    else this.#warmUp(this.#first, this.ms);
  }

  #warmUp(first: number[], ms: number): void {
    if (first.push(ms) < 20) return;
    this.#first = undefined;
    this.#set(first.sort((a, b) => a - b)[Math.floor(this.#quantile * first.length)]);
  }

  #step(isSlow: boolean): void {
    const usual = isSlow ? 1 - this.#quantile : this.#quantile;
    this.#chance = (isSlow === this.#wasSlow ? this.#chance : 1) * usual;
    this.#wasSlow = isSlow;
    const step = STEP * (1 - usual) * (this.#chance < UNLIKELY * usual ? HASTE : 1);
    // The added millisecond lets it grow from 0.
    this.#set((this.ms + 1) * Math.exp(isSlow ? step : -step) - 1);
  }

  #set(ms: number): void {
    this.ms = Math.max(this.#min, Math.min(this.#max, ms));
  }
}
