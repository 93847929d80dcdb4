import { now } from "../../internal/time/clock.ts";
import { sharedTimer } from "../../internal/workerd_leases.ts";
import type { Timer } from "../../internal/time/timer.ts";

/** So many waiters or keys are looked through at every change. */
export const FEW = 128;

/** How long to rest after looking through so many waiters or keys, in ms. */
export function restAfter(count: number): number {
  return count <= FEW ? 0 : count / 100;
}

/**
 * Looks through a rate limiter's waiters after its terms have changed. A change may come for each
 * of them, as a pause after each 429, so with many waiters one look covers a run of changes.
 */
export class Replanner {
  readonly #pending: () => number;
  readonly #replan: () => void;
  #isRequested = false;
  #restsUntil = -Infinity;
  #timer: Timer | undefined;

  constructor(pending: () => number, replan: () => void) {
    this.#pending = pending;
    this.#replan = replan;
  }

  request(): void {
    if (this.#pending() <= FEW) return this.#run();
    if (this.#isRequested) return;
    this.#isRequested = true;
    const rest = this.#restsUntil - now();
    if (rest > 0) this.#timer = sharedTimer(rest, () => this.#run());
    else Promise.resolve().then(() => this.#isRequested && this.#run());
  }

  /** Drops the timer if nobody waits any more. */
  settle(): void {
    if (this.#pending() === 0) this.#cancel();
  }

  #cancel(): void {
    this.#isRequested = false;
    this.#timer?.cancel();
  }

  #run(): void {
    this.#cancel();
    this.#restsUntil = now() + restAfter(this.#pending());
    this.#replan();
  }
}
