import { ignore } from "../../internal/callback.ts";
import { now } from "../../internal/time/clock.ts";
import { Timer } from "../../internal/time/timer.ts";
import { AbortToken } from "../../internal/abort.ts";
import { nameError } from "../../internal/platform/across_copies.ts";
import { MAX_BATCH } from "../_polling_queue.ts";
import type { Connection } from "../connection/_connection.ts";
import { SEMAPHORE } from "./_script.ts";

/** A lease outlives two renewals in a row that fail. */
const RENEWALS_PER_LEASE = 4;

/** A `RedisSemaphore` lost a task's permit, which another may now hold. It is also the signal's `reason`. */
export class LeaseLostError extends Error {
  /** @internal */
  static readonly brand: symbol = (/* @__PURE__ */ nameError(this, "LeaseLostError"));
}

/** A permit that Redis knows of. */
export class Lease extends AbortToken {
  readonly id: string;
  /** Counted from when its last confirmed command was sent, so never later than Redis's own. */
  expires: number;
  isRenewing = false;
  lose!: (error: Error) => void;
  /** A promise, so that its holder hears of it in its own async context, not in the timer's. */
  readonly lost = new Promise<Error>((resolve) => this.lose = resolve);

  constructor(id: string, expires: number) {
    super();
    this.id = id;
    this.expires = expires;
  }
}

/** The leases that one semaphore holds. One timer renews them all, and runs only while there are any. */
export class Leases {
  /** How many were lost. */
  lost = 0;
  readonly #link: Connection;
  readonly #keys: string[];
  readonly #ms: number;
  readonly #held = new Set<Lease>();
  readonly #released: string[] = [];
  #timer: Timer | undefined;

  constructor(link: Connection, keys: string[], ms: number) {
    this.#link = link;
    this.#keys = keys;
    this.#ms = ms;
  }

  /** Starts renewing a lease that was asked for at `sent`. */
  hold(id: string, sent: number): Lease {
    const lease = new Lease(id, sent + this.#ms);
    this.#held.add(lease);
    if (this.#held.size === 1) this.#arm(lease.expires);
    return lease;
  }

  release(lease: Lease): void {
    this.#drop(lease);
    // One command for the whole turn. It is sent before the run settles, so a caller that then
    // closes the client leaves nothing behind.
    if (this.#released.push(lease.id) > 1) return;
    Promise.resolve().then(() => this.free(this.#released.splice(0)));
  }

  /** If this fails, the leases run out by themselves. */
  free(ids: string[]): void {
    for (const batch of batches(ids)) {
      this.#link.send(SEMAPHORE, this.#keys, ["release", ...batch]).catch(ignore);
    }
  }

  #drop(lease: Lease): boolean {
    const wasHeld = this.#held.delete(lease);
    if (this.#held.size === 0) this.#timer?.cancel();
    return wasHeld;
  }

  #arm(expiry: number): void {
    this.#timer?.cancel();
    const ms = Math.min(this.#ms / RENEWALS_PER_LEASE, expiry - now());
    this.#timer = new Timer(Math.max(0, ms), () => this.#tick());
  }

  #tick(): void {
    const time = now();
    let expiry = Infinity;
    for (const lease of this.#held) {
      if (lease.expires <= time) this.#lose(lease, `it was not renewed within ${this.#ms} ms`);
      else expiry = Math.min(expiry, lease.expires);
    }
    if (this.#held.size > 0) this.#arm(expiry);
    const due = [...this.#held].filter((lease) => !lease.isRenewing);
    for (const batch of batches(due)) this.#renew(batch);
  }

  // No timeout: a slow answer can still save the leases, and their own expiry bounds the wait.
  async #renew(leases: Lease[]): Promise<void> {
    const sent = now();
    for (const lease of leases) lease.isRenewing = true;
    try {
      const args = ["renew", this.#ms, ...leases.map((lease) => lease.id)];
      const gone = await this.#link.send(SEMAPHORE, this.#keys, args);
      for (const index of gone) this.#lose(leases[index], "Redis no longer has it");
      for (const lease of leases) lease.expires = sent + this.#ms;
    } catch (error) {
      if (leases.some((lease) => this.#held.has(lease))) this.#link.fail(error);
    }
    for (const lease of leases) lease.isRenewing = false;
  }

  /** A lease that was released meanwhile is not lost. */
  #lose(lease: Lease, why: string): void {
    if (!this.#drop(lease)) return;
    this.lost++;
    lease.lose(new LeaseLostError(`Lost the lease on a permit: ${why}`, this.#link.outage));
  }
}

function* batches<T>(items: T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += MAX_BATCH) {
    yield items.slice(start, start + MAX_BATCH);
  }
}
