import { levelOf, type Point } from "./_moving_averages.ts";

/** What a round found. */
export interface Reading extends Point {
  readonly calls: number;
  /** The variance of one call's level. */
  readonly spread: number;
  /** The share of calls that timed out. */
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

  record(level: number, isLost: boolean): void {
    this.#ended++;
    this.#sum += level;
    this.#squares += level * level;
    if (isLost) this.#lost++;
  }

  /** Whether it can be read. After `patience` it can, however many calls still run. */
  isOver(time: number, patience: number): boolean {
    if (this.closed === undefined) return false;
    return this.#running <= (1 - ENOUGH) * this.calls || time - this.closed > patience;
  }

  /** Nothing, if most calls ended in a way that teaches nothing and too few are left. */
  read(time: number, maxLevel: number): Reading | undefined {
    if (this.#ended < 3) return undefined;
    const calls = this.#ended + this.#running;
    // A call that still runs is slower than it is old, and than those that have ended.
    const age = this.#running && levelOf(Math.max(0, time - this.#runningSince / this.#running));
    const mean = this.#sum / this.#ended;
    const deviation = Math.sqrt(Math.max(0, this.#squares / this.#ended - mean ** 2));
    const guess = Math.min(Math.max(mean, age) + 0.7 * deviation, Math.max(mean, maxLevel));
    const level = (this.#sum + this.#running * guess) / calls;
    const spread = Math.max(0, (this.#squares + this.#running * guess ** 2) / calls - level ** 2);
    const inFlight = this.#inFlight / this.calls;
    return { level, inFlight, calls, spread, lost: this.#lost / calls };
  }
}
