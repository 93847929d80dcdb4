// A handler that awaits before it computes costs nothing when it is let in, and stalls the loop
// later. So after a stall, requests are let in no faster than the loop has been answering them:
//
//   cost = busy time / requests      work ahead = a leaky bucket of requests × cost

import type { Priority } from "../../internal/types.ts";
import type { RequestCounts } from "./_lag_monitor.ts";
import * as tuning from "./_tuning.ts";

export class AdmissionRate {
  readonly #maxLag: number;
  readonly #requests: RequestCounts;
  /** The loop's busy time, and the handlers that were called and that answered, all fading with age. */
  #busy = 0;
  #calls = 0;
  #answers = 0;
  /** The busy time again, fading in one `maxLag`. */
  #recentlyBusy = 0;
  #fadedAt = 0;
  #stalledAt = -Infinity;
  #renewedAt = -Infinity;
  /** The bucket's level, in requests. */
  #ahead = 0;
  #drainedAt = 0;
  #refusals = 0;
  /** How many have yet to answer of the requests that were let in before it was in force. */
  #unpaced = 0;

  constructor(maxLag: number, requests: RequestCounts) {
    this.#requests = requests;
    this.#maxLag = maxLag;
  }

  /** Answers per ms, of late. */
  get throughput(): number {
    return this.#answers / (tuning.COST_MEMORY * this.#maxLag);
  }

  /** How much work, in ms, was ahead when the last request was let in. */
  get backlog(): number {
    return this.#ahead * this.#cost;
  }

  /** A request's work, in ms. It is done at some time between the call and the answer. */
  get #cost(): number {
    return this.#busy / Math.max(1, (this.#calls + this.#answers) / 2);
  }

  /** Requests that have yet to start are work ahead too, unless the loop has time to spare for them. */
  get #queued(): number {
    return this.#recentlyBusy > tuning.FULL_SHARE * this.#maxLag ? this.#requests.queued : 0;
  }

  /** Whether requests are being made to wait for their places. */
  isSpacing(time: number): boolean {
    return this.isInForce(time) && this.#ahead > tuning.IN_LINE_AFTER;
  }

  /** Whether all the handlers that are at work were let in at this rate. */
  hasTakenHold(time: number): boolean {
    return this.#unpaced <= 0 && this.isInForce(time);
  }

  recordTurn(busy: number, time: number): void {
    const { calls, answers, working } = this.#requests;
    const kept = Math.exp((this.#fadedAt - time) / (tuning.COST_MEMORY * this.#maxLag));
    this.#fadedAt = time;
    this.#recentlyBusy = this.#recentlyBusy * kept ** tuning.COST_MEMORY + busy;
    this.#calls = this.#calls * kept + calls;
    this.#busy = this.#busy * kept + busy;
    this.#answers = this.#answers * kept + answers;
    this.#unpaced = this.isInForce(time) ? this.#unpaced - answers : working;
    if (busy > this.#maxLag) this.#stalledAt = time;
    const isWary = time - this.#stalledAt < tuning.STALL_MEMORY * this.#maxLag;
    if (isWary && busy > tuning.SHORT_STALL * this.#maxLag) this.#renewedAt = time;
    if (this.#queued * this.#cost > this.#maxLag) this.recordStall(time);
  }

  /** The loop is full, though no single turn has shown it. */
  recordStall(time: number): void {
    this.#stalledAt = this.#renewedAt = time;
  }

  /** What it took for handlers' work was not. */
  forgetCost(): void {
    this.#busy = 0;
  }

  add(requests: number): void {
    this.#ahead += requests;
  }

  /** How long a request must wait for its place, or `undefined` if that is too long. */
  delay(priority: Priority, time: number): number | undefined {
    const isInForce = this.isInForce(time);
    const age = (time - this.#renewedAt) / (tuning.DOUBLE_AFTER * this.#maxLag);
    const cost = this.#cost / (isInForce ? tuning.LOOP_SHARE * 2 ** (age * age) : 1);
    const drained = cost > 0 ? (time - this.#drainedAt) / cost : 0;
    this.#drainedAt = time;
    this.#ahead = Math.max(0, Math.min(this.#ahead - drained, this.#requests.working));
    if (!isInForce) return 0;
    if (
      Math.max(this.#ahead, this.#queued) * cost > tuning.MAX_WORK_AHEAD[priority] * this.#maxLag
    ) {
      if (priority === "low" || ++this.#refusals <= tuning.MAX_REFUSALS_IN_A_ROW) return undefined;
    }
    this.#refusals = 0;
    return priority === "high" ? 0 : Math.min(this.#ahead * cost, this.#maxLag);
  }

  isInForce(time: number): boolean {
    return time - this.#renewedAt < tuning.LIFT_AFTER * this.#maxLag;
  }
}
