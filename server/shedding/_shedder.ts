// Sheds requests when the event loop is full. The requests that it hasn't caught up with wait in
// the kernel, out of sight and in no order. Reading them is quick, so a busy loop does that first.
//
//            busy for DRAIN_AFTER                 caught up, or after DRAIN_FOR
//    open ─────────────────────────► draining ───────────────────────────────► serving
//     ▲     starts handlers at once     ▲       holds requests, starts none       │ starts those by priority
//     │                                 └────────── more have come ───────────────┤ for SERVE_FOR, and
//     └──────────────────────────────────────────── none has come ────────────────┘ refuses the rest
//
// In any state, a request starts only if the AdmissionRate has a place for it.

import type { Priority } from "../../internal/types.ts";
import { AdmissionRate } from "./_admission_rate.ts";
import { BackgroundJob } from "./_background_job.ts";
import { afterTurn, LagMonitor, loopTime, type TurnListener } from "./_lag_monitor.ts";
import { PauseGrace } from "./_pause_grace.ts";
import * as tuning from "./_tuning.ts";

/** Whether a request is refused, or after how many ms its handler may start. */
export type Admission = { readonly reject: true } | { readonly reject?: false; delay: number };

export const AT_ONCE: Admission = { delay: 0 };

type State = "open" | "draining" | "serving";

/** Gives how long a batch has been at work. */
type BatchClock = (time: number) => number;

/** Decides, for each request, whether the event loop has time for it. */
export class Shedder implements TurnListener {
  readonly #maxLag: number;
  readonly #monitor: LagMonitor;
  readonly #rate: AdmissionRate;
  readonly #pauses: PauseGrace;
  readonly #job: BackgroundJob;
  #state: State = "open";
  /** When this state began, or an open loop last had nothing left over. */
  #since = 0;
  #turnsDraining = 0;
  #held: { priority: Priority; serve: (clock: BatchClock) => void }[] = [];
  /** The part of this turn that went to floods, whether the loop is on one, and when it last turned to one. */
  #floodTime = 0;
  #isOnFlood = false;
  #lastFlood = -Infinity;

  constructor(maxLag: number) {
    this.#maxLag = maxLag;
    this.#monitor = new LagMonitor(this, this.#sampleInterval(false));
    this.#rate = new AdmissionRate(maxLag, this.#monitor);
    this.#pauses = new PauseGrace(maxLag);
    this.#job = new BackgroundJob(maxLag);
  }

