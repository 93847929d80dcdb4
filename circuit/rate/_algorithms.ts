// The arithmetic of the two rate-limiting algorithms, with no queue and no timer.

import { CostLog, ROUNDING, SPARE_ENTRIES } from "../cost_log.ts";
import type { Rate } from "./options.ts";

export interface RateMeter {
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
export class TokenBucket implements RateMeter {
  #debt = 0;
  #time = -Infinity;
  /** A larger bucket that it was converted from. That one runs on, in case the key goes back to it. */
  #larger: { readonly bucket: TokenBucket; readonly rate: Rate } | undefined = undefined;

  admitsAt(rate: Rate, _time: number, start: number, amount: number): number {
    const excess = this.#debtAt(rate, start) + (amount - rate.burst) * rate.interval;
    return excess > ROUNDING * rate.interval ? start + excess / rate.limit : start;
  }

  /** What would have overflowed while a waiter's timer was late is still the waiters' to spend. */
  spend(rate: Rate, time: number, cost: number, late = 0): void {
    this.#debt = this.#debtAt(rate, time, -late * rate.limit) + cost * rate.interval;
    this.#time = time;
    this.#larger?.bucket.spend(this.#larger.rate, time, cost);
  }

  giveBack(rate: Rate, time: number, amount: number): void {
    this.#debt = Math.max(0, this.#debtAt(rate, time) - amount * rate.interval);
    this.#time = time;
    this.#larger?.bucket.giveBack(this.#larger.rate, time, amount);
  }

  spentAt(rate: Rate, time: number): number {
    return this.#debtAt(rate, time) / rate.interval;
  }

  restsAt(rate: Rate): number {
    return this.#time + this.#debt / rate.limit;
  }

  /** A smaller bucket is at worst empty, apart from an overdraft. The rest counts again in a larger. */
  convert(from: Rate, to: Rate, time: number): void {
    const own = this.spentAt(from, time);
    const earlier = this.#larger?.bucket.spentAt(this.#larger.rate, time) ?? 0;
    const spent = Math.max(own, earlier);
    const most = to.burst + Math.max(0, own - from.burst);
    if (spent <= most) this.#larger = undefined;
    else if (own > earlier) {
      this.#larger = { bucket: new TokenBucket(), rate: from };
      this.#larger.bucket.spend(from, time, own);
    }
    this.#debt = Math.min(spent, most) * to.interval;
    this.#time = time;
  }

  #debtAt(rate: Rate, time: number, least = 0): number {
    return Math.max(least, this.#debt - (time - this.#time) * rate.limit);
  }
}

/** It keeps the time and the cost of each admission in the window, so it is exact. */
export class SlidingWindow implements RateMeter {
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
