import type { Deadline } from "./deadline.ts";
import { rejected } from "./rejected.ts";
import type { Stopwatch } from "./stopwatch.ts";
import type { AbortSource } from "./token.ts";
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

/** The gauges that show a task for as long as it runs on abandoned. */
export type Gauges = readonly { abandoned: number }[];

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
  /** Ends even a cooperative wait: it aborts when an abandoning timeout or a hedge has moved on. */
  lastResort: AbortSource | undefined = undefined;
  /** The nearest timeout around this point. */
  deadline: Deadline | undefined = undefined;
  /** Started when the task is called, for the policies that time a call. */
  stopwatch: Stopwatch | undefined = undefined;
  /** The retry budget that a policy further out refills. */
  budget: object | undefined = undefined;
  /** The run of the nearest observer, which only that observer reads. */
  owner: object | undefined = undefined;
  gauges: Gauges | undefined = undefined;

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
    fork.lastResort = this.lastResort;
    fork.deadline = this.deadline;
    fork.stopwatch = this.stopwatch;
    fork.budget = this.budget;
    fork.owner = this.owner;
    fork.gauges = this.gauges;
    return fork;
  }

  /** Takes over how an attempt ends from a scope further in or out, across a user's policy. */
  endAs(other: Scope): void {
    this.cooperative = other.cooperative;
    this.lastResort = other.lastResort;
    this.deadline = other.deadline;
  }

  /** Ends the run here with a policy's own error, such as a refusal. */
  fail(error: unknown): Promise<unknown> {
    return rejected(error);
  }

  /** Takes the step after a wait, aborted or not: it must go on with `proceed`. */
  after<T>(
    wait: Promise<T>,
    step: (scope: Scope, granted: T) => Promise<unknown>,
  ): Promise<unknown> {
    return wait.then((granted) => step(this, granted));
  }

  /** Takes the step unless the run is aborted. Policies go on this way after any wait. */
  proceed(step: Step, time?: number): Promise<unknown> {
    return this.aborted ? rejected(this.reason) : step(this, time);
  }
}
