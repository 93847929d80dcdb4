import type { Point } from "./_moving_averages.ts";

/** A cut aims this far below the concurrency at which the queue should just be gone. */
const DEPTH = 0.85;

const clamp = (value: number, min: number, max: number) => Math.max(min, Math.min(max, value));

/**
 * An experiment that tells a queue from a slower service: it lowers the limit, in one step or more,
 * to see whether latency falls.
 */
export class Probe {
  limit: number;
  /** A step lasts at least until then. */
  until: number;
  /** How long a step lasts if other limiters take theirs at the same time, else 0. */
  readonly stepTime: number;
  /** Where the limiter was when the probe began. */
  readonly from: Point;
  /** What the step before this one found. */
  last: Point | undefined = undefined;

  /** `queue` is how much of the level is taken to be waiting. */
  constructor(from: Point, inFlight: number, queue: number, time: number, stepTime: number) {
    const share = clamp(DEPTH * Math.exp(-queue), 0.35, 0.7);
    this.limit = Math.round(inFlight * share);
    this.until = time + stepTime;
    this.stepTime = stepTime;
    this.from = from;
  }

  /** Whether latency fell with the last cut, as it does while there is a queue. */
  hasFallen({ level, inFlight }: Point): boolean {
    const before = this.last ?? this.from;
    return before.level - level > 0.4 * Math.log(before.inFlight / inFlight);
  }

  /** Takes another step: a long one down a slope, a short one to confirm that there is none. */
  deepen(found: Point, queue: number, time: number): void {
    const share = clamp(DEPTH * Math.exp(-queue), this.hasFallen(found) ? 0.4 : 0.6, 0.65);
    this.limit = Math.min(this.limit - 1, Math.round(found.inFlight * share));
    this.until = time + this.stepTime;
    this.last = found;
  }

  /** The point with the lower throughput. The first lags if latency was still rising. */
  get worst(): Point {
    const { from, last = from } = this;
    return last.level - from.level > Math.log(last.inFlight / from.inFlight) ? last : from;
  }
}
