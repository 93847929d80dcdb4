import { AdaptiveLimiter } from "../../circuit/adaptive/adaptive_limiter.ts";
import { now } from "../../internal/time/clock.ts";
import { leased } from "../../internal/workerd_leases.ts";

/** A busy loop looks like a slow service, and a lower limit would leave it idle while handlers await. */
const MIN_LIMIT = 10;

/** A request is a straggler after this many times the usual latency, and at least this many ms. */
const STRAGGLER_LATENCIES = 10;
const STRAGGLER_MS = 1_000;

/** Over about how many answers the usual latency is taken. */
const MEMORY = 20;

interface Holder {
  readonly since: number;
  letGo(): void;
}

/**
 * The default policy. To a limiter, a few long polls or slow uploads in all its slots look like a
 * service that hangs, and it would refuse everyone else. So they go on without a slot when one is needed.
 */
export class DefaultLimit {
  readonly limiter: AdaptiveLimiter = new AdaptiveLimiter({ minLimit: MIN_LIMIT });
  /** The oldest first. */
  readonly #holders = new Set<Holder>();
  /** The mean logarithm of the latencies, which a rare long one hardly moves. */
  #level = 0;
  #answers = 0;

  /** A request has a slot, which `letGo` gives up. Returns what to call when it has answered or ended. */
  hold(letGo: () => void): (hasAnswered?: boolean) => void {
    const holder = { since: now(), letGo };
    this.#holders.add(holder);
    let isOver = false;
    return leased((hasAnswered = false) => {
      this.#holders.delete(holder);
      if (hasAnswered && !isOver) this.#learn(now() - holder.since);
      isOver = true;
    });
  }

  /** Called before a request asks the limiter for a slot. */
  makeRoom(): void {
    if (this.limiter.inFlight < this.limiter.limit) return;
    const latest = now() - Math.max(STRAGGLER_MS, STRAGGLER_LATENCIES * Math.expm1(this.#level));
    for (const holder of this.#holders) {
      if (holder.since > latest) return;
      this.#holders.delete(holder);
      holder.letGo();
    }
  }

  #learn(ms: number): void {
    this.#level += (Math.log1p(ms) - this.#level) / Math.min(++this.#answers, MEMORY);
  }
}
