import * as tuning from "./_tuning.ts";

/** A latency, and the concurrency at which it was seen. */
export interface LatencyAtLoad {
  readonly latency: number;
  readonly inFlight: number;
}

/**
 * An experiment that tells a queue from a slower service: it lowers the limit, in one step or more,
 * to see whether latency falls.
 */
export class Probe {
  limit: number;
  /** A step takes calls at least until then, if other limiters take theirs at the same time. */
  stepEndsAt: number | undefined = undefined;
  /** Where the limiter was when the probe began. */
  readonly from: LatencyAtLoad;
  readonly #stepTime: number;
  #last: LatencyAtLoad;

  constructor({ latency, inFlight }: LatencyAtLoad, limit: number, stepTime: number) {
    this.from = this.#last = { latency, inFlight };
    this.limit = limit;
    this.#stepTime = stepTime;
  }

  /** Takes a step down from `found`, which is `excess` over the baseline, to where no queue should be left. */
  cut(found: LatencyAtLoad, excess: number, time: number): void {
    // Where the last cut has changed nothing, a short one confirms that.
    const isFlat = found !== this.from && found.latency > this.#last.latency * tuning.FLAT_ABOVE;
    const aim = isFlat ? 1 : tuning.PROBE_DEPTH * Math.exp(-excess);
    const share = Math.max(tuning.DEEPEST_CUT, Math.min(tuning.LEAST_CUT, aim));
    this.limit = Math.min(this.limit - 1, Math.round(Math.min(found.inFlight, this.limit) * share));
    if (this.#stepTime > 0) this.stepEndsAt = time + this.#stepTime;
    this.#last = found;
  }

  /** Whether a queue may be left at what a step has `found`. */
  isUnsure(found: LatencyAtLoad, excess: number, differs: boolean, noise: number): boolean {
    const fall = Math.log(this.#last.latency / found.latency);
    const cut = Math.log(this.#last.inFlight / found.inFlight);
    if (fall > tuning.FULL_FALL * cut + tuning.FULL_SIGMAS * noise) return true;
    // A higher baseline needs two steps that agree, since latency may have been rising in the first.
    return differs &&
      (fall > tuning.SOME_FALL * cut + noise || (excess > 0 && this.#last === this.from));
  }
}

/**
 * One client's cut hardly moves a shared service's latency. So regular probes fall on multiples of a
 * power of two on the wall clock, where clients that see the same latency meet without a word.
 */
export class ProbeSchedule {
  /** Added to a time, it gives the wall clock's. */
  readonly #epoch: number;
  #firstAt: number | undefined = undefined;
  #period = 0;
  dueAt = Infinity;

  constructor(epoch: number) {
    this.#epoch = epoch;
  }

  plan(time: number, span: number): void {
    const period = this.#period = 2 ** Math.ceil(Math.log2(tuning.PROBE_EVERY * span));
    // Clients that start together queue from the first, so an early probe has the most to correct.
    const gap = time - (this.#firstAt ??= time) < period ? period / 2 : period;
    this.dueAt = Math.min(this.dueAt, time + gap - (time + this.#epoch) % gap);
  }

  /** Gives the length of a step of the probe that is due, unless the other clients' are over. */
  take(time: number): number | undefined {
    const isLate = time - this.dueAt > this.#period * tuning.PROBE_LATE_SHARE;
    this.dueAt = Infinity;
    return isLate ? undefined : this.#period / tuning.PROBE_EVERY;
  }
}
