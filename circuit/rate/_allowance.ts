import { ClaimQueue, type Tally } from "../../internal/queue/cost_queue.ts";
import { now } from "../../internal/time/clock.ts";
import { reclaim, sharedTimer } from "../../internal/workerd_leases.ts";
import { Item } from "../../internal/list.ts";
import type { Timer } from "../../internal/time/timer.ts";
import type { Scope } from "../../internal/engine/scope.ts";
import { type Claim, MAX_QUEUE } from "../../internal/queue/wait_queue.ts";
import type { RateMeter } from "./_algorithms.ts";
import { isSameRate, type Rate, type Rates } from "./options.ts";
import { ROUNDING } from "../cost_log.ts";
import { costExceedsBurst, pastDeadline, refusal } from "./refusals.ts";
import type { Quota } from "./quota.ts";
import { FEW } from "./recheck.ts";

/** What all the allowances of one limiter go by, and count in. */
export interface Terms extends Tally {
  rates: Rates;
  /** When the usual rate last changed. */
  updatedAt: number;
  pausedUntil: number;
  maxWait: number;
  admitted: number;
  rejections: number;
  /** Told when an allowance gets its first waiter, and when it has lost its last. */
  onWaiting(allowance: Allowance): void;
}

/**
 * Timers are a millisecond or more late, which would hold a small bucket far below a fast rate. So
 * much is made up for; a longer stall is not, since that would end in a burst.
 */
const MAX_LATENESS = 16;

/** Less than any timer can tell, in ms, and more than sums of times are off by. */
const GRAIN = 0.01;

interface Turn extends Claim {
  /** The allowance's `#lateness` when the waiter came. */
  readonly lateness: number;
}

/** One key's share of a rate limit: its meter, and the callers waiting on it. */
export class Allowance extends Item {
  readonly key: string | undefined;
  #meter: RateMeter;
  readonly #terms: Terms;
  readonly #queue: ClaimQueue<void, Turn>;
  /** The key's own rate, if it has one. */
  #tier: Rate | undefined;
  /** The rate that the meter's numbers are in. */
  #metered: Rate;
  #timer: Timer | undefined;
  /** How late all its timers have been, together. */
  #lateness = 0;

  constructor(key: string | undefined, tier: Rate | undefined, meter: RateMeter, terms: Terms) {
    super();
    this.key = key;
    this.#tier = tier;
    this.#metered = tier ?? terms.rates.usual;
    this.#meter = meter;
    this.#terms = terms;
    this.#queue = new ClaimQueue(terms, () => this.#moveUp());
  }

  get hasWaiters(): boolean {
    return this.#queue.size > 0;
  }

