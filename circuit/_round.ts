/**
 * Latencies are compared as logarithms, where a rare call that is 100 times faster or slower moves
 * the mean only a little. The added millisecond makes differences below one count for nothing.
 */
export function levelOf(ms: number): number {
  return Math.log(1 + ms);
}

/** What a round found. */
export interface Reading {
  /** The mean of {@linkcode levelOf} its latencies. */
  readonly level: number;
  /** The variance of one call's level. */
  readonly spread: number;
  /** The variance of `level`. */
  readonly noise: number;
  /** How many calls were in flight, on average, when one began. */
  readonly inFlight: number;
  /** The share of calls that timed out or were given up on. */
  readonly lost: number;
}

/** A round is read when this share of its calls has ended, so that it doesn't wait for the tail. */
const ENOUGH = 0.85;

/**
 * A measurement of the calls that *begin* in a stretch of time. Those that end in one would mix
 * calls of the last limit with the fastest of this one.
 */
export class Round {
  /** When its first call began. */
  began = 0;
  calls = 0;
  /** When it stopped taking calls. */
  closed: number | undefined = undefined;
  #inFlight = 0;
  #running = 0;
  #runningSince = 0;
  #ended = 0;
  #lost = 0;
  #sum = 0;
  #squares = 0;

  join(time: number, inFlight: number): void {
    if (this.calls++ === 0) this.began = time;
    this.#inFlight += inFlight;
    this.#running++;
    this.#runningSince += time;
  }

  /** A call that joined at `start` has ended. */
  leave(start: number): void {
    this.#running--;
    this.#runningSince -= start;
  }

  record(level: number, lost: boolean): void {
    this.#ended++;
    this.#sum += level;
    this.#squares += level * level;
    if (lost) this.#lost++;
  }

  /** Whether it can be read. After `patience` it can, however many calls still run. */
  isOver(time: number, patience: number): boolean {
    if (this.closed === undefined) return false;
    return this.#running <= (1 - ENOUGH) * this.calls || time - this.closed > patience;
  }

  /** Nothing, if most calls ended in a way that teaches nothing and too few are left. */
  read(time: number): Reading | undefined {
    const count = this.#ended + this.#running;
    if (this.#ended < Math.min(4, this.calls)) return undefined;
    // A call that still runs is at least as slow as it is old.
    const age = this.#running && levelOf(Math.max(0, time - this.#runningSince / this.#running));
    const level = (this.#sum + this.#running * age) / count;
    const spread = Math.max(0, (this.#squares + this.#running * age * age) / count - level * level);
    return {
      level,
      spread,
      noise: spread / Math.max(1, count - 1),
      inFlight: this.#inFlight / this.calls,
      lost: this.#lost / count,
    };
  }
}
