// The histograms of `runBuckets`. Without them, a run has none of these steps.

import { now } from "../../internal/time/clock.ts";
import type { Exit, Key, Scope, Step } from "../../internal/engine/scope.ts";
import type { Counters } from "../metrics/_counters.ts";

/** Times a run, and adds up its waits in queues. Waits that overlap, as hedges' may, count once. */
class RunTimes implements Exit {
  readonly key: Key<RunTimes>;
  readonly value = this;
  readonly counters: Counters;
  readonly #start: number;
  #queued: number;
  #waits = 0;
  #since = 0;

  constructor(counters: Counters, start: number, queued: number) {
    this.key = this.counters = counters;
    this.#start = start;
    this.#queued = queued;
  }

  joinQueue(time: number): void {
    if (this.#waits++ === 0) this.#since = time;
  }

  leaveQueue(time: number): void {
    if (--this.#waits === 0) this.#queued += time - this.#since;
  }

  succeeded(): void {
    const time = now();
    this.counters.runSeconds?.observe(time - this.#start);
    this.counters.queueSeconds?.observe(this.#queued + (this.#waits > 0 ? time - this.#since : 0));
  }

  failed(): void {
    this.succeeded();
  }
}

/** One wait in a queue, until the run is let through or comes back without. */
class QueueWait implements Exit {
  readonly key: Key<QueueWait>;
  readonly value = this;
  #run: RunTimes | undefined;

  constructor(queue: object, run: RunTimes, time: number) {
    this.key = queue;
    this.#run = run;
    run.joinQueue(time);
  }

  end(time?: number): void {
    this.#run?.leaveQueue(time ?? now());
    this.#run = undefined;
  }

  succeeded(): void {
    this.end();
  }

  failed(): void {
    this.end();
  }
}

/** Times a whole run that came at `start`, and has waited for a slot until `time`. */
export function timeRun(scope: Scope, counters: Counters, start: number, time: number): void {
  if (counters.runSeconds === undefined && counters.queueSeconds === undefined) return;
  scope.defer(new RunTimes(counters, start, time - start));
}

/** Puts `queue` before `next`, and counts the time that it takes as queueing. */
export function timingQueue(counters: Counters, queue: (next: Step) => Step, next: Step): Step {
  if (counters.queueSeconds === undefined) return queue(next);
  const step = queue((scope, time) => {
    scope.find<QueueWait>(queue)?.end(time);
    return next(scope, time);
  });
  return (scope, time = now()) => {
    const run = scope.find<RunTimes>(counters)!;
    return step(scope.defer(new QueueWait(queue, run, time)), time);
  };
}
