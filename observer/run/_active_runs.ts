import { AbortToken } from "../../internal/abort.ts";
import { claim, TimeoutError } from "../../internal/errors/classes.ts";
import { findWhere, type Key, type Scope } from "../../internal/engine/scope.ts";
import { type Link, List } from "../../internal/list.ts";
import { Slots } from "../../internal/queue/slots.ts";
import { Timer } from "../../internal/time/timer.ts";
import { WaitQueue } from "../../internal/queue/wait_queue.ts";
import type { Counters } from "../metrics/_counters.ts";

/** What a shutdown needs of a run. */
export interface ActiveRun extends Link {
  readonly runs: ActiveRuns;
  readonly resolved: { readonly cooperative: boolean };
  /** Ends whatever it waits for, but lets an attempt finish. */
  stopWaiting(): void;
  abort(reason: unknown): void;
}

export const ACTIVE_RUN: Key<ActiveRun> = Symbol.for("sentinel.activeRun");

/** An observer's runs under way, whatever config each began with, and the slots that they share. */
export class ActiveRuns extends List<ActiveRun> {
  readonly counters: Counters;
  /** The `source` of the observer's errors and events. */
  readonly name: string | undefined;
  readonly slots = new Slots(Infinity);
  /** The same limit again after the `semaphore`, for a limit that was lowered while runs waited there. */
  readonly admissions = new Slots(Infinity);
  isShutDown = false;
  /** Tells those who wait outside any run, as a batch does. */
  readonly shuttingDown = new AbortToken();
  /** What a shutdown whose time is up aborts runs with. */
  overdue: TimeoutError | undefined;
  /** The runs that wait for a slot, which aren't in this list yet. */
  #queued = 0;
  #hadToAbort = false;
  #idle: WaitQueue | undefined;

  constructor(counters: Counters, name: string | undefined) {
    super();
    this.name = name;
    this.counters = counters;
  }

  override remove(run: ActiveRun): void {
    super.remove(run);
    if (this.#isIdle) this.#idle?.grantAll();
  }

  get #isIdle(): boolean {
    return this.size + this.#queued === 0;
  }

  countQueued(change: 1 | -1): void {
    this.#queued += change;
    this.counters.pending += change;
  }

  idle(): Promise<void> {
    return this.#isIdle ? Promise.resolve() : (this.#idle ??= new WaitQueue()).wait(undefined);
  }

  /** A shutdown spares what the unfinished runs of another observer's shutdown need to end well. */
  stops(scope: Scope): boolean {
    return this.isShutDown && !this.#isSpared(scope);
  }

  #isSpared(scope: Scope): boolean {
    const isDraining = ({ runs, list }: ActiveRun) =>
      runs !== this && runs.isShutDown && list !== undefined;
    for (let each = scope as Scope | undefined; each; each = each.run.parent?.scope) {
      if (findWhere(each, ACTIVE_RUN, isDraining)) return true;
    }
    return false;
  }

  limit(maxConcurrency: number): void {
    this.admissions.resize(maxConcurrency);
    this.slots.resize(maxConcurrency);
  }

  async shutdown(timeout = Infinity): Promise<boolean> {
    this.isShutDown = true;
    this.shuttingDown.abort(undefined);
    // Other observers may be shut down in the same breath, and the runs nested in theirs are spared.
    Promise.resolve().then(() => {
      for (const run of this.toArray()) run.stopWaiting();
      this.slots.queue.dismissSome((scope) => this.stops(scope));
    });
    let timer: Timer | undefined;
    await new Promise<void>((resolve) => {
      this.idle().then(resolve);
      if (timeout === Infinity) return;
      timer = new Timer(timeout, () => {
        // A cooperative run waits for its task, which may never end. So may one under a cooperative
        // policy; the others have closed their counters by the next turn.
        if (this.#abortAll(timeout).some((run) => run.resolved.cooperative)) resolve();
        else timer = new Timer(0, resolve);
      });
    });
    timer?.cancel();
    return !this.#hadToAbort;
  }

  #abortAll(timeout: number): ActiveRun[] {
    const runs = this.toArray();
    const error = new TimeoutError(`Timed out ${timeout} ms after shutdown began`, { timeout });
    this.#hadToAbort ||= !this.#isIdle;
    this.overdue = claim(error, this.name);
    for (const run of runs) run.abort(error);
    this.slots.queue.dismissSome(() => true);
    return runs;
  }
}
