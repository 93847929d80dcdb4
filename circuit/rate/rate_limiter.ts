import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { reconfigure } from "../../internal/parts.ts";
import { afterWait, type Step } from "../../internal/engine/scope.ts";
import { Allowance, type Terms } from "./_allowance.ts";
import { Allowances } from "./_key_table.ts";
import { SlidingWindow, TokenBucket } from "./_algorithms.ts";
import {
  isSameRate,
  LIMITER_RULES,
  type Rate,
  type RateLimiterOptions,
  type RateLimiterSnapshot,
  Rates,
  type RateStatus,
  type RateUpdate,
} from "./options.ts";
import { costExceedsBurst, noRoomForKey } from "./refusals.ts";
import { type Quota, QUOTA_LISTENER } from "./quota.ts";
import { Replanner, restAfter } from "./recheck.ts";

/**
 * Keys the method that says where an allowance stands.
 * @internal
 */
export const quotaOf: unique symbol = Symbol.for("sentinel.quotaOf");

const METERS = { tokenBucket: TokenBucket, slidingWindow: SlidingWindow };

/**
 * Limits how often tasks start. A call over the limit gets a `RateLimitError` that says when to come
 * back, or waits in order for up to `maxWait`.
 *
 * ```ts
 * import { RateLimiter } from "@sentinel-ts/sentinel/circuit";
 *
 * const perUser = new RateLimiter({ limit: 1, interval: 1_000, perKey: true });
 * await perUser.run(() => "served", { key: "user-1" });
 * console.log(perUser.tryAcquire("user-1"), perUser.tryAcquire("user-2")); // false true
 * ```
 */
