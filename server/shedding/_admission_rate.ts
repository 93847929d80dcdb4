// A handler that awaits before it computes costs nothing when it is let in, and stalls the loop
// later. So after a stall, requests are let in no faster than the loop has been answering them.

import type { Priority } from "../../internal/types.ts";

/** How much work may be ahead, in `maxLag`s, for a request still to be let in. */
const ROOM: Readonly<Record<Priority, number>> = { low: 0.5, normal: 1, high: 4 };

/** The share of the loop's time that is given out after a stall, so that it can catch up. */
const SHARE = 0.95;

/** After this many `maxLag`s without a stall the pace has doubled: slowly at first, then ever faster. */
const DOUBLING = 30;

/** After this many times {@linkcode DOUBLING}, the pace is lifted. */
const LIFETIME = 2;

/** For this many `maxLag`s after a stall, a far shorter one renews the pace. */
const WARY = 100;

/** How far back costs are averaged, in `maxLag`s. */
const MEMORY = 5;

/** The loop may be full of other work, which no refusal relieves: so there is an end to them. */
const MAX_REFUSALS_IN_A_ROW = 9;

/** A leaky bucket of the work that handlers have yet to do. */
export class Pace {
  readonly #maxLag: number;
  /** The loop's busy time, and the handlers that were called and that answered, all fading with age. */
  #busy = 0;
  #answers = 0;
  #calls = 0;
  #fadedAt = 0;
  #stalledAt = -Infinity;
  #setAt = -Infinity;
  /** In requests. */
  #level = 0;
  #drainedAt = 0;
  #refusals = 0;

  constructor(maxLag: number) {
    this.#maxLag = maxLag;
  }

  /** Answers per ms, of late. */
  get throughput(): number {
    return this.#answers / (MEMORY * this.#maxLag);
  }

  /** How much work, in ms, was ahead when the last request was let in. */
  get backlog(): number {
    return this.#level * this.#cost;
  }

  get #cost(): number {
    // The work is done at some time between the two.
    return this.#busy / Math.max(1, (this.#calls + this.#answers) / 2);
  }

  /** Takes note of a turn of the loop. */
  record(busy: number, calls: number, answers: number, time: number): void {
    const kept = Math.exp((this.#fadedAt - time) / (MEMORY * this.#maxLag));
    this.#fadedAt = time;
    this.#calls = this.#calls * kept + calls;
    this.#busy = this.#busy * kept + busy;
    this.#answers = this.#answers * kept + answers;
    if (busy > this.#maxLag) this.#stalledAt = time;
    if (busy > this.#maxLag / 4 && time - this.#stalledAt < WARY * this.#maxLag) this.#setAt = time;
  }

  /** The loop is full, though no single turn has shown it. */
  stalled(time: number): void {
    this.#stalledAt = this.#setAt = time;
  }

  add(requests: number): void {
    this.#level += requests;
  }

  /** How long a request must wait for its place, or `undefined` if that is too long. */
  wait(priority: Priority, working: number, time: number): number | undefined {
    const age = (time - this.#setAt) / (DOUBLING * this.#maxLag);
    const isSet = age < LIFETIME;
    const cost = this.#cost / (isSet ? SHARE * 2 ** (age * age) : 1);
    const drained = cost > 0 ? (time - this.#drainedAt) / cost : 0;
    this.#drainedAt = time;
    this.#level = Math.max(0, Math.min(this.#level - drained, working));
    if (!isSet) return 0;
    if (this.#level * cost > ROOM[priority] * this.#maxLag) {
      if (priority === "low" || ++this.#refusals <= MAX_REFUSALS_IN_A_ROW) return undefined;
    }
    this.#refusals = 0;
    return priority === "high" ? 0 : Math.min(this.#level * cost, this.#maxLag);
  }
}
