// Sheds requests when the event loop is full. The requests that it hasn't caught up with wait in
// the kernel, out of sight and in no order. So a loop that has been busy for a while stops starting
// handlers and gathers those requests, which is quick. Then it serves as many as `maxLag` has time
// for, by priority, and refuses the rest.

import type { Priority } from "../../internal/types.ts";
import { afterTurn, loopTime, LoopWatch, type Watcher } from "./_lag_monitor.ts";
import { Pace } from "./_admission_rate.ts";
import { Pauses } from "./_pause_grace.ts";

const PRIORITIES = ["high", "normal", "low"] as const;

/** For how many `maxLag`s a batch starts the handlers of each priority. */
const BATCH: Readonly<Record<Priority, number>> = { high: 2, normal: 1, low: 1 };

/** When, on the loop's clock, a request's handler may start: 0 for now, `undefined` for never. */
export type Verdict = number | undefined;

/** The gathered requests, as they are served one after another. */
class Batch {
  #start: number | undefined = undefined;
  #last = 0;
  /** The longest handler so far, if that may be put down to a pause. */
  #pause: number | undefined;

  constructor(allowsPause: boolean) {
    this.#pause = allowsPause ? 0 : undefined;
  }

  /** How long it has been at work. */
  spent(time: number): number {
    if (this.#start === undefined) this.#start = this.#last = time;
    if (this.#pause !== undefined) this.#pause = Math.max(this.#pause, time - this.#last);
    this.#last = time;
    return time - this.#start - (this.#pause ?? 0);
  }
}

/** Decides, for each request, whether the event loop has time for it. */
export class Shedder implements Watcher {
  readonly #maxLag: number;
  readonly #watch: LoopWatch;
  readonly #pace: Pace;
  readonly #pauses: Pauses;
  #gathered: Record<Priority, ((batch: Batch) => void)[]> | undefined = undefined;
  #turnsGathering = 0;
  /** How many of the last batch have yet to be served or refused. */
  #unserved = 0;
  /** When the loop last began with nothing left over, or began to gather. */
  #since = 0;
  /** The handlers that were called in this turn of the loop, and those that answered. */
  #calls = 0;
  #answers = 0;
  /** The part of this turn that went to floods, whether the loop is on one, and when it last turned to one. */
  #floodTime = 0;
  #isOnFlood = false;
  #lastFlood = -Infinity;

  constructor(maxLag: number) {
    this.#maxLag = maxLag;
    this.#watch = new LoopWatch(this, Math.min(maxLag / 10, 1_000));
    this.#pace = new Pace(maxLag);
    this.#pauses = new Pauses(maxLag);
  }

  /**
   * Calls `go`, at once or when the loop has caught up, with the verdict on the request. A `"flood"`
   * is a request that the policy will probably refuse.
   */
  admit<T>(rank: Priority | "flood", go: (verdict: Verdict) => Promise<T>): Promise<T> {
    const isFlood = rank === "flood";
    const priority = isFlood ? "low" : rank;
    const time = loopTime();
    if (this.#watch.isCaughtUp) this.#since = time;
    this.#pauses.signOfLife(this.#pace, time);
    const isExcused = this.#pauses.excuse(time);
    this.#watch.arrived(time);
    this.#turnTo(isFlood, time);
    if (this.#gathered === undefined) {
      if (this.#unserved === 0 && time - this.#since <= this.#maxLag / 2) {
        return go(this.#decide(priority, 0, isExcused, time));
      }
      this.#gathered = { high: [], normal: [], low: [] };
      this.#turnsGathering = 0;
      this.#since = time;
    }
    return new Promise<Batch>((resolve) => this.#gathered![priority].push(resolve))
      .then((batch) => {
        const time = loopTime();
        this.#turnTo(isFlood, time);
        return go(this.#decide(priority, batch.spent(time), isExcused, time));
      });
  }

  /** A request is let in. One call of {@linkcode ended} must follow. */
  began(): void {
    this.#pace.add(1);
    this.#watch.began();
  }

  /** Its handler is called. Until then it has cost nothing, and the policy may yet refuse it. */
  called(): void {
    this.#calls++;
  }

  /** Its handler has answered or is given up on, or was never called. */
  ended(wasHandled: boolean): void {
    if (wasHandled) this.#answers++;
    else this.#pace.add(-1);
    this.#pauses.signOfLife(this.#pace, loopTime());
    this.#watch.answered();
  }

  turned(busy: number, time: number): void {
    if (busy > this.#maxLag / 2) this.#pauses.signOfLife(this.#pace, time);
    this.#turnTo(false, time);
    const work = Math.max(0, busy - this.#pauses.within(time - busy, time) - this.#floodTime);
    this.#pace.record(work, this.#calls, this.#answers, time);
    this.#calls = this.#answers = this.#floodTime = 0;
    if (busy > this.#maxLag) this.#pauses.trouble(time);
    if (this.#gathered === undefined || !this.#hasGatheredEnough(time)) return;
    // A limiter further in spreads the work over short turns, and the loop is full all the same.
    if (this.#watch.working > 0 && this.#isFallingBehind(time)) this.#pace.stalled(time);
    this.#serveGathered();
  }

  /** Requests pile up in the kernel or in the policy's queue. Those of a flood will cost next to nothing. */
  #isFallingBehind(time: number): boolean {
    if (this.#isTrickle()) return true;
    return time - this.#lastFlood > 10 * this.#maxLag && this.#pace.backlog > 2 * this.#maxLag;
  }

  /** If the time spent on refusing a flood passed for handlers' work, others would be paced for it. */
  #turnTo(isFlood: boolean, time: number): void {
    if (this.#isOnFlood) this.#floodTime += time - this.#lastFlood;
    if (isFlood) this.#lastFlood = time;
    this.#isOnFlood = isFlood;
  }

  /** For a loop that never falls quiet. */
  #hasGatheredEnough(time: number): boolean {
    this.#turnsGathering++;
    const mayGoOn = this.#isTrickle() && this.#watch.working === 0;
    return time - this.#since > this.#maxLag * (mayGoOn ? 2 : 0.5);
  }

  /** Node accepts one connection a turn, and those that are left would keep a queue unseen. */
  #isTrickle(): boolean {
    const { high, normal, low } = this.#gathered!;
    return high.length + normal.length + low.length < 2 * this.#turnsGathering;
  }

  caughtUp(): void {
    this.#serveGathered();
  }

  #serveGathered(): void {
    const gathered = this.#gathered;
    if (gathered === undefined || this.#unserved > 0) return;
    this.#gathered = undefined;
    const time = this.#since = loopTime();
    const batch = new Batch(this.#pauses.wasCalm(time));
    // The loop isn't caught up while it serves them.
    this.#watch.arrived(time);
    // A task for each, so that one has done all that it can, and given back its permits, before the next.
    for (const serve of PRIORITIES.flatMap((priority) => gathered[priority])) {
      this.#unserved++;
      afterTurn(() => {
        this.#unserved--;
        serve(batch);
      });
    }
  }

  #decide(priority: Priority, spent: number, isExcused: boolean, time: number): Verdict {
    const wait = spent <= BATCH[priority] * this.#maxLag
      ? this.#pace.wait(priority, this.#watch.working, time)
      : undefined;
    // A timer can't wait less than a millisecond.
    if (wait !== undefined) return wait < 1 ? 0 : time + wait;
    this.#pauses.trouble(time);
    return isExcused ? 0 : undefined;
  }
}
