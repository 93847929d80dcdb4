import type { AdmissionRate } from "./_admission_rate.ts";
import { CALM_BEFORE_PAUSE, MAX_PAUSE, PAUSE_GRACE } from "./_tuning.ts";

/**
 * One pause of the process is no overload, but the backlog that it leaves looks like one. An idle
 * server has no timer to see the pause by, so any silence in steady traffic may have been one, and
 * gives grace to the requests that would have come meanwhile and while those are served.
 */
export class PauseGrace {
  readonly #maxLag: number;
  #lastActivity = -Infinity;
  #lastOverload = -Infinity;
  #start = 0;
  #end = 0;
  #grace = 0;
  #expiry = 0;

  constructor(maxLag: number) {
    this.#maxLag = maxLag;
  }

  /** Whether the loop has kept up until `time`, so that a stall from then on is the first. */
  hadNoOverload(time: number): boolean {
    return time - this.#lastOverload > CALM_BEFORE_PAUSE * this.#maxLag;
  }

  /** The loop hasn't kept up. */
  recordOverload(time: number): void {
    this.#lastOverload = time;
  }

  /** The process is seen to run: a request has come or is answered. */
  recordActivity(load: AdmissionRate, time: number): void {
    const start = this.#lastActivity;
    const silence = time - start;
    this.#lastActivity = time;
    if (
      silence <= this.#maxLag || silence > MAX_PAUSE * this.#maxLag || !this.hadNoOverload(start)
    ) return;
    // Handlers may compute at length between two awaits, and show no sign meanwhile.
    if (load.backlog > silence / 2) return;
    this.#start = start;
    this.#end = time;
    this.#grace = Math.max(
      PAUSE_GRACE * load.throughput * silence,
      time < this.#expiry ? this.#grace : 0,
    );
    this.#expiry = Math.max(this.#expiry, time + PAUSE_GRACE * silence);
  }

  /** How much of this time was a pause. */
  within(start: number, end: number): number {
    return Math.max(0, Math.min(end, this.#end) - Math.max(start, this.#start));
  }

  /** Whether a request that comes now is put down to a pause. */
  takeGrace(time: number): boolean {
    return time < this.#expiry && --this.#grace >= 0;
  }
}
