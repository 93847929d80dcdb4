// A run goes inwards through steps, each of which may defer an exit. One promise reaction, in the
// caller's async context, takes all those exits on the way out.

import { rejected } from "../platform/rejected.ts";
import { shared } from "../platform/across_copies.ts";
import type { Stopwatch } from "./stopwatch.ts";
import type { AbortSource } from "../abort.ts";
import type { RunOptions, Task } from "../types.ts";

/**
 * The rest of a run, from one policy inwards. A step never throws, and ends by itself when its scope
 * aborts. Its promise settles after every exit has been taken, so a step only returns it.
 * `time` is the clock's reading if nothing slow has happened since, as a reading isn't cheap.
 * @internal
 */
export type Step = (scope: Scope, time?: number) => Promise<unknown>;

/**
 * What a step does on the way out. To change the outcome, a method throws or returns a promise.
 * @internal
 */
export interface Exit {
  succeeded?(scope: Scope, value: unknown): Promise<unknown> | void;
  failed?(scope: Scope, error: unknown): Promise<unknown> | void;
  /** Hears what a step further in, at `from`, has done. */
  notify?(notice: Notice, from: Scope): void;
  /** The longest wait that a server may ask of the steps further in, if this step sets one. */
  readonly maxRetryAfter?: number | undefined;
}

/** @internal */
export type Notice =
  /** A policy, not the task, has failed the run: a refusal, a timeout. */
  | { readonly type: "failure"; readonly error: unknown }
  | { readonly type: "backoff"; readonly error: unknown; wait: number; retryCount: number }
  | { readonly type: "retry" }
  /** Its scope's source is a token of its own. */
  | { readonly type: "hedge" }
  /** A value in place of the task's is on its way out. */
  | { readonly type: "fallback" }
  | { readonly type: "abandon"; readonly task: Promise<unknown> }
  /** `isAttempt` holds until it has passed a policy that repeats or times the attempt. */
  | { readonly type: "commit" | "pause"; isAttempt: boolean }
  /** A pause of `ms` is over. */
  | { readonly type: "resume"; readonly ms: number };

/**
 * A run's options, and what else changes seldom enough to be copied when it does.
 * @internal
 */
export interface Settings extends Omit<RunOptions, "signal"> {
  readonly retryCount?: number | undefined;
  readonly lastError?: unknown;
  readonly failWhen?: ((value: never) => boolean) | undefined;
  /** The token of the nearest hedge that this is part of. */
  readonly hedge?: AbortSource | undefined;
  /** The task may be retried, but two calls of it must never overlap. */
  readonly isUnhedged?: boolean;
  readonly isStream?: boolean;
  /** A key that doesn't name the task's value, so that no cache may go by it. */
  readonly uncachedKey?: string | undefined;
  readonly isCommitted?: boolean;
  /** Set within a user's policy: a run nested there is still this one. */
  readonly crossing?: { join(opened: Scope, outer: AbortSource): Scope } | undefined;
  /** For a nested run, the nearest scope around it with a deadline that may be the first. */
  readonly enclosing?: Scope | undefined;
}

/**
 * A timeout, as the steps inside it see it.
 * @internal
 */
export interface TimeLimit {
  readonly outer: TimeLimit | undefined;
  readonly ms: number;
  /** The clock's reading at which it passes. */
  readonly at: number;
  readonly expired: boolean;
  /** The first to pass of this one, those further out, and `other`. */
  earliest(other?: TimeLimit): TimeLimit;
  /** What a run nested in `scope`, which this one times, has as its `enclosing`. */
  enclose(scope: Scope): Scope;
  expireIfLate(): void;
  /** The error for a retry after `wait` that would begin past this deadline or one further out. */
  lateError(wait: number, cause: unknown): Error | undefined;
  /** Keeps a failure from inside, to become the `cause` of the timeout's error. */
  note(error: unknown): void;
  /** Gives up a run's `timeout` of `ms`, which a policy further in turns out to take. */
  release(ms: number): void;
}

/** @internal */
export interface Frame {
  readonly exit: Exit;
  readonly scope: Scope;
  readonly outer: Frame | undefined;
}

/** Where the unwinding of a branch stops. */
const BRANCH: Exit = shared("branch", {});

/**
 * What travels inwards with a run. A step that wants to change any of it passes on a fork.
 * @internal
 */
export class Scope {
  declare task: Task<unknown>;
  declare settings: Settings;
  /** When the run began. */
  declare start: number;
  /** Aborts when the run, or this branch of it, is given up on. Absent if nothing can do that. */
  declare source: AbortSource | undefined;
  /** Whether an abort waits for the task to end. */
  declare cooperative: boolean;
  /** Ends even a cooperative wait: it aborts when an abandoning timeout or a hedge has moved on. */
  declare abandonOn: AbortSource | undefined;
  declare deadline: TimeLimit | undefined;
  /** Started when the task is called. */
  declare stopwatches: readonly Stopwatch[] | undefined;
  /** The exits so far, the latest first. */
  declare frame: Frame | undefined;

