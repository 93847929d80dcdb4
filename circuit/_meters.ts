// The arithmetic of the two rate-limiting algorithms, with no queue and no timer.

import { TimeLog } from "./_time_log.ts";

export interface Rate {
  readonly limit: number;
  readonly interval: number;
  readonly burst: number;
}

export interface Meter {
  /** When a call can be admitted, with `ahead` calls before it and none before `start`. */
  admitsAt(rate: Rate, time: number, start: number, ahead: number): number;
  /** Spends one admission, `late` ms after it was due. It follows an `admitsAt` for that `time`. */
  spend(rate: Rate, time: number, late?: number): void;
  /** When it will be as good as new, if nothing more is spent. */
  restsAt(rate: Rate): number;
  convert(from: Rate, to: Rate, time: number): void;
}

/**
 * It counts what was spent rather than what is left. A call costs `interval`, and each millisecond
 * repays `limit`, so that whole numbers stay whole.
 */
export class TokenBucket implements Meter {
  #debt = 0;
  #time = -Infinity;

  admitsAt(rate: Rate, _time: number, start: number, ahead: number): number {
    const excess = this.#debtAt(rate, start) + (ahead + 1 - rate.burst) * rate.interval;
    return start + Math.max(0, excess / rate.limit);
  }

  /** What would have overflowed while a waiter's timer was late is still the waiters' to spend. */
  spend(rate: Rate, time: number, late = 0): void {
    this.#debt = this.#debtAt(rate, time, -late * rate.limit) + rate.interval;
    this.#time = time;
  }

  restsAt(rate: Rate): number {
    return this.#time + this.#debt / rate.limit;
  }

  /** What was spent stays spent, as far as the new bucket holds it. */
  convert(from: Rate, to: Rate, time: number): void {
    this.#debt = Math.min(this.#debtAt(from, time) / from.interval, to.burst) * to.interval;
    this.#time = time;
  }

  #debtAt(rate: Rate, time: number, least = 0): number {
    return Math.max(least, this.#debt - (time - this.#time) * rate.limit);
  }
}

/** It keeps the time of each admission in the window, so it is exact. */
export class SlidingWindow implements Meter {
  readonly #log = new TimeLog();

  admitsAt({ limit, interval }: Rate, time: number, start: number, ahead: number): number {
    this.#log.forgetUpTo(time - interval);
    // Each call takes the place of the one `limit` before it, an interval later.
    const replaced = this.#log.size + ahead % limit - limit;
    const first = replaced < 0 ? start : Math.max(start, this.#log.at(replaced) + interval);
    return first + Math.floor(ahead / limit) * interval;
  }

  spend(_rate: Rate, time: number): void {
    this.#log.add(time);
  }

  restsAt({ interval }: Rate): number {
    return this.#log.size === 0 ? -Infinity : this.#log.at(this.#log.size - 1) + interval;
  }

  convert(from: Rate, _to: Rate, time: number): void {
    this.#log.forgetUpTo(time - from.interval);
  }
}
