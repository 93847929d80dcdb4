import * as is from "../internal/check.ts";
import { now } from "../internal/clock.ts";
import { around, Layer } from "../internal/layer.ts";
import { List } from "../internal/list.ts";
import type { Step } from "../internal/scope.ts";
import { Allowance, type Terms } from "./_allowance.ts";
import { type Meter, SlidingWindow, TokenBucket } from "./_meters.ts";
import { noRoomForKey } from "./refusals.ts";

/** Options for a rate limiter. */
export interface RateLimiterOptions {
  /** How many calls an `interval` allows. */
  readonly limit: number;
  /** The interval, in ms. */
  readonly interval: number;
  /** A token bucket (the default) refills evenly; a sliding window is exact for any `interval`. */
  readonly algorithm?: "tokenBucket" | "slidingWindow" | undefined;
  /** How many calls a full token bucket allows at once. By default, `limit`. */
  readonly burst?: number | undefined;
  /** How long a call may wait its turn, in ms. Default 0: it is refused at once. */
  readonly maxWait?: number | undefined;
  /** Gives each `key` of a run its own allowance. Default false. */
  readonly perKey?: boolean | undefined;
  /** How many keys may have spent something; past that, new keys are refused. Default 10,000. */
  readonly maxKeys?: number | undefined;
}

/** A new rate for a rate limiter. What is left out stays as it is. */
export interface RateUpdate {
  /** How many calls an `interval` allows. */
  readonly limit?: number | undefined;
  /** The interval, in ms. */
  readonly interval?: number | undefined;
}

export const UPDATE_RULES: is.Rules<RateUpdate> = { limit: is.wholeNumber(1), interval: is.period };

export const LIMITER_RULES: is.Rules<RateLimiterOptions> = {
  limit: is.required(UPDATE_RULES.limit),
  interval: is.required(UPDATE_RULES.interval),
  algorithm: is.oneOf("tokenBucket", "slidingWindow"),
  burst: is.wholeNumber(1),
  maxWait: is.duration,
  perKey: is.boolean,
  maxKeys: is.wholeNumber(1),
};

/** Checks what {@linkcode LIMITER_RULES} can't. */
export function checkBurst(action: string, { algorithm, burst }: RateLimiterOptions): void {
  if (algorithm !== "slidingWindow" || burst === undefined) return;
  throw new TypeError(`Cannot ${action}: "burst" is only for a token bucket, got ${burst}`);
}

export const MAX_KEYS = 10_000;

/** How many old keys a new one looks through for room, so that a flood costs O(1) a key. */
const EVICTION_TRIES = 16;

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
  readonly #burst: number | undefined;
  readonly #Meter: new () => Meter;
  readonly #perKey: boolean;
  readonly #maxKeys: number;
  readonly #allowances = new Map<string | undefined, Allowance>();
  readonly #evictionOrder = new List<Allowance>();

  /** Makes a limiter with its whole allowance unspent. */
  constructor(options: RateLimiterOptions) {
    super();
    is.checkOptions("create RateLimiter", options, LIMITER_RULES);
    checkBurst("create RateLimiter", options);
    const { limit, interval, burst, maxWait = 0 } = options;
    this.#terms = { rate: { limit, interval, burst: burst ?? limit }, pausedUntil: 0, maxWait };
    this.#burst = burst;
    this.#Meter = options.algorithm === "slidingWindow" ? SlidingWindow : TokenBucket;
    this.#perKey = options.perKey ?? false;
    this.#maxKeys = options.maxKeys ?? MAX_KEYS;
  }

  /** Spends one call if there is room now, and says whether there was. */
  tryAcquire(key?: string): boolean {
    if (key !== undefined) is.check("acquire from RateLimiter", "key", key, is.string);
    const time = now();
    return this.#allowance(key, time)?.tryTake(time) ?? false;
  }

  /** Admits nothing, for any key, for the next `ms`. It never shortens a pause under way. */
  pause(ms: number): void {
    is.check("pause RateLimiter", "ms", ms, is.finiteDuration);
    const time = now();
    this.#terms.pausedUntil = Math.max(this.#terms.pausedUntil, time + ms);
    for (const allowance of this.#allowances.values()) allowance.replan(time);
  }

  /** Changes the rate, for those who wait too. What was spent stays spent. */
  update(update: RateUpdate): void {
    is.checkOptions("update RateLimiter", update, UPDATE_RULES);
    const old = this.#terms.rate;
    const { limit = old.limit, interval = old.interval } = update;
    const rate = this.#terms.rate = { limit, interval, burst: this.#burst ?? limit };
    const time = now();
    for (const allowance of this.#allowances.values()) {
      allowance.meter.convert(old, rate, time);
      allowance.replan(time);
    }
  }

  /** @internal */
  [around](next: Step): Step {
    return (scope) => {
      const time = now();
      const allowance = this.#allowance(scope.settings.key, time);
      if (allowance === undefined) {
        const wait = this.#evictionOrder.first!.restsIn(time);
        return scope.fail(noRoomForKey(wait, this.#maxKeys));
      }
      if (allowance.tryTake(time)) return next(scope);
      return scope.after(allowance.wait(time, scope.source), () => scope.proceed(next));
    };
  }

  #allowance(runKey: string | undefined, time: number): Allowance | undefined {
    const key = this.#perKey ? runKey : undefined;
    let allowance = this.#allowances.get(key);
    if (allowance !== undefined) return allowance;
    if (this.#allowances.size >= this.#maxKeys && !this.#evict(time)) return undefined;
    allowance = new Allowance(key, new this.#Meter(), this.#terms);
    this.#allowances.set(key, allowance);
    this.#evictionOrder.push(allowance);
    return allowance;
  }

  /** Only a key with nothing spent may go: forgetting any other would reset its limit. */
  #evict(time: number): boolean {
    for (let tries = 0; tries < EVICTION_TRIES; tries++) {
      const allowance = this.#evictionOrder.shift()!;
      if (allowance.restsIn(time) === 0) return this.#allowances.delete(allowance.key);
      this.#evictionOrder.push(allowance);
    }
    return false;
  }
}
