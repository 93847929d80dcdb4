// One quota of a server's, as far as its answers tell.
//
// Calls leave in batches, each as large as the server last said that there is room. An answer may
// enlarge its batch. When a batch is spent, the next opens once all its answers are in. When no
// quota is left, the next opens at the reset with one call, whose answer says how many may follow.

import type { AbortSource } from "../../internal/abort.ts";
import { RateLimitError } from "../../internal/errors/classes.ts";
import { ClaimQueue } from "../../internal/queue/cost_queue.ts";
import type { Claim } from "../../internal/queue/wait_queue.ts";
import { now } from "../../internal/time/clock.ts";
import type { Timer } from "../../internal/time/timer.ts";
import { sharedTimer } from "../../internal/workerd_leases.ts";
import { parseNumber, valueOf } from "../rules/_header_values.ts";
import { readQuota } from "../rules/_quota_headers.ts";
import { askedWait } from "../rules/_retry_after.ts";
import { isThrottled } from "../rules/_status.ts";

/** A reset that is further off is asked about again after an hour: it may be a server's mistake. */
const MAX_HOLD = 3_600_000;
/** A spent batch is waited for this long, in ms, or for this many latencies if that is longer. */
const MIN_SILENCE = 1_000;
const SILENCE_LATENCIES = 2;

class Batch {
  /** How many more calls may leave. */
  left: number;
  sent = 0;
  answered = 0;
  lastSentAt = 0;
  /** The least that any of its answers said was left. */
  least: number | undefined;

  constructor(size: number) {
    this.left = size;
  }
}

/** A call that was let go. It must be given back to `answered`. */
export interface Turn {
  readonly batch: Batch;
  readonly at: number;
  /** How many of its batch had been answered by then. */
  readonly answered: number;
}

type Wait = Claim & { readonly maxWait: number };

export class Quota {
  readonly #name: string;
  readonly #queue = new ClaimQueue<Turn, Wait>({ pending: 0 }, () => this.#serve());
  /** Absent from when the quota is used up until the reset. */
  #batch: Batch | undefined = new Batch(Infinity);
  #resetAt = 0;
  #askAgainAt = 0;
  /** Whether the server names its limit. If not, it is taken to allow any number after a reset. */
  #hasLimit = false;
  /** While a bucket is empty: the time in which it gains one call. */
  #refillMs: number | undefined;
  /** The longest of late. */
  #latency = 0;
  /** The size of the last batch that was opened for a silence, since the last answer. */
  #afterSilence = 1;
  /** The most that was ever left. */
  #most = 0;
  /** No waiter is due before this. */
  #firstDue = Infinity;
  #timer: Timer | undefined;
  #firesAt = Infinity;

  constructor(name: string) {
    this.#name = name;
  }

  get isUsedUp(): boolean {
    return this.#batch === undefined && now() < this.#askAgainAt;
  }

