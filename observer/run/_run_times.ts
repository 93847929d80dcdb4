// The histograms of `runBuckets`. Without them, a run has none of these steps.

import { now } from "../../internal/time/clock.ts";
import { type Exit, findExit, type Step } from "../../internal/engine/scope.ts";
import type { Books } from "../metrics/_counters.ts";

/** Times a run, and adds up its stays in queues. Stays that overlap, as hedges' may, count once. */
class RunTimes implements Exit {
  readonly books: Books;
  readonly #start: number;
  #queued = 0;
  #stays = 0;
  #since = 0;

  constructor(books: Books, start: number) {
    this.books = books;
    this.#start = start;
  }

  joinQueue(time: number): void {
    if (this.#stays++ === 0) this.#since = time;
  }

  leaveQueue(time: number): void {
    if (--this.#stays === 0) this.#queued += time - this.#since;
  }

  succeeded(): void {
    const time = now();
    this.books.runSeconds?.observe(time - this.#start);
    this.books.queueSeconds?.observe(this.#queued + (this.#stays > 0 ? time - this.#since : 0));
  }

  failed(): void {
    this.succeeded();
  }
}

/** One stay in a queue, until the run is let through or comes back without. */
class Stay implements Exit {
  readonly queue: object;
  #run: RunTimes | undefined;

  constructor(queue: object, run: RunTimes, time: number) {
    this.queue = queue;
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

/** Times whole runs. It goes around all the observer's other steps. */
export function timingRuns(books: Books, next: Step): Step {
  if (books.runSeconds === undefined && books.queueSeconds === undefined) return next;
  return (scope, time = now()) => next(scope.defer(new RunTimes(books, time)), time);
}

/** Puts `queue` before `next`, and counts the time that it takes as queueing. */
export function timingQueue(books: Books, queue: (next: Step) => Step, next: Step): Step {
  if (books.queueSeconds === undefined) return queue(next);
  const step = queue((scope, time) => {
    findExit<Stay>(scope, (exit) => exit.queue === queue)?.end(time);
    return next(scope, time);
  });
  return (scope, time = now()) => {
    const run = findExit<RunTimes>(
      scope,
      (exit) => exit instanceof RunTimes && exit.books === books,
    )!;
    return step(scope.defer(new Stay(queue, run, time)), time);
  };
}