  /** The rate in force. The meter catches up with an update here, so an update needn't visit it. */
  rate(): Rate {
    const rate = this.#tier ?? this.#terms.rates.usual;
    if (rate !== this.#metered) this.#convert(rate, this.#terms.updatedAt);
    return rate;
  }

  /** Says whether that changed anything. */
  setTier(tier: Rate | undefined, time: number): boolean {
    if (tier === this.#tier || isSameRate(tier, this.#tier)) return false;
    this.rate();
    this.#tier = tier;
    this.#convert(tier ?? this.#terms.rates.usual, time);
    return true;
  }

  /** Goes on under another algorithm, to which all that still counts was spent at `time`. */
  setMeter(meter: RateMeter, time: number): void {
    const rate = this.rate();
    meter.spend(rate, time, this.#meter.spentAt(rate, time));
    this.#meter = meter;
  }

  /** How long until nothing that was spent counts any more. */
  restsIn(time: number): number {
    return Math.max(0, this.#meter.restsAt(this.rate()) - time);
  }

  quota(time: number, cost: number): Quota {
    const rate = this.rate();
    const pausedFor = this.#start(time) - time;
    const left = Math.floor(rate.burst - this.#meter.spentAt(rate, time) + ROUNDING);
    return {
      ...rate,
      remaining: this.hasWaiters || pausedFor > 0 ? 0 : Math.max(0, left),
      resetMs: Math.ceil(Math.max(this.restsIn(time), pausedFor)),
      nextMs: Math.ceil(this.#admitsAt(time, this.#queue.cost + Math.min(cost, rate.burst)) - time),
    };
  }

  tryTake(time: number, cost: number): boolean {
    if (this.hasWaiters) reclaim();
    if (this.hasWaiters || this.#admitsAt(time, cost) > time) return false;
    this.#meter.spend(this.rate(), time, cost);
    this.#terms.admitted++;
    return true;
  }

  adjust(time: number, amount: number): void {
    if (amount >= 0) this.#meter.spend(this.rate(), time, amount);
    else this.#meter.giveBack(this.rate(), time, -amount);
  }

  /** Waits for a turn, or gives the error if that would come after `maxWait` or the deadline. */
  wait(time: number, cost: number, scope: Scope): Promise<void> | Error {
    const due = time + this.#terms.maxWait;
    const admitsAt = this.#admitsLastAt(time, cost);
    if (admitsAt > due || this.#queue.size >= MAX_QUEUE) return this.#refusal(admitsAt - time);
    const timeout = pastDeadline(scope, admitsAt - time);
    if (timeout !== undefined) return timeout;
    const claim: Turn = { cost, due, lateness: this.#lateness };
    const turn = this.#queue.wait(scope.source, undefined, claim);
    if (this.#queue.size === 1) {
      this.#terms.onWaiting(this);
      this.serve();
    }
    return turn;
  }

  /** After a change of terms: refuses those who can no longer be served in time. */
  replan(time: number): void {
    const queue = this.#queue;
    const allFit = queue.costliest <= this.rate().burst &&
      this.#admitsAt(time, queue.cost) <= queue.front!.due;
    if (!allFit) queue.refuseSome((ahead, { cost, due }) => this.#judge(time, ahead, cost, due));
    this.serve();
  }

  /** Serves those whose turn it is. A waiter spends only now, so one that leaves has spent nothing. */
  serve(timerDue = Infinity): void {
    this.#timer?.cancel();
    const queue = this.#queue;
    const time = now();
    const late = Math.max(0, time - timerDue);
    this.#lateness += late;
    for (let claim = queue.front; claim !== undefined; claim = queue.front) {
      // A turn that late timers have put off is still kept.
      const due = claim.due + this.#lateness - claim.lateness + GRAIN;
      const error = this.#judge(time, 0, claim.cost, due);
      const admitsAt = this.#admitsAt(time, claim.cost);
      if (error !== undefined) {
        queue.refuse(queue.first!, error);
      } else if (admitsAt > time) {
        this.#timer = sharedTimer(admitsAt - time, () => this.serve(admitsAt));
        return;
      } else {
        this.#meter.spend(this.rate(), time, claim.cost, Math.min(late, MAX_LATENESS));
        this.#terms.admitted++;
        queue.grant();
      }
    }
    this.#terms.onWaiting(this);
  }

  // One abort may take many waiters. None of them may be served while it makes its way to them.
  #moveUp(): void {
    if (!this.hasWaiters) return this.serve();
    if (this.#timer === undefined) return;
    this.#timer.cancel();
    this.#timer = undefined;
    Promise.resolve().then(() => this.hasWaiters && this.serve());
  }

  #judge(time: number, ahead: number, cost: number, due: number): Error | undefined {
    const error = costExceedsBurst(cost, this.rate());
    if (error !== undefined) return error;
    const admitsAt = this.#admitsAt(time, ahead + cost);
    return admitsAt > Math.max(due, time) ? this.#refusal(admitsAt - time) : undefined;
  }

  #refusal(wait: number): Error {
    this.#terms.rejections++;
    return refusal(wait);
  }

  /** The turn of a newcomer. Behind a long queue of costs other than 1, it may come later. */
  #admitsLastAt(time: number, cost: number): number {
    const queue = this.#queue;
    const isSimple = !this.hasWaiters ||
      (cost === 1 && queue.cheapest === 1 && queue.costliest === 1);
    if (isSimple || queue.size > FEW || this.#meter.admitsEachAt === undefined) {
      return this.#admitsAt(time, queue.cost + cost);
    }
    const costs = [...queue.waiters().map(({ claim }) => claim.cost), cost];
    return this.#meter.admitsEachAt(this.rate(), time, this.#start(time), costs);
  }

  #admitsAt(time: number, amount: number): number {
    return this.#meter.admitsAt(this.rate(), time, this.#start(time), amount);
  }

  #start(time: number): number {
    return Math.max(time, this.#terms.pausedUntil);
  }

  #convert(rate: Rate, time: number): void {
    this.#meter.convert(this.#metered, rate, time);
    this.#metered = rate;
  }
}
