import { List } from "../internal/list.ts";
import { Slots } from "../internal/slots.ts";
import { Timer } from "../internal/timer.ts";
import { ControlBreakerError, TimeoutError } from "../internal/errors.ts";
import type { Books } from "./_books.ts";
import type { ObservedRun } from "./_run.ts";

/** An observer's runs under way, whatever config each began with, and the slots that they share. */
export class Roster extends List<ObservedRun> {
  readonly books: Books;
  readonly slots = new Slots(Infinity);
  isShutDown = false;
  #hadToAbort = false;
  #idle: { promise: Promise<void>; resolve(): void } | undefined;

  constructor(books: Books) {
    super();
    this.books = books;
  }

  /** The books also know of the runs that wait for a slot before they are opened. */
  get #isIdle(): boolean {
    return this.size === 0 && this.books.pending === 0;
  }

  override remove(run: ObservedRun): void {
    super.remove(run);
    if (this.#idle === undefined || !this.#isIdle) return;
    this.#idle.resolve();
    this.#idle = undefined;
  }

  idle(): Promise<void> {
    if (this.#isIdle) return Promise.resolve();
    if (this.#idle === undefined) {
      let resolve!: () => void;
      this.#idle = { promise: new Promise((done) => resolve = done), resolve };
    }
    return this.#idle.promise;
  }

  limit(maxConcurrency: number): void {
    // Runs that began under no limit took no slot, but the new limit counts them.
    for (const run of maxConcurrency === Infinity ? [] : this.toArray()) {
      if (run.hasSlot || run.plan.maxConcurrency !== Infinity) continue;
      run.hasSlot = true;
      this.slots.force();
    }
    this.slots.resize(maxConcurrency);
  }

  async shutdown(timeout = Infinity): Promise<boolean> {
    this.isShutDown = true;
    for (const run of this.toArray()) {
      if (run.isWaiting) run.abort(run.stopError());
      else run.dropWaitingHedges();
    }
    this.slots.queue.refuseAll(new ControlBreakerError("newRequest"));
    let timer: Timer | undefined;
    await new Promise<void>((resolve) => {
      this.idle().then(resolve);
      if (timeout === Infinity) return;
      timer = new Timer(timeout, () => {
        // A cooperative run waits for its task, which may never end. So may one under a cooperative
        // policy; the others have closed their books by the next turn.
        if (this.#abortAll(timeout).some((run) => run.plan.cooperative)) resolve();
        else timer = new Timer(0, resolve);
      });
    });
    timer?.cancel();
    return !this.#hadToAbort;
  }

  #abortAll(timeout: number): ObservedRun[] {
    const runs = this.toArray();
    const error = new TimeoutError(`Timed out ${timeout} ms after shutdown began`, { timeout });
    this.#hadToAbort ||= runs.length > 0;
    for (const run of runs) run.abort(error);
    return runs;
  }
}
