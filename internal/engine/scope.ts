// A run goes inwards through steps, each of which may defer an exit. One promise reaction, in the
// caller's async context, takes all those exits on the way out.

import { rejected } from "../platform/rejected.ts";
import { shared } from "../platform/across_copies.ts";
import type { AbortSource } from "../abort.ts";
import type { Task } from "../types.ts";
import { copySettings, type Settings } from "./settings.ts";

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
  /** With these, the steps further in can `find` the value. */
  readonly key?: Key<unknown> | undefined;
  readonly value?: unknown;
}

/**
 * Names a value that a step provides to those further in: a symbol, or any object by its identity.
 * @internal
 */
export type Key<Value> = (symbol | object) & { readonly valueType?: Value };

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
  | { readonly type: "commit" | "pause"; isAttempt: boolean; readonly isFailure?: boolean }
  /** A pause of `ms` is over. */
  | { readonly type: "resume"; readonly ms: number };

/**
 * A timeout, as the steps inside it see it.
 * @internal
 */
export interface TimeLimit {
  /** The next one further out, in this run or in one that it is nested in. */
  readonly outer: TimeLimit | undefined;
  readonly ms: number;
  /** The clock's reading at which it passes. */
  readonly at: number;
  readonly expired: boolean;
  /**
   * The first to pass of this one and those further out. One whose run is over can't abort what that
   * left behind, so it hides those beyond it and doesn't count, unless `evenIfOver`.
   */
  earliest(evenIfOver?: boolean): TimeLimit | undefined;
  expire(): void;
  expireIfLate(): void;
  /** The error for a retry after `wait` that would begin past this deadline or one further out. */
  lateError(wait: number, cause: unknown): Error | undefined;
  /** Whether that is such an error, for this deadline or one further out, which no retry can mend. */
  hasRefused(error: unknown): boolean;
  /** Keeps a failure of `run`, to become the `cause` of the error if this is that run's timeout. */
  note(run: Run, error: unknown): void;
}

/** @internal */
export interface Frame {
  readonly exit: Exit;
  readonly scope: Scope;
  readonly outer: Frame | undefined;
}

/**
 * One call of a user's function, as the steps around it and the runs nested in it see it.
 * @internal
 */
export interface Caller extends AbortSource {
  readonly scope: Scope;
  readonly hasEnded: boolean;
  abort(reason: unknown): void;
}

/**
 * What all the scopes of one run share.
 * @internal
 */
export interface Run {
  /** The clock's reading when it began. */
  readonly start: number;
  /** The attempt that it is nested in, by a context or a signal. */
  readonly parent: Caller | undefined;
  /** Drawn only when somebody asks. A server sets its caller's. */
  rank: number | undefined;
  /** The attempt that has begun to deliver, after which nothing is repeated or replaced. */
  committed: Caller | undefined;
}

/**
 * Hears when the task is called and when it delivers, as a `Stopwatch` does.
 * @internal
 */
export interface TaskWatcher {
  start(attempt?: Caller): void;
  skip(ms: number): void;
  stop(): void;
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
  declare readonly run: Run;
  /** Aborts when the run, or this branch of it, is given up on. Absent if nothing can do that. */
  declare source: AbortSource | undefined;
  /** Whether an abort waits for the task to end. */
  declare cooperative: boolean;
  /** Ends even a cooperative wait: it aborts when an abandoning timeout or a hedge has moved on. */
  declare abandonOn: AbortSource | undefined;
  /** The nearest timeout around this point, composed or nested. */
  declare deadline: TimeLimit | undefined;
  /** Started when the task is called. */
  declare stopwatches: readonly TaskWatcher[] | undefined;
  /** The exits so far, the latest first. */
  declare frame: Frame | undefined;

  // Fields are declared and assigned, not initialised: V8 makes such an object in half the time.
  constructor(
    task: Task<unknown>,
    settings: Settings,
    run: Run,
    source?: AbortSource,
    from?: Scope,
  ) {
    this.task = task;
    this.settings = settings;
    this.run = run;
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
    return this.frame === undefined ? this.run.start : undefined;
  }

  fork(source: AbortSource | undefined = this.source): Scope {
    return new Scope(this.task, this.settings, this.run, source, this);
  }

  /** A fork with these settings changed. */
  with(changes: Settings): Scope {
    const settings = Object.assign(copySettings(this.settings), changes);
    return new Scope(this.task, settings, this.run, this.source, this);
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

  /** Lets the steps further in `find` the value, in this run only. */
  provide<Value>(key: Key<Value>, value: Value): this {
    return this.defer({ key, value });
  }

  /** What the nearest step further out provides, also outside this branch, but not outside `until`. */
  find<Value>(key: Key<Value>, until?: Exit): Value | undefined {
    for (let { frame } = this; frame && frame.exit !== until; frame = frame.outer) {
      if (frame.exit.key === key) return frame.exit.value as Value;
    }
    return undefined;
  }

  /** Tells every step further out. */
  report(notice: Notice): void {
    for (let { frame } = this; frame; frame = frame.outer) frame.exit.notify?.(notice, this);
  }

  /** Takes the step unless the run is aborted. */
  proceed(step: Step, time?: number): Promise<unknown> {
    return this.aborted ? this.fail(this.reason) : step(this, time);
  }

  /** Follows any wait, during which busy tasks may have kept a deadline's timer from firing. */
  expireLateDeadlines(): this {
    this.deadline?.earliest()?.expireIfLate();
    return this;
  }

  /** Ends the run here with a policy's own error, such as a refusal. */
  fail(error: unknown): Promise<unknown> {
    return failWith(this, rejected(error));
  }

  /** As `fail`, for a step that is in a promise reaction already. */
  failNow(error: unknown): unknown {
    if (!this.aborted) this.report({ type: "failure", error });
    return unwind(this.frame, false, this.aborted ? this.reason : error);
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

/** The clock's reading at which the first deadline passes; `Infinity` if there is none. */
export function deadlineAt(scope: Scope): number {
  return scope.deadline?.earliest()?.at ?? Infinity;
}

/** The nearest value of those that are provided under `key` that matches. */
export function findWhere<Value>(
  { frame }: Scope,
  key: Key<Value>,
  matches: (value: Value) => boolean,
): Value | undefined {
  while (frame && !(frame.exit.key === key && matches(frame.exit.value as Value))) {
    frame = frame.outer;
  }
  return frame?.exit.value as Value | undefined;
}

/** A fork whose task also starts and stops this stopwatch. */
export function timedBy(scope: Scope, stopwatch: TaskWatcher): Scope {
  const fork = scope.fork();
  fork.stopwatches = scope.stopwatches?.concat(stopwatch) ?? [stopwatch];
  return fork;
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

/** As `scope.fail`, with an error that is yet to be made. */
export function failWith(scope: Scope, rejection: Promise<never>): Promise<unknown> {
  return scope.frame === undefined ? rejection : rejection.catch((error) => scope.failNow(error));
}

/** Ends the run with the outcome of a branch, or of anything else in place of the task. */
export function settle(scope: Scope, outcome: Promise<unknown>): Promise<unknown> {
  return unwindAfter(outcome, scope.frame);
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
