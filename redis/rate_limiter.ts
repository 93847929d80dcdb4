import { noRoomForKey, refusal } from "../circuit/refusals.ts";
import {
  LIMITER_RULES,
  MAX_KEYS,
  type RateLimiterOptions,
  Rates,
  type RateUpdate,
} from "../circuit/rate_options.ts";
import { RateLimiter } from "../circuit/rate_limiter.ts";
import { ignore } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { now } from "../internal/clock.ts";
import { around, Layer } from "../internal/layer.ts";
import { between } from "../internal/random.ts";
import type { Step } from "../internal/scope.ts";
import { RateLimitError } from "../internal/errors.ts";
import { grantIds } from "./_client.ts";
import { type Answer, grantAll, Line, refuseAll, type Shortage } from "./_line.ts";
import { Link, localOptions, REDIS_RULES, type RedisOptions } from "./_link.ts";
import { RATE } from "./_rate_script.ts";

/** Options for a {@linkcode RedisRateLimiter}. The limit and `maxKeys` are the whole fleet's. */
export interface RedisRateLimiterOptions extends RateLimiterOptions, RedisOptions {}

/** One admission as Redis knows it; nothing for one that was made in an outage. */
type Grant = { readonly id: string; readonly time: number } | undefined;

/** A line polls at least this often, to notice a refund, a flush or the end of an outage. */
const MAX_POLL = 1_000;