export class RateLimiter extends Layer {
  readonly #terms: Terms;
  readonly #allowances = new Allowances();
  readonly #replanner = new Replanner(() => this.#terms.pending, () => {
    const time = now();
    for (const allowance of this.#allowances.waitedOn.toArray()) allowance.replan(time);
  });
  /** When an update may next bring every key up to date. */
  #nextSweep = -Infinity;

  /**
   * Makes a limiter with its whole allowance unspent.
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: RateLimiterOptions) {
    super();
    is.checkOptions("create RateLimiter", options, LIMITER_RULES);
    this.#terms = {
      rates: new Rates("RateLimiter", options),
      updatedAt: 0,
      pausedUntil: 0,
      maxWait: options.maxWait ?? 0,
      pending: 0,
      admitted: 0,
      rejections: 0,
      onWaiting: (allowance) => {
        this.#allowances.file(allowance);
        this.#replanner.settle();
      },
    };
    this.#allowances.configure(options);
  }

  /**
   * Spends `cost` if there is room now and nobody waits, and says whether it did.
   * @throws {RangeError} If the cost could never fit.
   */
  tryAcquire(key?: string, cost = 1): boolean {
    const { rates } = this.#terms;
    key = rates.readKey("acquire from", key);
    rates.checkCost(cost);
    const tier = this.#tierFor(key, cost);
    const time = now();
    if (this.#use(key, tier, time, cost, 0)?.tryTake(time, cost)) return true;
    this.#terms.rejections++;
    return false;
  }

  /**
   * Corrects a cost once the true one is known. A positive `amount` is spent even past the limit,
   * so that later calls wait for it. A negative one is given back, up to a whole allowance.
   */
  adjust(amount: number, key?: string): void {
    const { rates } = this.#terms;
    rates.checkAdjustment(amount);
    key = rates.readKey("adjust", key);
    const tier = rates.tierOf(key);
    const time = now();
    const allowance = amount > 0
      ? this.#use(key, tier, time, amount, Infinity)
      : this.#find(key, tier, time);
    allowance?.adjust(time, amount);
    if (!allowance?.hasWaiters) return;
    allowance.serve();
    if (amount > 0) this.#replanner.request();
  }

  /** Where a key's allowance stands. It spends nothing, and takes no place among `maxKeys`. */
  status(key?: string): RateStatus {
    const { rates } = this.#terms;
    key = rates.readKey("read", key);
    const { limit, remaining, resetMs } = this[quotaOf](key, rates.tierOf(key));
    return { limit, remaining, resetMs };
  }

  /** @internal */
  [quotaOf](key: string | undefined, tier: Rate | undefined, cost = 1): Quota {
    const time = now();
    return (this.#find(key, tier, time) ?? this.#create(key, tier)).quota(time, cost);
  }

  /** Admits nothing, for any key, for the next `ms`. It never shortens a pause under way. */
  pause(ms: number): void {
    is.check("pause RateLimiter", "ms", ms, is.finiteDuration);
    const until = now() + ms;
    if (until <= this.#terms.pausedUntil) return;
    this.#terms.pausedUntil = until;
    this.#replanner.request();
  }

  /**
   * Changes the usual rate, for those who wait too. What was spent stays spent.
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  update(update: RateUpdate): void {
    const { rates } = this.#terms;
    const rate = rates.updated(update);
    if (isSameRate(rate, rates.usual)) return;
    const time = now();
    // A key that is not used between two updates would miss the rate in between.
    if (time >= this.#nextSweep) {
      const { byKey } = this.#allowances;
      for (const allowance of byKey.values()) allowance.rate();
      this.#nextSweep = time + restAfter(byKey.size);
    }
    rates.usual = rate;
    this.#terms.updatedAt = time;
    this.#replanner.request();
  }

  /**
   * Replaces all the options, or throws and changes nothing. What was spent stays spent, unless
   * `perKey` changes: no key's spending is another's.
   * @internal
   */
  [reconfigure](options: RateLimiterOptions): void {
    is.checkOptions("create RateLimiter", options, LIMITER_RULES);
    const [before, rates] = [this.#terms.rates, new Rates("RateLimiter", options)];
    const time = now();
    if (rates.perKey !== before.perKey) this.#allowances.clear();
    for (const allowance of this.#allowances.byKey.values()) {
      if (rates.algorithm === before.algorithm) allowance.rate();
      else allowance.setMeter(new METERS[rates.algorithm](), time);
    }
    this.#allowances.configure(options);
    Object.assign(this.#terms, { rates, updatedAt: time, maxWait: options.maxWait ?? 0 });
    this.#replanner.request();
  }

  /** The limit, how many wait, and how many calls were admitted and refused. */
  snapshot(): RateLimiterSnapshot {
    const { rates, pending, admitted, rejections } = this.#terms;
    return { limit: rates.usual.limit, pending, admitted, rejections };
  }

  /** @internal */
  override [around](next: Step): Step {
    return (scope) => {
      const key = this.#terms.rates.keyOf(scope.settings.key);
      const { cost = 1 } = scope.settings;
      let tier: Rate | undefined;
      try {
        tier = this.#tierFor(key, cost);
      } catch (error) {
        return scope.fail(error);
      }
      const time = now();
      const allowance = this.#use(key, tier, time, cost, this.#terms.maxWait);
      if (allowance === undefined) {
        this.#terms.rejections++;
        return scope.fail(noRoomForKey(this.#allowances.roomIn(time), this.#allowances.maxKeys));
      }
      const turn = allowance.tryTake(time, cost) ? undefined : allowance.wait(time, cost, scope);
      const listener = scope.find(QUOTA_LISTENER);
      if (turn !== undefined && "then" in turn) {
        const told = listener ? turn.finally(() => listener(allowance.quota(now(), cost))) : turn;
        return afterWait(scope, told, () => scope.proceed(next));
      }
      listener?.(allowance.quota(time, cost));
      return turn === undefined ? next(scope) : scope.fail(turn);
    };
  }

  /** The key's own rate, if it has one. It throws if `cost` could never fit. */
  #tierFor(key: string | undefined, cost: number): Rate | undefined {
    const { rates } = this.#terms;
    const tier = rates.tierOf(key);
    const error = costExceedsBurst(cost, tier ?? rates.usual);
    if (error !== undefined) throw error;
    return tier;
  }

  /** The key's allowance if it has one, at the rate that the key has now. */
  #find(key: string | undefined, tier: Rate | undefined, time: number): Allowance | undefined {
    const allowance = this.#allowances.byKey.get(key);
    if (allowance?.setTier(tier, time) && allowance.hasWaiters) {
      allowance.serve();
      this.#replanner.request();
    }
    return allowance;
  }

  /** As `#find`, but it makes the allowance if there is room for it. */
  #use(
    key: string | undefined,
    tier: Rate | undefined,
    time: number,
    cost: number,
    maxWait: number,
  ): Allowance | undefined {
    const allowances = this.#allowances;
    const known = this.#find(key, tier, time);
    if (known !== undefined) {
      allowances.touch(known);
      return known;
    }
    // No key is evicted for a call that will neither spend nor wait.
    const { pausedUntil } = this.#terms;
    const isKept = !allowances.evicts ||
      (pausedUntil > time ? pausedUntil <= time + maxWait : cost > 0);
    if (isKept && !allowances.makeRoom(time)) return undefined;
    const allowance = this.#create(key, tier);
    if (isKept) allowances.add(allowance);
    return allowance;
  }

  #create(key: string | undefined, tier: Rate | undefined): Allowance {
    return new Allowance(key, tier, new METERS[this.#terms.rates.algorithm](), this.#terms);
  }
}
