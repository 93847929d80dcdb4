import type { Sample } from "./_controller.ts";
import { STRAGGLER_LATENCIES, STRAGGLER_MEMORY, STRAGGLER_MS } from "./_tuning.ts";
import { type Link, List } from "../../internal/list.ts";

/**
 * The calls that hold slots, the oldest first. A few long polls or slow uploads in all of them look like
 * a service that hangs, and everyone else would be refused. So a server lets them go on without one.
 */
export class Stragglers<Call extends Link & { readonly sample: Sample }> extends List<Call> {
  /** The mean logarithm, which a rare long call hardly moves. */
  #logLatency = 0;
  #answers = 0;

  /** Hears of every answer, also a straggler's, or a service of slow calls would be all stragglers. */
  record(ms: number): void {
    const answers = Math.min(++this.#answers, STRAGGLER_MEMORY);
    this.#logLatency += (Math.log1p(ms) - this.#logLatency) / answers;
  }

  /** The oldest call, if it has taken too long. */
  find(time: number): Call | undefined {
    const limit = Math.max(STRAGGLER_MS, STRAGGLER_LATENCIES * Math.expm1(this.#logLatency));
    return this.first !== undefined && time - this.first.sample.start >= limit
      ? this.first
      : undefined;
  }
}