  /** A turn, if a call may leave now. */
  take(): Turn | undefined {
    if (this.#queue.size > 0) return undefined;
    if (!this.#batch?.left && now() >= this.nextAt) {
      this.#batch = new Batch(this.#hasLimit || this.#batch ? 1 : Infinity);
    }
    return this.#batch?.left ? this.#turn() : undefined;
  }

  /** Waits for a turn, or refuses if the reset is more than `maxWait` away. */
  wait(maxWait: number, source: AbortSource | undefined): Promise<Turn> {
    const claim = { cost: 1, due: now() + maxWait, maxWait };
    if (this.#isTooLate(claim.due)) throw this.#refusal(maxWait);
    const turn = this.#queue.wait(source, undefined, claim);
    this.#firstDue = Math.min(this.#firstDue, claim.due);
    // On workerd, the request that set the timer may have ended.
    this.#setTimer(Infinity);
    this.#serve();
    return turn;
  }

  /** Takes in what an answer says of this quota, and returns how much is left, if it says that. */
  learn(response: Response, sentAt: number): number | undefined {
    const { headers, status } = response;
    // What a cache has kept says nothing of the quota now.
    if ((parseNumber(valueOf(headers, "age")) ?? 0) > 0) return undefined;
    const { remaining, resetMs, refillMs, hasLimit } = readQuota(headers);
    const time = now();
    this.#latency = Math.max(time - sentAt, this.#latency / 2);
    this.#afterSilence = 1;
    const isRefused = isThrottled(response);
    if (remaining === Infinity && status >= 500) return undefined;
    if (remaining < Infinity) this.#most = Math.max(this.#most, remaining);
    this.#hasLimit ||= hasLimit;
    this.#refillMs = refillMs;
    if (remaining > 0 && !isRefused) return remaining;

    const wait = askedWait(headers) ?? resetMs;
    if (!wait) return this.#batch?.left === Infinity ? undefined : 0;
    // A bucket has been refilling since the call was counted.
    const resetAt = (refillMs === undefined || isRefused ? time : sentAt) + wait;
    if (resetAt > time) this.#hold(resetAt, time);
    return 0;
  }

  /** A call has ended, with the word that this much is `remaining`, or with none. */
  answered({ batch, answered }: Turn, remaining: number | undefined): void {
    batch.answered++;
    if (remaining !== undefined) {
      batch.least = Math.min(batch.least ?? Infinity, remaining);
      // The server may have counted this call before all those that overlapped with it.
      const surely = Math.max(0, batch.least - (batch.sent - answered - 1));
      batch.left = batch.left === Infinity
        ? surely
        : Math.min(Math.max(batch.left, surely), remaining);
    }
    if (batch === this.#batch && batch.answered === batch.sent) {
      this.#batch = new Batch(Math.max(1, batch.least ?? batch.left));
    }
    this.#serve();
  }

  /** When the next batch opens, if no answer comes first. */
  get nextAt(): number {
    if (this.#batch === undefined) return this.#askAgainAt;
    const silence = Math.max(MIN_SILENCE, SILENCE_LATENCIES * this.#latency);
    return this.#batch.lastSentAt + (this.#refillMs ?? silence);
  }

  #hold(resetAt: number, time: number): void {
    this.#resetAt = Math.max(time < this.#askAgainAt ? this.#resetAt : 0, resetAt);
    this.#askAgainAt = Math.min(this.#resetAt, time + MAX_HOLD);
    this.#batch = undefined;
    this.#serve();
  }

  #turn(): Turn {
    const batch = this.#batch!;
    const at = now();
    if (batch.left > 0) batch.lastSentAt = at;
    batch.left = Math.max(0, batch.left - 1);
    batch.sent++;
    return { batch, at, answered: batch.answered };
  }

  #serve(): void {
    const queue = this.#queue;
    if (queue.size > 0 && !this.#batch?.left && now() >= this.nextAt) {
      const isSilence = this.#batch !== undefined && this.#refillMs === undefined;
      this.#batch = new Batch(isSilence ? this.#sizeAfterSilence() : 1);
    }
    while (queue.size > 0 && this.#batch?.left) queue.grant(this.#turn());
    if (this.#batch ? now() >= this.#firstDue : this.#isTooLate(this.#firstDue)) this.#serveDue();
    this.#setTimer(queue.size === 0 ? Infinity : Math.min(this.nextAt, this.#firstDue));
  }

  /** It doubles, so that calls which hang don't hold the others for long, up to half the quota. */
  #sizeAfterSilence(): number {
    const half = Math.floor(this.#most / 2);
    return this.#afterSilence = Math.max(2, Math.min(2 * this.#afterSilence, half));
  }

  /** A call that has waited its longest goes, unless the quota is known to be used up. */
  #serveDue(): void {
    this.#firstDue = Infinity;
    for (const waiter of this.#queue.waiters()) {
      const { due, maxWait } = waiter.claim;
      if (this.#isTooLate(due)) this.#queue.refuse(waiter, this.#refusal(maxWait));
      else if (this.#batch && now() >= due) this.#queue.grantTo(waiter, this.#turn());
      else this.#firstDue = Math.min(this.#firstDue, due);
    }
  }

  #isTooLate(due: number): boolean {
    return this.#batch === undefined && this.#resetAt > Math.max(due, now());
  }

  /** A timer that is early only looks again, so each of many answers needn't set it anew. */
  #setTimer(at: number): void {
    if (at >= this.#firesAt && at < Infinity) return;
    this.#timer?.cancel();
    this.#firesAt = at;
    if (at === Infinity) return;
    this.#timer = sharedTimer(Math.max(0, at - now()), () => {
      this.#firesAt = Infinity;
      this.#serve();
    });
  }

  #refusal(maxWait: number): RateLimitError {
    const retryAfterMs = Math.ceil(this.#resetAt - now());
    const message = `Refused: the quota at ${this.#name} is used up for ${retryAfterMs} ms, ` +
      `and the call may wait ${Math.round(maxWait)} ms`;
    return new RateLimitError(message, { retryAfterMs });
  }
}