/** What the script says that a wait is for, other than the rate. */
const FOR_A_KEY = 1;
const FOR_A_PAUSE = 2;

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
  readonly #link: Link;
  readonly #rates: Rates;
  readonly #local: RateLimiter;
  /** Only keys that somebody is waiting on have a line. */
  readonly #lines = new Map<string | undefined, Line<Grant>>();
  #options: RateLimiterOptions;
  #pausedUntil = -Infinity;

  /** Makes a limiter. It sends nothing until it is used. */
  constructor(options: RedisRateLimiterOptions) {
    super();
    is.checkOptions("create RedisRateLimiter", options, { ...LIMITER_RULES, ...REDIS_RULES });
    this.#rates = new Rates("RedisRateLimiter", options);
    this.#link = new Link(options);
    this.#options = localOptions(options);
    this.#local = new RateLimiter({ ...this.#options, maxWait: 0 });
  }

  /** Spends one call if there is room now, and says whether there was. */
  async tryAcquire(key?: string): Promise<boolean> {
    if (key !== undefined) is.check("acquire from RedisRateLimiter", "key", key, is.string);
    return await this.#line(key).wait(undefined, -Infinity).then(() => true, () => false);
  }

  /**
   * Admits nothing in the whole fleet, for any key, for the next `ms`. It never shortens a pause
   * under way. Resolves to whether Redis confirmed it.
   */
  async pause(ms: number): Promise<boolean> {
    is.check("pause RedisRateLimiter", "ms", ms, is.finiteDuration);
    this.#local.pause(ms);
    this.#pausedUntil = Math.max(this.#pausedUntil, now() + ms);
    const reply = await this.#link.ask(RATE, this.#keys(undefined), ["pause", ms]);
    for (const line of this.#lines.values()) line.replan();
    return reply !== undefined;
  }

  /**
   * Changes the rate that this process goes by; tell the others too. What was spent stays spent
   * for at least as long as it would have at the old rate.
   */
  update(update: RateUpdate): void {
    const { limit, interval } = this.#rates.usual = this.#rates.updated(update);
    this.#options = { ...this.#options, limit, interval };
    this.#local.update(update);
    for (const line of this.#lines.values()) line.replan();
  }

  /** @internal */
  override [around](next: Step): Step {
    const { maxWait } = this.#options;
    return (scope) => {
      const due = maxWait ? now() + maxWait : -Infinity;
      const turn = this.#line(scope.settings.key).wait(scope.source, due);
      return scope.after(turn, () => scope.proceed(next));
    };
  }

  #line(runKey: string | undefined): Line<Grant> {
    const key = this.#options.perKey ? runKey : undefined;
    let line = this.#lines.get(key);
    if (line === undefined) {
      line = new Line({
        ask: (count) => this.#take(key, count),
        giveBack: (grants) => this.#refund(key, grants),
        onIdle: () => this.#lines.delete(key),
      });
      this.#lines.set(key, line);
    }
    return line;
  }

  async #take(key: string | undefined, count: number): Promise<Answer<Grant>> {
    const { perKey, maxKeys = MAX_KEYS } = this.#options;
    const id = this.#link.newId();
    const grantsIn = ([length, , , time]: number[]) =>
      grantIds(id, length).map((id) => ({ id, time }));
    const reply = await this.#link.ask(
      RATE,
      this.#keys(key),
      ["take", ...this.#rate(), perKey ? maxKeys : 0, count, id],
      (late) => late && this.#refund(key, grantsIn(late)),
    );
    if (reply === undefined) return this.#takeInOutage(key, count);
    const [granted, wait, reason] = reply;
    if (reason === FOR_A_KEY) return refuseAll(() => noRoomForKey(wait, maxKeys));
    return {
      grants: grantsIn(reply),
      shortage: granted < count ? this.#shortage(wait, reason === FOR_A_PAUSE) : undefined,
    };
  }

  async #takeInOutage(key: string | undefined, count: number): Promise<Answer<Grant>> {
    const { onOutage, outage } = this.#link;
    if (onOutage === "allow") return grantAll(count, undefined);
    if (onOutage === "refuse") {
      return refuseAll(() => new RateLimitError("Refused: Redis is out", outage));
    }
    const grants: Grant[] = [];
    try {
      // Only a refused run says how long to wait.
      while (grants.length < count) {
        if (!this.#local.tryAcquire(key)) await this.#local.run(ignore, { key });
        grants.push(undefined);
      }
      return { grants };
    } catch (error) {
      const wait = (error as RateLimitError).retryAfterMs ?? 0;
      return { grants, shortage: this.#shortage(wait, now() < this.#pausedUntil) };
    }
  }

  /** Other processes may be waiting too, so a turn comes no sooner than is reckoned here. */
  #shortage(wait: number, isPaused: boolean): Shortage {
    const { limit, interval, algorithm, burst = limit } = this.#options;
    // By the end of a pause the bucket may be full.
    const spare = isPaused ? burst - 1 : 0;
    const ready = now() + wait;
    return {
      refuse(ahead, due) {
        const intervals = algorithm === "slidingWindow"
          ? Math.floor(ahead / limit)
          : Math.max(0, ahead - spare) / limit;
        const turn = ready + intervals * interval;
        return turn > due ? refusal(Math.max(1, turn - now())) : undefined;
      },
      // Without jitter, the process nearest to Redis would win every turn.
      pollIn: Math.min(wait + between(0, Math.min(wait / 10, 10)), MAX_POLL),
    };
  }

  /** The grants are all from one answer. */
  #refund(key: string | undefined, grants: Grant[]): void {
    if (grants[0] === undefined) return;
    const args = ["refund", ...this.#rate(), grants[0].time / 1_000];
    this.#link.send(RATE, this.#keys(key), [...args, ...grants.map((grant) => grant!.id)])
      .catch(ignore);
  }

  #rate(): number[] {
    const { limit, interval, algorithm, burst = limit } = this.#options;
    return [limit, interval, algorithm === "slidingWindow" ? 0 : burst];
  }

  #keys(key: string | undefined): string[] {
    const meter = this.#options.algorithm === "slidingWindow" ? "window" : "bucket";
    return [key === undefined ? meter : `${meter}:${key}`, "pause", "keys", "interval"]
      .map((suffix) => this.#link.key(`rate:${suffix}`));
  }
}
