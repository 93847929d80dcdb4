import { type CallTimes, LatencyStats } from "./_latency.ts";
import * as tuning from "./_tuning.ts";

/**
 * A measurement of the calls that *begin* in a stretch of time. Those that end in one would mix
 * calls of the last limit with the fastest of this one.
 */
export class SampleWindow {
  readonly stats = new LatencyStats();
  isOpen = true;
  #openedAt = 0;
  #closedAt = 0;
  #calls = 0;
  #running = 0;
  /** Sums over the calls that still run. */
  #starts = 0;
  #inFlight = 0;

  join(start: number, inFlight: number): void {
    if (this.#calls++ === 0) this.#openedAt = start;
    this.#count(1, start, inFlight);
  }

  /** Stops taking calls if it has enough. A probe's step may say when it `endsAt`, at the earliest. */
  closeIfFull(time: number, inFlight: number, usual: CallTimes, endsAt: number | undefined): void {
    const latencies = (time - this.#openedAt) / usual.latency;
    // Quick answers aside, no more than this can have begun.
    const calls = Math.min(this.#calls, (1 + latencies) * inFlight);
    const isPrecise = calls >= tuning.PRECISE_CALLS_PER_VARIANCE * usual.variance;
    const isLongEnough = endsAt === undefined
      ? latencies >= (isPrecise ? tuning.MIN_WINDOW_LATENCIES : tuning.MAX_WINDOW_LATENCIES)
      : time >= endsAt;
    this.isOpen = calls < tuning.WINDOW_CALLS + tuning.WINDOW_CALLS_PER_VARIANCE * usual.variance ||
      !isLongEnough;
    this.#closedAt = time;
  }

  leave(start: number, inFlight: number): void {
    this.#count(-1, start, inFlight);
  }

  #count(change: 1 | -1, start: number, inFlight: number): void {
    this.#running += change;
    this.#starts += change * start;
    this.#inFlight += change * inFlight;
  }

  /** Completes its `stats` if it is closed and need wait no longer, and says whether it did. */
  finish(time: number, usual: CallTimes): boolean {
    if (this.isOpen) return false;
    const running = this.#running;
    if (running === 0) return true;
    // A call that still runs will take at least as long as it has, unless it hangs.
    const ms = Math.min(
      tuning.RUNNING_SPANS * usual.span,
      Math.max(
        time - this.#starts / running +
          tuning.RESIDUAL * Math.min(1, usual.variance) * usual.latency,
        usual.latency,
      ),
    );
    const isMostlyDone = running * ms <= tuning.UNFINISHED_SHARE * (this.stats.ms + running * ms);
    // While half of them run, the few that have ended may give far too short a span.
    const span = Math.max(usual.span, 2 * running >= this.#calls ? tuning.FIRST_LATENCY_MS : 0);
    if (!isMostlyDone && time - this.#closedAt <= tuning.WINDOW_PATIENCE * span) return false;
    for (let i = 0; i < running; i++) this.stats.add(ms, 1, true, this.#inFlight / running);
    return true;
  }
}

/** The service's latency when it has no queue, and how sure that is. */
export class Baseline {
  /** The most that the user will have it be. */
  max = Infinity;
  #latency = 0;
  /** How many calls it rests on. Old ones count for less. */
  #calls = 0;

  get isKnown(): boolean {
    return this.#calls > 0;
  }

  get latency(): number {
    return Math.min(this.#latency, this.max);
  }

  /** How far a latency is over it, as the logarithm of their ratio. */
  excessOf({ latency }: { readonly latency: number }): number {
    return Math.log(latency / this.latency);
  }

  /** Whether a window differs from it by more than chance, if calls vary by at least `variance`. */
  differsFrom(window: LatencyStats, variance: number): boolean {
    const both = 1 / window.calls + 1 / this.#calls;
    const noise = Math.sqrt(Math.max(window.variance, variance) * both);
    return Math.abs(this.excessOf(window)) > tuning.MARGIN_SIGMAS * noise + tuning.TOLERANCE;
  }

  /** Any window may lower it. Only a probe can raise it by more than chance. */
  observe(window: LatencyStats, variance: number, mayBlend: boolean): void {
    if (!this.isKnown) return this.replace(window);
    const differs = this.differsFrom(window, variance);
    if (differs && window.latency < this.latency) this.replace(window);
    else if (!differs && mayBlend) this.blend(window);
  }

  forget(): void {
    this.#latency = this.#calls = 0;
  }

  replace({ latency, calls }: LatencyStats): void {
    this.#latency = latency;
    this.#calls = calls;
  }

  /** What it knew counts as `memory` such windows at most, since the service may have changed a little. */
  blend({ latency, calls }: LatencyStats, memory = Infinity): void {
    this.#calls = Math.min(this.#calls, memory * calls) + calls;
    this.#latency += (latency - this.#latency) * calls / this.#calls;
  }
}