  /**
   * Calls `go`, at once or when the loop has caught up, with its decision on the request. A `"flood"`
   * is a request that the policy will probably refuse.
   */
  admit<T>(rank: Priority | "flood", go: (admission: Admission) => Promise<T>): Promise<T> {
    const isFlood = rank === "flood";
    const priority = isFlood ? "low" : rank;
    const time = loopTime();
    // Requests that only take a place in line are read as quickly as a drain would read them.
    const keepsUp = this.#monitor.isCaughtUp ||
      (this.#rate.isSpacing(time) && !this.#isFlooded(time));
    if (this.#state === "open" && keepsUp) this.#since = time;
    this.#recordActivity(time);
    const hasGrace = this.#pauses.takeGrace(time);
    this.#monitor.arrived(time);
    this.#chargeTimeTo(isFlood, time);
    if (this.#state === "open") {
      if (time - this.#since <= tuning.DRAIN_AFTER * this.#maxLag) {
        return go(this.#decide(priority, 0, hasGrace, time));
      }
      this.#enter("draining", time);
    }
    return new Promise<BatchClock>((serve) => this.#held.push({ priority, serve })).then(
      (clock) => {
        const time = loopTime();
        this.#chargeTimeTo(isFlood, time);
        return go(this.#decide(priority, clock(time), hasGrace, time));
      },
    );
  }

  /** A request is let in. One call of {@linkcode ended} must follow. */
  began(): void {
    this.#rate.add(1);
    this.#monitor.began();
  }

  /** Its handler is called. Until then it has cost nothing, and the policy may yet refuse it. */
  called(): void {
    this.#monitor.called();
  }

  /** Its handler has answered or is given up on, or was never called. */
  ended(wasHandled: boolean): void {
    if (!wasHandled) this.#rate.add(-1);
    this.#recordActivity(loopTime());
    this.#monitor.ended(wasHandled);
  }

  turned(busy: number, silence: number, time: number): void {
    const { working } = this.#monitor;
    if (busy > tuning.SILENT_TURN * this.#maxLag) this.#pauses.recordActivity(this.#rate, time);
    this.#chargeTimeTo(false, time);
    if (this.#rate.hasTakenHold(time) && this.#job.isFoundBy(silence, time)) {
      this.#rate.forgetCost();
    }
    const others = Math.max(this.#pauses.within(time - busy, time), this.#job.shareOf(silence));
    this.#rate.recordTurn(Math.max(0, busy - others - this.#floodTime), time);
    this.#floodTime = 0;
    this.#monitor.interval = this.#sampleInterval(
      this.#rate.isInForce(time) && !this.#isFlooded(time),
    );
    if (busy > this.#maxLag) this.#pauses.recordOverload(time);
    if (this.#state !== "draining") return;
    const isTrickle = this.#held.length < tuning.TRICKLE_PER_TURN * ++this.#turnsDraining;
    const longest = isTrickle && working === 0 ? tuning.DRAIN_FOR_TRICKLE : tuning.DRAIN_FOR;
    if (time - this.#since <= longest * this.#maxLag) return;
    // A flood's backlog will cost next to nothing.
    const hasBacklog = !this.#isFlooded(time) &&
      this.#rate.backlog > tuning.MAX_BACKLOG * this.#maxLag;
    // A limiter further in spreads the work over short turns, and the loop is full all the same.
    if (working > 0 && (isTrickle || hasBacklog)) this.#rate.recordStall(time);
    this.#serveHeld();
  }

  caughtUp(): void {
    if (this.#state === "draining") this.#serveHeld();
  }

  #enter(state: State, time: number): void {
    this.#state = state;
    this.#since = time;
    this.#turnsDraining = 0;
  }

  #recordActivity(time: number): void {
    this.#pauses.recordActivity(this.#rate, time);
    const silence = this.#monitor.recordActivity(time);
    if (this.#state === "open" && this.#job.shareOf(silence) > 0) this.#since = time;
  }

  #sampleInterval(isClose: boolean): number {
    const share = isClose ? tuning.SAMPLE_CLOSELY_EVERY : tuning.SAMPLE_EVERY;
    return Math.min(share * this.#maxLag, tuning.MAX_SAMPLE_MS);
  }

  #isFlooded(time: number): boolean {
    return time - this.#lastFlood <= tuning.FLOOD_MEMORY * this.#maxLag;
  }

  /** If the time spent on refusing a flood passed for handlers' work, others would be held back for it. */
  #chargeTimeTo(isFlood: boolean, time: number): void {
    if (this.#isOnFlood) this.#floodTime += time - this.#lastFlood;
    if (isFlood) this.#lastFlood = time;
    this.#isOnFlood = isFlood;
  }

  #serveHeld(): void {
    const held = this.#held.splice(0);
    this.#enter("serving", loopTime());
    const clock = batchClock(this.#pauses.hadNoOverload(this.#since));
    // The loop isn't caught up while it serves them.
    this.#monitor.arrived(this.#since);
    // A task for each, so that one has done all that it can, and given back its permits, before the next.
    for (const priority of ["high", "normal", "low"]) {
      for (const each of held) if (each.priority === priority) afterTurn(() => each.serve(clock));
    }
    afterTurn(() => this.#enter(this.#held.length > 0 ? "draining" : "open", this.#since));
  }

  #decide(priority: Priority, spent: number, hasGrace: boolean, time: number): Admission {
    const delay = spent <= tuning.SERVE_FOR[priority] * this.#maxLag
      ? this.#rate.delay(priority, time)
      : undefined;
    // A timer can't wait less than a millisecond.
    if (delay !== undefined) return delay < 1 ? AT_ONCE : { delay };
    this.#pauses.recordOverload(time);
    this.#job.recordRefusal(time);
    return hasGrace ? AT_ONCE : { reject: true };
  }
}

/** With `allowsPause`, the batch's longest handler is put down to a pause, and doesn't count. */
function batchClock(allowsPause: boolean): BatchClock {
  let start: number, last: number;
  let pause = 0;
  return (time) => {
    start ??= last = time;
    if (allowsPause) pause = Math.max(pause, time - last);
    last = time;
    return time - start - pause;
  };
}
