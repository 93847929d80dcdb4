import { now } from "../../internal/time/clock.ts";

/** Where a run's time goes while none of its attempts is at work: between retries, or else in queues. */
export class Phases {
  queued = 0;
  waited = 0;
  #working = 0;
  #isBackoff = false;
  #since: number;

  constructor(start: number) {
    this.#since = start;
  }

  /** Brings the sums up to now, from when `change` more attempts are at work. */
  advance(change: number, isBackoff = false): this {
    const time = now();
    if (this.#working === 0) this[this.#isBackoff ? "waited" : "queued"] += time - this.#since;
    this.#working += change;
    this.#isBackoff = isBackoff;
    this.#since = time;
    return this;
  }
}
