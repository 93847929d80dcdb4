import { quotaOf, RateLimiter } from "../../circuit/rate/rate_limiter.ts";
import {
  isSameRate,
  LIMITER_RULES,
  MAX_KEYS,
  type RateLimiterOptions,
  type RateLimiterSnapshot,
  Rates,
  type RateStatus,
  type RateUpdate,
} from "../../circuit/rate/options.ts";
import {
  costExceedsBurst,
  noRoomForKey,
  pastDeadline,
  refusal,
} from "../../circuit/rate/refusals.ts";
import { type Quota, QUOTA_LISTENER } from "../../circuit/rate/quota.ts";
import { Replanner } from "../../circuit/rate/recheck.ts";
import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { RateLimitError, RejectedError } from "../../internal/errors/classes.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { between } from "../../internal/time/jitter.ts";
import { afterWait, deadlineAt, type Step } from "../../internal/engine/scope.ts";
import { type Account, FleetRate, type Receipt, type Taken } from "./_commands.ts";
import {
  type Demand,
  grantAll,
  PollingQueue,
  QueueCounts,
  refuseAll,
  type Shortage,
  type Supply,
} from "../_polling_queue.ts";
import {
  Connection,
  localOptions,
  REDIS_RULES,
  type RedisOptions,
  type RedisSnapshot,
} from "../connection/_connection.ts";
import { MAX_POLL } from "./_script.ts";

/** Options for a {@linkcode RedisRateLimiter}. The limit and `maxKeys` are the whole fleet's. */
export interface RedisRateLimiterOptions extends RateLimiterOptions, RedisOptions {}

/** A {@linkcode RedisRateLimiter}'s numbers, for this process. */
export interface RedisRateLimiterSnapshot extends RateLimiterSnapshot, RedisSnapshot {}

/** Nothing for an admission that was made in an outage. */
type Grant = Receipt | undefined;

/** A key that somebody is waiting on. */
interface WaitedKey extends Account {
  readonly line: PollingQueue<Grant>;
  /** Redis's last answer, unless it is out. */
  taken: Taken | undefined;
  hasTurn: boolean;
}

/**
 * A rate limit that all the processes with the same `name` share. A call over the limit gets a
 * `RateLimitError` that says when to come back, or waits for up to `maxWait`.
 *
 * ```ts
 * import { type RedisClient, RedisRateLimiter } from "@sentinel-ts/sentinel/redis";
 *
 * function limitSearches(client: RedisClient) {
 *   return new RedisRateLimiter({ client, name: "search", limit: 100, interval: 1_000 });
 * }
 * ```
 */
