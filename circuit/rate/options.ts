// What the local rate limiter and the one on Redis take and give, and how both read it.

import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { misuse } from "../../internal/errors/tags.ts";

/** Options for a rate limiter. */
export interface RateLimiterOptions {
  /** How many calls an `interval` allows, or how much of their `cost`. */
  readonly limit: number;
  /** The interval, in ms. */
  readonly interval: number;
  /**
   * A token bucket refills evenly; a sliding window is exact for any `interval`.
   * @default {"tokenBucket"}
   */
  readonly algorithm?: "tokenBucket" | "slidingWindow" | undefined;
  /**
   * How many calls a full token bucket allows at once.
   * @default {`limit`}
   */
  readonly burst?: number | undefined;
  /**
   * How long a call may wait its turn, in ms.
   * @default {0}
   */
  readonly maxWait?: number | undefined;
  /**
   * Gives each `key` of a run its own allowance.
   * @default {false}
   */
  readonly perKey?: boolean | undefined;
  /** With `perKey`: a key's own rate, or `undefined` for the usual one. It is asked at each use. */
  readonly limitFor?: ((key: string) => KeyRate | undefined) | undefined;
  /**
   * How many keys may have spent something.
   * @default {10_000}
   */
  readonly maxKeys?: number | undefined;
  /**
   * At `maxKeys`: refuse a new key, or forget the least recently used one.
   * @default {"refuse"}
   */
  readonly whenFull?: "refuse" | "evict" | undefined;
}

/** The rate of one key, as `limitFor` gives it. */
export interface KeyRate {
  /** How many calls an `interval` allows, or how much of their `cost`. */
  readonly limit: number;
  /** The interval, in ms. */
  readonly interval: number;
  /**
   * How much a full token bucket allows at once.
   * @default {the limiter's `burst`, or else `limit`}
   */
  readonly burst?: number | undefined;
}

/** Where a key's allowance stands. */
export interface RateStatus {
  /** The key's limit. */
  readonly limit: number;
  /** How much could be spent now, rounded down. It is 0 in a pause, and while calls wait. */
  readonly remaining: number;
  /** How long until the allowance is whole again, in ms, if nothing more is spent. */
  readonly resetMs: number;
}

/** A rate limiter's numbers, for this process. */
export interface RateLimiterSnapshot {
  /** The usual limit, whatever `limitFor` gives some keys. */
  readonly limit: number;
  /** How many calls are waiting their turn. */
  readonly pending: number;
  /** How many calls it has admitted, by `run` and by `tryAcquire`. */
  readonly admitted: number;
  /** How many calls it has refused, by `run` and by `tryAcquire`. */
  readonly rejections: number;
}

/** A new rate for a rate limiter. What is left out stays as it is. */
export interface RateUpdate {
  /** How many calls an `interval` allows. */
  readonly limit?: number | undefined;
  /** The interval, in ms. */
  readonly interval?: number | undefined;
}

const UPDATE_RULES: is.Rules<RateUpdate> = { limit: is.wholeNumber(1), interval: is.period };

const RATE_RULES: is.Rules<KeyRate> = {
  limit: is.required(UPDATE_RULES.limit),
  interval: is.required(UPDATE_RULES.interval),
  burst: is.wholeNumber(1),
};

export const LIMITER_RULES: is.Rules<RateLimiterOptions> = {
  ...RATE_RULES,
  algorithm: is.oneOf("tokenBucket", "slidingWindow"),
  maxWait: is.duration,
  perKey: is.boolean,
  limitFor: is.func,
  maxKeys: is.wholeNumber(1),
  whenFull: is.oneOf("refuse", "evict"),
};

const ADJUSTMENT = is.number(
  "a finite number, no further from 0 than 2⁵³",
  (amount) => Math.abs(amount) <= 2 ** 53,
);

export const MAX_KEYS = 10_000;

export interface Rate {
  readonly limit: number;
  readonly interval: number;
  /** The most that fits at once. For a sliding window that is `limit`. */
  readonly burst: number;
}

export function isSameRate(a: Rate | undefined, b: Rate | undefined): boolean {
  return a?.limit === b?.limit && a?.interval === b?.interval && a?.burst === b?.burst;
}

/** Which key and which rate a call goes by. It checks the arguments of a limiter's methods. */
export class Rates {
  /** The rate of the keys that `limitFor` says nothing of. */
  usual: Rate;
  readonly algorithm: "tokenBucket" | "slidingWindow";
  readonly perKey: boolean;
  readonly #owner: string;
  readonly #options: Pick<RateLimiterOptions, "burst" | "limitFor">;

  /** `options` have passed {@linkcode LIMITER_RULES}. */
  constructor(owner: string, options: RateLimiterOptions) {
    const { algorithm = "tokenBucket", burst, limitFor, perKey = false } = options;
    this.algorithm = algorithm;
    this.perKey = perKey;
    this.#owner = owner;
    this.#options = { burst, limitFor };
    this.usual = this.#rate(`create ${owner}`, options);
    if (limitFor !== undefined && !perKey) {
      throw new TypeError(`Cannot create ${owner}: "limitFor" needs "perKey" to be true`);
    }
  }

  /** The key whose allowance is used. */
  keyOf(key: string | undefined): string | undefined {
    return this.perKey ? key : undefined;
  }

  /** As `keyOf`, for the argument of a method. */
  readKey(verb: string, key: string | undefined): string | undefined {
    if (key !== undefined) is.check(`${verb} ${this.#owner}`, "key", key, is.string);
    return this.keyOf(key);
  }

  checkCost(cost: number): void {
    if (cost !== 1) is.check(`acquire from ${this.#owner}`, "cost", cost, is.amount);
  }

  checkAdjustment(amount: number): void {
    is.check(`adjust ${this.#owner}`, "amount", amount, ADJUSTMENT);
  }

  /** The key's own rate, if it has one. It throws what `limitFor` throws. */
  tierOf(key: string | undefined): Rate | undefined {
    const { limitFor } = this.#options;
    if (key === undefined || limitFor === undefined) return undefined;
    try {
      return this.#readTier(limitFor(key));
    } catch (error) {
      throw misuse(error);
    }
  }

  #readTier(given: KeyRate | undefined): Rate | undefined {
    if (given === undefined) return undefined;
    const action = `use the rate from ${this.#owner}'s "limitFor"`;
    if (is.hasMethods(given, "then")) {
      Promise.resolve(given).catch(ignore);
      throw new TypeError(`Cannot ${action}: it must be returned at once, got a promise`);
    }
    is.check(action, "rate", given, is.object);
    is.checkOptions(action, given, RATE_RULES);
    return this.#rate(action, given);
  }

  /** The usual rate as it would be after `update`. */
  updated(update: RateUpdate): Rate {
    const action = `update ${this.#owner}`;
    is.checkOptions(action, update, UPDATE_RULES);
    const { limit = this.usual.limit, interval = this.usual.interval } = update;
    return this.#rate(action, { limit, interval });
  }

  #rate(action: string, { limit, interval, burst = this.#options.burst }: KeyRate): Rate {
    if (this.algorithm === "slidingWindow" && burst !== undefined) {
      throw new TypeError(`Cannot ${action}: "burst" is only for a token bucket, got ${burst}`);
    }
    return { limit, interval, burst: burst ?? limit };
  }
}
