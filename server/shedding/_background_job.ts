import { JOB_RETEST_AFTER, JOB_SPREAD } from "./_tuning.ts";

/**
 * Tells a background job's stalls, which no refusal relieves, from handlers' work. Under admission
 * control handlers can't stall the loop for over `maxLag` in one piece, so what still does is a job.
 */
export class BackgroundJob {
  readonly #maxLag: number;
  /** The longest stall that is put down to it, in ms, or 0 while none is known. */
  #longest = 0;
  #foundAt = 0;

  constructor(maxLag: number) {
    this.#maxLag = maxLag;
  }

  /** How much of a stretch in which no request came or was answered is the job's. */
  shareOf(silence: number): number {
    return silence > this.#maxLag ? Math.min(silence, this.#longest) : 0;
  }

  /** Takes note of a silence under admission control, and says whether it has shown a job. */
  isFoundBy(silence: number, time: number): boolean {
    if (silence <= this.#maxLag || this.#longest > 0) return false;
    this.#longest = JOB_SPREAD * silence;
    this.#foundAt = time;
    return true;
  }

  /** The job may have changed, or have been handlers after all. */
  recordRefusal(time: number): void {
    if (time - this.#foundAt > JOB_RETEST_AFTER * this.#maxLag) this.#longest = 0;
  }
}