export class RedisRateLimiter extends Layer {
  readonly #options: RateLimiterOptions;
  readonly #rates: Rates;
  readonly #link: Connection;
  readonly #fleet: FleetRate;
  readonly #local: RateLimiter;
  readonly #waitedKeys = new Map<string | undefined, WaitedKey>();
  readonly #counts = new QueueCounts();
  readonly #replanner = new Replanner(() => this.#counts.pending, () => {
    for (const { line } of this.#waitedKeys.values()) line.replan();
  });
  #pausedUntil = -Infinity;

  /**
   * Makes a limiter. It sends nothing until it is used.
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: RedisRateLimiterOptions) {
    super();
    is.checkOptions("create RedisRateLimiter", options, { ...LIMITER_RULES, ...REDIS_RULES });
    this.#options = localOptions(options);
    this.#rates = new Rates("RedisRateLimiter", options);
    this.#link = new Connection("create RedisRateLimiter", options);
    this.#fleet = new FleetRate(this.#link, this.#rates, options);
    this.#local = new RateLimiter({ ...this.#options, maxWait: 0 });
  }

  /**
   * Spends `cost` if there is room now, and says whether there was.
   * @throws {RangeError} If the cost could never fit.
   */
  async tryAcquire(key?: string, cost = 1): Promise<boolean> {
    key = this.#rates.readKey("acquire from", key);
    this.#rates.checkCost(cost);
    return await this.#waited(key, cost).line.wait(undefined, -Infinity, cost).then(
      () => true,
      (error) => {
        if (error instanceof RejectedError) return false;
        throw error;
      },
    );
  }

  /**
   * Corrects a cost once the true one is known. A positive `amount` is spent even past the limit,
   * so that later calls wait for it. A negative one is given back, up to a whole allowance.
   * Resolves to whether Redis confirmed it.
   */
  async adjust(amount: number, key?: string): Promise<boolean> {
    this.#rates.checkAdjustment(amount);
    const account = this.#account(this.#rates.readKey("adjust", key));
    const isBooked = await this.#fleet.adjust(account, amount);
    if (isBooked === undefined) this.#local.adjust(amount, key);
    this.#waitedKeys.get(account.key)?.line.wake();
    if (amount > 0 && this.#waitedKeys.has(account.key)) this.#replanner.request();
    return isBooked ?? false;
  }

  /** Where a key's allowance stands, for the fleet. It spends nothing. In an outage, `onOutage` decides. */
  async status(key?: string): Promise<RateStatus> {
    const account = this.#account(this.#rates.readKey("read", key));
    const { limit, burst } = account.tier ?? this.#rates.usual;
    const { onOutage } = this.#link;
    const { remaining, resetMs } = await this.#fleet.status(account) ??
      (onOutage === "local"
        ? this.#local.status(key)
        : { remaining: onOutage === "allow" ? burst : 0, resetMs: 0 });
    const isHeld = this.#waitedKeys.get(account.key)?.line.isHeld;
    return { limit, remaining: isHeld ? 0 : remaining, resetMs };
  }

  /**
   * Admits nothing in the whole fleet, for any key, for the next `ms`. It never shortens a pause
   * under way. Resolves to whether Redis confirmed it.
   */
  async pause(ms: number): Promise<boolean> {
    is.check("pause RedisRateLimiter", "ms", ms, is.finiteDuration);
    this.#local.pause(ms);
    this.#pausedUntil = Math.max(this.#pausedUntil, now() + ms);
    const isConfirmed = await this.#fleet.pause(ms);
    this.#replanner.request();
    return isConfirmed;
  }

  /**
   * Changes the usual rate that this process goes by; tell the others too. What was spent stays
   * spent for at least as long as it would have at the old rate.
   */
  update(update: RateUpdate): void {
    this.#rates.usual = this.#rates.updated(update);
    this.#local.update(update);
    this.#replanner.request();
  }

  /** The limit, and the calls and outages that this process has seen. */
  snapshot(): RedisRateLimiterSnapshot {
    return { ...this.#link.snapshot(), limit: this.#rates.usual.limit, ...this.#counts };
  }

  /** @internal */
  override [around](next: Step): Step {
    const { maxWait } = this.#options;
    return (scope) => {
      const { key, cost = 1 } = scope.settings;
      let waited: WaitedKey;
      try {
        waited = this.#waited(this.#rates.keyOf(key), cost);
      } catch (error) {
        return scope.fail(error);
      }
      const due = maxWait ? now() + maxWait : -Infinity;
      let turn = waited.line.wait(scope.source, Math.min(due, deadlineAt(scope)), cost);
      if (deadlineAt(scope) < due) {
        turn = turn.catch((error) => {
          const wait = error?.code === "RATE_LIMITED" ? error.retryAfterMs : Infinity;
          throw now() + wait <= due && pastDeadline(scope, wait) || error;
        });
      }
      const listener = scope.find(QUOTA_LISTENER);
      if (listener) turn = turn.finally(() => this.#tell(listener, waited, cost));
      return afterWait(scope, turn, () => scope.proceed(next));
    };
  }

  #tell(listener: (quota: Quota) => void, { key, tier, taken }: WaitedKey, cost: number): void {
    if (taken === undefined) {
      const { outage, onOutage } = this.#link;
      if (outage && onOutage === "local") listener(this.#local[quotaOf](key, tier, cost));
    } else if (taken.waitsFor !== "key") {
      const rate = tier ?? this.#rates.usual;
      const { remaining, resetMs, wait } = taken;
      // A bucket has room for one call long before it is full.
      const early = this.#rates.algorithm === "tokenBucket" ? rate.burst - cost : 0;
      const forOne = Math.max(0, Math.ceil(resetMs - early * rate.interval / rate.limit));
      listener({ ...rate, remaining, resetMs, nextMs: remaining >= cost ? 0 : wait || forOne });
    }
  }

  /** The line for a key. It throws if `cost` could never fit. */
  #waited(key: string | undefined, cost: number): WaitedKey {
    const account = this.#account(key);
    const error = costExceedsBurst(cost, account.tier ?? this.#rates.usual);
    if (error !== undefined) throw error;
    return this.#waitedKeys.get(key) ?? this.#open(account);
  }

  /** The key at the rate that it has now, which those who wait on it go by too. */
  #account(key: string | undefined): Account {
    const tier = this.#rates.tierOf(key);
    const waited = this.#waitedKeys.get(key);
    if (waited !== undefined && !isSameRate(tier, waited.tier)) {
      waited.tier = tier;
      waited.line.replan();
    }
    return { key, tier };
  }

  #open({ key, tier }: Account): WaitedKey {
    const line: PollingQueue<Grant> = new PollingQueue(
      {
        ask: (count, batch) => this.#take(waited, count, batch),
        giveBack: (grants) =>
          this.#fleet.refund(waited, grants.filter((grant) => grant !== undefined)),
        onIdle: () => {
          if (waited.hasTurn) this.#fleet.leave(key);
          this.#waitedKeys.delete(key);
          this.#replanner.settle();
        },
      },
      undefined,
      this.#counts,
    );
    const waited: WaitedKey = { key, tier, line, taken: undefined, hasTurn: false };
    this.#waitedKeys.set(key, waited);
    return waited;
  }

  async #take(waited: WaitedKey, count: number, batch: Demand): Promise<Supply<Grant>> {
    // The rate may have been lowered since these callers came.
    const error = costExceedsBurst(batch.cost, waited.tier ?? this.#rates.usual);
    if (error !== undefined) return refuseAll(() => error);
    const taken = waited.taken = await this.#fleet.take(waited, count, batch);
    if (taken === undefined) return this.#takeInOutage(waited, count, batch.cost);
    const { admissions: grants, wait, waitsFor } = taken;
    if (waitsFor === "key") {
      return refuseAll(() => noRoomForKey(wait, this.#options.maxKeys ?? MAX_KEYS));
    }
    waited.hasTurn = taken.hasTurn;
    if (grants.length === count) return { grants };
    return { grants, shortage: this.#shortage(waited, batch.cost, wait, waitsFor === "pause") };
  }

  async #takeInOutage(account: Account, count: number, cost: number): Promise<Supply<Grant>> {
    const { onOutage, outage } = this.#link;
    if (onOutage === "allow") return grantAll(count, undefined);
    if (onOutage === "refuse") {
      return refuseAll(() => new RateLimitError("Refused: Redis is out", outage));
    }
    const { key } = account;
    const grants: Grant[] = [];
    try {
      // Only a refused run says how long to wait.
      while (grants.length < count) {
        if (!this.#local.tryAcquire(key, cost)) await this.#local.run(ignore, { key, cost });
        grants.push(undefined);
      }
      return { grants };
    } catch (error) {
      if (!(error instanceof RateLimitError)) return { ...refuseAll(() => error), grants };
      const isPaused = now() < this.#pausedUntil;
      return { grants, shortage: this.#shortage(account, cost, error.retryAfterMs ?? 0, isPaused) };
    }
  }

  /**
   * There is room for `asked` in `wait` ms. Other processes may be waiting too, so a turn comes no
   * sooner than is reckoned here.
   */
  #shortage(account: Account, asked: number, wait: number, isPaused: boolean): Shortage {
    const rate = account.tier ?? this.#rates.usual;
    const { limit, interval, burst } = rate;
    const isWindow = this.#options.algorithm === "slidingWindow";
    // By the end of a pause the bucket may be full.
    const spare = isPaused ? burst - asked : 0;
    const ready = now() + wait;
    return {
      refuse: (ahead, { cost, due }) => {
        // Of a smaller cost or another rate this answer says nothing, but the next poll will.
        const isCurrent = isSameRate(rate, account.tier ?? this.#rates.usual);
        const more = ahead + cost - asked;
        if (!isCurrent || more < 0) return ahead > 0 && due < now() ? refusal(1) : undefined;
        const intervals = isWindow ? Math.floor(more / limit) : Math.max(0, more - spare) / limit;
        const turn = ready + intervals * interval;
        return costExceedsBurst(cost, rate) ??
          (turn > due ? refusal(Math.max(1, turn - now())) : undefined);
      },
      // Without jitter, the process nearest to Redis would win every turn.
      pollIn: Math.min(wait + between(0, Math.min(wait / 10, 10)), MAX_POLL),
    };
  }
}
