// The arithmetic of the two rate-limiting algorithms, with no queue and no timer.

import { CostLog } from "./_cost_log.ts";
import { type Rate, ROUNDING } from "./options.ts";

export interface Meter {
  /** The earliest that all of `amount` can have been admitted, with nothing before `start`. */
  admitsAt(rate: Rate, time: number, start: number, amount: number): number;
  /** When the last of these calls is admitted, where that may be later than their sum says. */
  admitsEachAt?(rate: Rate, time: number, start: number, costs: number[]): number;
  /** Spends `cost`, `late` ms after it was due, whether or not there is room. */
  spend(rate: Rate, time: number, cost: number, late?: number): void;
  giveBack(rate: Rate, time: number, amount: number): void;
  spentAt(rate: Rate, time: number): number;
  /** When it will be as good as new, if nothing more is spent. */
  restsAt(rate: Rate): number;
  convert(from: Rate, to: Rate, time: number): void;
}

/**
 * It counts what was spent rather than what is left. A cost of 1 adds `interval`, and each
 * millisecond repays `limit`, so that whole numbers stay whole.
 */
export class TokenBucket implements Meter {
  #debt = 0;
  #time = -Infinity;

  admitsAt(rate: Rate, _time: number, start: number, amount: number): number {
    const excess = this.#debtAt(rate, start) + (amount - rate.burst) * rate.interval;
    return excess > ROUNDING * rate.interval ? start + excess / rate.limit : start;
  }

  /** What would have overflowed while a waiter's timer was late is still the waiters' to spend. */
  spend(rate: Rate, time: number, cost: number, late = 0): void {
    this.#debt = this.#debtAt(rate, time, -late * rate.limit) + cost * rate.interval;
    this.#time = time;
  }

  giveBack(rate: Rate, time: number, amount: number): void {
    this.#debt = Math.max(0, this.#debtAt(rate, time) - amount * rate.interval);
    this.#time = time;
  }

  spentAt(rate: Rate, time: number): number {
    return this.#debtAt(rate, time) / rate.interval;
  }

  restsAt(rate: Rate): number {
    return this.#time + this.#debt / rate.limit;
  }

  /** What was spent stays spent, as far as the new bucket holds it, and so does an overdraft. */
  convert(from: Rate, to: Rate, time: number): void {
    const spent = this.spentAt(from, time);
    this.#debt = Math.min(spent, to.burst + Math.max(0, spent - from.burst)) * to.interval;
    this.#time = time;
  }

  #debtAt(rate: Rate, time: number, least = 0): number {
    return Math.max(least, this.#debt - (time - this.#time) * rate.limit);
  }
}

/** How many entries a window may have beyond its limit, which only fractions and overdrafts need. */
const SPARE_ENTRIES = 1_000;

/** It keeps the time and the cost of each admission in the window, so it is exact. */
export class SlidingWindow implements Meter {
  readonly #log = new CostLog();

  admitsAt(rate: Rate, time: number, start: number, amount: number): number {
    const { limit, interval } = rate;
    // Each unit takes the place of the one `limit` before it, an interval later.
    const rounds = Math.max(0, Math.ceil((amount - ROUNDING) / limit) - 1);
    const excess = this.spentAt(rate, time) + amount - (rounds + 1) * limit;
    return Math.max(start, this.#log.timeToFree(excess) + interval) + rounds * interval;
  }

  /** A call can't be split, so it may leave part of a window unused. */
  admitsEachAt(rate: Rate, time: number, start: number, costs: number[]): number {
    const spent = this.spentAt(rate, time);
    const planned = new CostLog();
    let turn = start;
    for (const cost of costs) {
      const excess = planned.total + cost - rate.limit;
      const freed = Math.max(planned.timeToFree(excess), this.#log.timeToFree(spent + excess));
      turn = Math.max(turn, freed + rate.interval);
      planned.add(turn, cost);
    }
    return turn;
  }

  spend({ limit, interval }: Rate, time: number, cost: number): void {
    this.#log.forgetUpTo(time - interval);
    this.#log.add(time, cost, limit + SPARE_ENTRIES);
  }

  giveBack(_rate: Rate, _time: number, amount: number): void {
    this.#log.takeBack(amount);
  }

  spentAt({ interval }: Rate, time: number): number {
    this.#log.forgetUpTo(time - interval);
    return this.#log.total;
  }

  restsAt({ interval }: Rate): number {
    return this.#log.newest + interval;
  }

  convert(from: Rate, _to: Rate, time: number): void {
    this.#log.forgetUpTo(time - from.interval);
  }
}
