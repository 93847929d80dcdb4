// On Cloudflare's workerd, timers and promise reactions belong to a request and vanish without a word
// when it ends, while a policy at module level lives on. So there, what a request holds is leased:
// the request renews its leases from a timer of its own, and others end the leases that it no longer
// renews. That timer also keeps workerd from failing a request that only waits for another.

import { atLoad, timersAreFake } from "./time/clock.ts";
import { onWorkerd } from "./platform/runtime.ts";
import { Timer } from "./time/timer.ts";

const RENEW_EVERY = 100;
/** A silent request is given this long twice over, since the first may be a stall of the whole thread. */
const GRACE = 300;
/** Longer than any stall, so that the first request after a quiet hour isn't refused. */
const SURELY_ENDED = 30_000;

// The real ones, since a fake clock that jumps ahead has ended no request.
const { setTimeout, clearTimeout, Date } = atLoad;

const renewers = new Set<Renewer>();
const sharedTimers = new Set<SharedTimer>();
/** Nothing tells which request is running, but what happens in one turn is of one request. */
let ofThisTurn: Renewer | undefined;
let lastCheck = 0;

class Renewer {
  readonly leases = new Set<() => void>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #renewedAt = 0;
  #suspectedAt = Infinity;

  constructor() {
    this.#renew();
    renewers.add(this);
  }

  #renew(): void {
    const time = this.#renewedAt = Date.now();
    this.#suspectedAt = Infinity;
    let delay = RENEW_EVERY;
    // Each would wake for every shared timer, so the more there are, the less exact they are.
    for (const { due } of sharedTimers) {
      delay = Math.min(delay, Math.max(due - time, renewers.size));
    }
    this.#timer = setTimeout(() => {
      this.#renewedAt = Date.now();
      this.#suspectedAt = Infinity;
      try {
        reclaim();
      } finally {
        if (renewers.has(this)) this.#renew();
      }
    }, delay);
  }

  hasEnded(time: number): boolean {
    const silence = time - this.#renewedAt;
    if (silence > GRACE) this.#suspectedAt = Math.min(this.#suspectedAt, time);
    return silence > SURELY_ENDED || time - this.#suspectedAt > GRACE;
  }

  drop(lease: () => void): boolean {
    if (!this.leases.delete(lease)) return false;
    if (this.leases.size === 0) {
      renewers.delete(this);
      clearTimeout(this.#timer);
    }
    return true;
  }
}

function currentRenewer(): Renewer | undefined {
  if (ofThisTurn !== undefined && renewers.has(ofThisTurn)) return ofThisTurn;
  try {
    ofThisTurn = new Renewer();
  } catch {
    // While a module loads there is no request that could end, and `setTimeout` throws.
    return undefined;
  }
  Promise.resolve().then(() => ofThisTurn = undefined);
  return ofThisTurn;
}

/**
 * On workerd, calls `end` without arguments if this request ends first, and ignores all but the
 * first call. Anywhere else it is `end` itself.
 */
export function leased<End extends (...args: never[]) => void>(end: End): End {
  const renewer = onWorkerd ? currentRenewer() : undefined;
  if (renewer === undefined) return end;
  const lease = (...args: never[]) => void (renewer.drop(lease) && end(...args));
  renewer.leases.add(lease);
  return lease as End;
}

/** On workerd, does what ended requests have left undone. A policy calls it before it refuses. */
export function reclaim(): void {
  if (!onWorkerd) return;
  const time = Date.now();
  for (const timer of [...sharedTimers]) if (timer.due <= time) timer.fire();
  if (time - lastCheck < RENEW_EVERY / 2) return;
  lastCheck = time;
  // The latest first, so that a permit isn't handed to a waiter that is about to go.
  for (const renewer of [...renewers].filter((renewer) => renewer.hasEnded(time)).reverse()) {
    for (const lease of [...renewer.leases].reverse()) lease();
  }
}

/** What a run is cancelled with when its request has ended. */
export function requestEnded(): DOMException {
  return new DOMException("The request that made this call has ended", "AbortError");
}

/** Any request that holds a lease fires it, should the one that set it have ended. */
class SharedTimer extends Timer {
  readonly due: number;
  readonly #callback: () => void;

  constructor(ms: number, callback: () => void) {
    super(ms, () => this.fire());
    this.due = Date.now() + Math.ceil(ms);
    this.#callback = callback;
    sharedTimers.add(this);
  }

  fire(): void {
    if (!sharedTimers.has(this)) return;
    this.cancel();
    this.#callback();
  }

  override cancel(): void {
    super.cancel();
    sharedTimers.delete(this);
  }
}

/** A timer that serves the waiters of a queue, and not only the caller that happens to set it. */
export function sharedTimer(ms: number, callback: () => void): Timer {
  return new (onWorkerd && !timersAreFake() ? SharedTimer : Timer)(ms, callback);
}
