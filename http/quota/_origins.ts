// `followRateLimit`: holding calls back from an origin whose quota is used up.

import { now } from "../../internal/time/clock.ts";
import { RateLimitError } from "../../internal/errors/classes.ts";
import { leased, requestEnded, sharedTimer } from "../../internal/workerd_leases.ts";
import type { Timer } from "../../internal/time/timer.ts";
import { type AbortSource, relay } from "../../internal/abort.ts";
import { parseNumber, valueOf } from "../rules/_header_values.ts";
import { readQuota } from "../rules/_quota_headers.ts";
import { askedWait } from "../rules/_retry_after.ts";
import { isThrottled } from "../rules/_status.ts";

const MAX_ORIGINS = 10_000;
/** A reset that is further off is asked about again after an hour: it may be a server's mistake. */
const MAX_HOLD = 3_600_000;
/** How long waiting calls give those that went ahead to bring news of the quota, in ms. */
const MAX_SILENCE = 1_000;

/** Tells how a call went: with its response, or without if there was none. */
export type Report = (response?: Response) => void;

/** The origins whose quota is used up, or was until just now. */
export class Quotas {
  readonly #holds = new Map<string, Hold>();

  isHeld(origin: string): boolean {
    if (this.#holds.get(origin)?.isOver) this.#holds.delete(origin);
    return this.#holds.has(origin);
  }

  /** Waits for a call's turn at an origin that is held, or refuses it if that is past `maxWait`. */
  turn(origin: string, maxWait: number, source: AbortSource | undefined): Promise<Report> {
    return this.#holds.get(origin)!.turn(maxWait, source);
  }

  learn(origin: string, response: Response): void {
    const { headers } = response;
    // What a cache has kept says nothing of the quota now.
    if ((parseNumber(valueOf(headers, "age")) ?? 0) > 0) return;
    const { remaining, resetMs } = readQuota(headers);
    if (remaining > 0 && !isThrottled(response)) return;
    const wait = askedWait(headers) ?? resetMs;
    if (!wait) return;

    const hold = this.#holds.get(origin) ?? new Hold(origin);
    this.#holds.delete(origin);
    if (this.#holds.size >= MAX_ORIGINS) this.#holds.delete(this.#holds.keys().next().value!);
    this.#holds.set(origin, hold);
    hold.extend(wait);
  }
}

interface Waiter {
  /** Sleeps until there may be something to do, or refuses the call. */
  review(): void;
  admit(): void;
}

/**
 * One origin's wait. All that waited would use up the next quota at once, so after the reset one
 * call goes ahead, and then as many at a time as the answers say are left.
 */
class Hold {
  readonly #origin: string;
  readonly #waiters = new Set<Waiter>();
  #resetAt = 0;
  #askAgainAt = 0;
  /** The calls that went ahead. */
  #batch: { unanswered: number; remaining: number; readonly givenUpAt: number } | undefined;

  constructor(origin: string) {
    this.#origin = origin;
  }

  get isOver(): boolean {
    return this.#waiters.size === 0 && now() >= this.#nextAt;
  }

  get #nextAt(): number {
    return this.#batch?.givenUpAt ?? this.#askAgainAt;
  }

  extend(ms: number): void {
    const time = now();
    this.#resetAt = Math.max(time < this.#askAgainAt ? this.#resetAt : 0, time + ms);
    this.#askAgainAt = Math.min(this.#resetAt, time + MAX_HOLD);
    // Otherwise their timers fire in time, and each of many answers needn't set them all anew.
    if (this.#batch === undefined) return;
    this.#batch = undefined;
    for (const waiter of this.#waiters) waiter.review();
  }

  turn(maxWait: number, source: AbortSource | undefined): Promise<Report> {
    const latest = now() + maxWait;
    let end: (hasHeard: boolean) => void;
    return new Promise<Report>((resolve, reject) => {
      end = leased((hasHeard = false) => void (hasHeard || (leave(), reject(requestEnded()))));
      // Another call's answer may set it anew.
      let timer: Timer | undefined;
      const leave = () => {
        this.#waiters.delete(waiter);
        timer?.cancel();
        link?.unlink();
      };
      const waiter: Waiter = {
        admit: () => (leave(), resolve(this.#reporter())),
        review: () => {
          timer?.cancel();
          const time = now();
          if (this.#batch === undefined && this.#resetAt > Math.max(latest, time)) {
            return (leave(), reject(this.#refusal(maxWait)));
          }
          if (time >= this.#nextAt) this.#release(this.#batch === undefined ? 1 : Infinity);
          else if (time >= latest) waiter.admit();
          if (!this.#waiters.has(waiter)) return;
          timer = sharedTimer(Math.min(this.#nextAt, latest) - time, waiter.review);
        },
      };
      let link: ReturnType<typeof relay> = undefined;
      this.#waiters.add(waiter);
      link = relay(source, { abort: (reason) => (leave(), reject(reason)) });
      if (this.#waiters.has(waiter)) waiter.review();
    }).finally(() => end(true));
  }

  #release(count: number): void {
    this.#batch = { unanswered: 0, remaining: Infinity, givenUpAt: now() + MAX_SILENCE };
    for (const waiter of this.#waiters) {
      if (count-- === 0) return;
      waiter.admit();
    }
    // If some of the quota is left over, there is nothing to hold later calls for.
    if (count === 0) return;
    this.#batch = undefined;
    this.#resetAt = this.#askAgainAt = 0;
  }

  #reporter(): Report {
    const batch = this.#batch!;
    batch.unanswered++;
    return (response) => {
      const remaining = response === undefined ? 1 : readQuota(response.headers).remaining;
      batch.remaining = Math.min(batch.remaining, remaining);
      if (--batch.unanswered > 0 || batch !== this.#batch) return;
      this.#release(Math.max(1, batch.remaining));
    };
  }

  #refusal(maxWait: number): RateLimitError {
    const retryAfterMs = Math.ceil(this.#resetAt - now());
    const message = `Refused: the quota at ${this.#origin} is used up for ${retryAfterMs} ms, ` +
      `and the call may wait ${Math.round(maxWait)} ms`;
    return new RateLimitError(message, { retryAfterMs });
  }
}