  // Fields are declared and assigned, not initialised: V8 makes such an object in half the time.
  constructor(
    task: Task<unknown>,
    settings: Settings,
    start: number,
    source?: AbortSource,
    from?: Scope,
  ) {
    this.task = task;
    this.settings = settings;
    this.start = start;
    this.source = source;
    this.cooperative = from !== undefined && from.cooperative;
    this.abandonOn = from?.abandonOn;
    this.deadline = from?.deadline;
    this.stopwatches = from?.stopwatches;
    this.frame = from?.frame;
  }

  get aborted(): boolean {
    return this.source !== undefined && this.source.aborted;
  }

  get reason(): unknown {
    return this.source?.reason;
  }

  /** The clock's reading for a first step, unless the run began outside a user's policy. */
  get openedAt(): number | undefined {
    return this.frame === undefined ? this.start : undefined;
  }

  fork(source: AbortSource | undefined = this.source): Scope {
    return new Scope(this.task, this.settings, this.start, source, this);
  }

  /** A fork with these settings changed. */
  with(changes: Settings): Scope {
    const settings = { ...this.settings, ...changes };
    return new Scope(this.task, settings, this.start, this.source, this);
  }

  /** A fork whose step takes only its own exits, so that its promise can be awaited or raced. */
  branch(source: AbortSource | undefined = this.source): Scope {
    const fork = this.fork(source);
    fork.frame = { exit: BRANCH, scope: this, outer: this.frame };
    return fork;
  }

  defer(exit: Exit): this {
    this.frame = { exit, scope: this, outer: this.frame };
    return this;
  }

  /** Tells every step further out. */
  report(notice: Notice): void {
    for (let { frame } = this; frame; frame = frame.outer) frame.exit.notify?.(notice, this);
  }

  /** The deadline that passes first, also of the runs that this one is nested in. */
  get firstDeadline(): TimeLimit | undefined {
    let first: TimeLimit | undefined;
    for (let run = this as Scope | undefined; run; run = run.settings.enclosing) {
      first = run.deadline?.earliest(first) ?? first;
    }
    return first;
  }

  /** Takes the step unless the run is aborted. */
  proceed(step: Step, time?: number): Promise<unknown> {
    return this.aborted ? this.fail(this.reason) : step(this, time);
  }

  /** Follows any wait, during which busy tasks may have kept a deadline's timer from firing. */
  expireLateDeadlines(): this {
    this.firstDeadline?.expireIfLate();
    return this;
  }

  /** Ends the run here with a policy's own error, such as a refusal. */
  fail(error: unknown): Promise<unknown> {
    return this.failWith(rejected(error));
  }

  failWith(rejection: Promise<never>): Promise<unknown> {
    return this.frame === undefined ? rejection : rejection.catch((error) => this.failNow(error));
  }

  /** As `fail`, for a step that is in a promise reaction already. */
  failNow(error: unknown): unknown {
    if (!this.aborted) this.report({ type: "failure", error });
    return unwind(this.frame, false, this.aborted ? this.reason : error);
  }

  /** Ends the run here with the outcome of a branch, or of anything else in place of the task. */
  settle(outcome: Promise<unknown>): Promise<unknown> {
    return unwindAfter(outcome, this.frame);
  }
}

// What only some policies need is a function, which a bundler can drop, and not a method.

/** Takes the step after a wait, aborted or not: it must go on with `proceed`. */
export function afterWait<T>(
  scope: Scope,
  wait: Promise<T>,
  step: (scope: Scope, granted: T) => Promise<unknown>,
): Promise<unknown> {
  return wait.then(
    (granted) => step(scope.expireLateDeadlines(), granted),
    (error) => scope.failNow(error),
  );
}

/** A fork whose task also starts and stops this stopwatch. */
export function timedBy(scope: Scope, stopwatch: Stopwatch): Scope {
  const fork = scope.fork();
  fork.stopwatches = [...scope.stopwatches ?? [], stopwatch];
  return fork;
}

/** The nearest exit that matches, also outside the scope's branch. */
export function findExit<Found extends Exit>(
  { frame }: Scope,
  matches: (exit: Partial<Found>) => boolean,
): Found | undefined {
  while (frame !== undefined && !matches(frame.exit as Found)) frame = frame.outer;
  return frame?.exit as Found | undefined;
}

/** Takes the exits from `frame` outwards, and returns or throws what is left of the outcome. */
export function unwind(frame: Frame | undefined, isValue: boolean, result: unknown): unknown {
  for (; frame !== undefined && frame.exit !== BRANCH; frame = frame.outer) {
    const { exit, scope } = frame;
    scope.frame = frame.outer;
    try {
      const next = isValue ? exit.succeeded?.(scope, result) : exit.failed?.(scope, result);
      if (next !== undefined) return unwindAfter(next, frame.outer);
    } catch (error) {
      isValue = false;
      result = error;
    }
  }
  if (isValue) return result;
  throw result;
}

function unwindAfter(outcome: Promise<unknown>, frame: Frame | undefined): Promise<unknown> {
  return outcome.then(
    (value) => unwind(frame, true, value),
    (error) => unwind(frame, false, error),
  );
}

/** An exit that does the same however the steps inside have ended. */
export function always(action: () => void): Exit {
  const end = () => void action();
  return { succeeded: end, failed: end };
}
