import { now } from "../internal/clock.ts";
import { Item } from "../internal/list.ts";
import { rejected } from "../internal/rejected.ts";
import { Timer } from "../internal/timer.ts";
import type { AbortSource } from "../internal/token.ts";
import { MAX_QUEUE, WaitQueue } from "../internal/wait_queue.ts";
import type { Meter, Rate } from "./_meters.ts";
import { refusal } from "./refusals.ts";

/** What all the allowances of one limiter go by. */
export interface Terms {
  rate: Rate;
  pausedUntil: number;
  readonly maxWait: number;
}

/**
 * Timers are a millisecond or more late, which would hold a small bucket far below a fast rate. So
 * much is made up for; a longer stall is not, since that would end in a burst.
 */
const MAX_LATENESS = 16;

/** One key's share of a rate limit: its meter, and the callers waiting on it. */
export class Allowance extends Item {
  readonly key: string | undefined;
  readonly meter: Meter;
  readonly #terms: Terms;
  readonly #queue = new WaitQueue(() => this.#timer?.cancel());
  #timer: Timer | undefined;

  constructor(key: string | undefined, meter: Meter, terms: Terms) {
    super();
    this.key = key;
    this.meter = meter;
    this.#terms = terms;
  }

  /** How long until forgetting this allowance would change nothing. */
  restsIn(time: number): number {
    return Math.max(this.meter.restsAt(this.#terms.rate) - time, this.#queue.size > 0 ? 1 : 0);
  }

  tryTake(time: number): boolean {
    if (this.#queue.size > 0 || this.#admitsAt(time, 0) > time) return false;
    this.meter.spend(this.#terms.rate, time);
    return true;
  }

  /** Waits for a turn, or is refused at once if that would come after `maxWait`. */
  wait(time: number, source: AbortSource | undefined): Promise<void> {
    const due = time + this.#terms.maxWait;
    const admitsAt = this.#admitsAt(time, this.#queue.size);
    if (admitsAt > due || this.#queue.size >= MAX_QUEUE) {
      return rejected(refusal(admitsAt - time));
    }
    const turn = this.#queue.wait(source, undefined, due);
    if (this.#queue.size === 1) this.#serve();
    return turn;
  }

  /** After a change of terms: refuses those who can no longer be served in time. */
  replan(time: number): void {
    this.#queue.refuseSome((ahead, due) => {
      const admitsAt = this.#admitsAt(time, ahead);
      return admitsAt > Math.max(due, time) ? refusal(admitsAt - time) : undefined;
    });
    this.#serve();
  }

  // A waiter spends only when it is served, so one that leaves has spent nothing.
  #serve(due = Infinity): void {
    this.#timer?.cancel();
    const time = now();
    const late = Math.min(Math.max(0, time - due), MAX_LATENESS);
    while (this.#queue.size > 0) {
      const admitsAt = this.#admitsAt(time, 0);
      if (admitsAt > time) {
        this.#timer = new Timer(admitsAt - time, () => this.#serve(admitsAt));
        return;
      }
      this.meter.spend(this.#terms.rate, time, late);
      this.#queue.grant();
    }
  }

  #admitsAt(time: number, ahead: number): number {
    const { rate, pausedUntil } = this.#terms;
    return this.meter.admitsAt(rate, time, Math.max(time, pausedUntil), ahead);
  }
}
