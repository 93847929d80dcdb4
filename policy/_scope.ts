import type { Deadline } from "./_deadline.ts";
import { rejected } from "./_rejected.ts";
import type { Stopwatch } from "./_stopwatch.ts";
import type { AbortSource } from "./_token.ts";
import type { RunOptions, Task } from "./types.ts";

/** A run's options once they are read. */
export type Settings = Omit<RunOptions, "signal">;

/**
 * The rest of a run, from one policy inwards. A step never throws synchronously, and it rejects
 * when its scope aborts, so the policy around it has no need to race it.
 * `time` is the clock's reading if the caller has just taken one, since that isn't cheap.
 * @internal
 */
export type Step = (scope: Scope, time?: number) => Promise<unknown>;

/** The observer that a run belongs to, as far as the policies inside it need to know. */
export interface Owner {
  readonly books: { abandoned: number };
}

/**
 * What travels inwards with a run. A policy that wants to change any of it passes on a fork.
 * @internal
 */
export class Scope {
  task: Task<unknown>;
  settings: Settings;
  /** Aborts when the run, or this branch of it, is given up on. Absent if nothing can do that. */
  source: AbortSource | undefined;
  retryCount = 0;
  lastError: unknown = undefined;
  /** Whether an abort waits for the task to end. */
  cooperative = false;
  /** The nearest timeout around this point. */
  deadline: Deadline | undefined = undefined;
  /** Started when the task is called, for a circuit breaker that minds slow calls. */
  stopwatch: Stopwatch | undefined = undefined;
  /** The retry budget that a policy further out refills. */
  budget: object | undefined = undefined;
  owner: Owner | undefined = undefined;

  constructor(task: Task<unknown>, settings: Settings, source: AbortSource | undefined) {
    this.task = task;
    this.settings = settings;
    this.source = source;
  }

  get aborted(): boolean {
    return this.source !== undefined && this.source.aborted;
  }

  get reason(): unknown {
    return this.source?.reason;
  }

  fork(source: AbortSource | undefined = this.source): Scope {
    const fork = new Scope(this.task, this.settings, source);
    fork.retryCount = this.retryCount;
    fork.lastError = this.lastError;
    fork.cooperative = this.cooperative;
    fork.deadline = this.deadline;
    fork.stopwatch = this.stopwatch;
    fork.budget = this.budget;
    fork.owner = this.owner;
    return fork;
  }

  /** Takes the step unless the run is aborted. Policies go on this way after any wait. */
  proceed(step: Step, time?: number): Promise<unknown> {
    return this.aborted ? rejected(this.reason) : step(this, time);
  }
}
