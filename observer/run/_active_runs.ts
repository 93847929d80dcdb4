import { AbortToken } from "../../internal/abort.ts";
import { claim, TimeoutError } from "../../internal/errors/classes.ts";
import { type Link, List } from "../../internal/list.ts";
import { Slots } from "../../internal/queue/slots.ts";
import { Timer } from "../../internal/time/timer.ts";
import { WaitQueue } from "../../internal/queue/wait_queue.ts";
import type { Counters } from "../metrics/_counters.ts";

/** What a shutdown needs of a run. */
export interface ActiveRun extends Link {
  readonly resolved: { readonly cooperative: boolean };
  /** Ends whatever it waits for, but lets an attempt finish. */
  stopWaiting(): void;
  abort(reason: unknown): void;
}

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
  #hadToAbort = false;
  #idle: WaitQueue | undefined;

  constructor(counters: Counters, name: string | undefined) {
    super();
    this.name = name;
    this.counters = counters;
  }

  override remove(run: ActiveRun): void {
    super.remove(run);
    if (this.size === 0) this.#idle?.grantAll();
  }

  idle(): Promise<void> {
    return this.size === 0 ? Promise.resolve() : (this.#idle ??= new WaitQueue()).wait(undefined);
  }

  limit(maxConcurrency: number): void {
    this.admissions.resize(maxConcurrency);
    this.slots.resize(maxConcurrency);
  }

  async shutdown(timeout = Infinity): Promise<boolean> {
    this.isShutDown = true;
    this.shuttingDown.abort(undefined);
    // Other observers may be shut down in the same breath, and the runs nested in theirs are spared.
    Promise.resolve().then(() => this.toArray().forEach((run) => run.stopWaiting()));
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
    this.#hadToAbort ||= runs.length > 0;
    for (const run of runs) run.abort(claim(error, this.name));
    return runs;
  }
}
