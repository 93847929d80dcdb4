// The innermost step of every run: call the task, and stop waiting for it on an abort.

import { now } from "../time/clock.ts";
import { rejected } from "../platform/rejected.ts";
import { type Key, type Scope, type Step, unwind } from "./scope.ts";
import { AbortToken, type Relay, relay } from "../abort.ts";
import type { Context, Task } from "../types.ts";

/** Keys the attempt behind a context, a copy such as `{ ...context }`, or a context's signal. */
export const ATTEMPT: unique symbol = Symbol.for("sentinel.attempt");

/** Keys the attempt of a user's policy on the task that it is given: the rest of the chain. */
export const CONTINUATION: unique symbol = Symbol.for("sentinel.continuation");

export class AttemptContext implements Context {
  declare readonly retryCount: number;
  declare readonly lastError: unknown;
  declare readonly key: string | undefined;
  declare readonly metadata: Readonly<Record<string, unknown>> | undefined;
  declare readonly [ATTEMPT]: Attempt;

  constructor(attempt: Attempt) {
    const { settings } = attempt.scope;
    this.retryCount = settings.retryCount ?? 0;
    this.lastError = settings.lastError;
    this.key = settings.key;
    this.metadata = settings.metadata;
    this[ATTEMPT] = attempt;
  }

  get signal(): AbortSignal {
    return this[ATTEMPT].signal;
  }

  get elapsed(): number {
    return now() - this[ATTEMPT].scope.run.start;
  }

  get remaining(): number {
    const { scope, hasEnded } = this[ATTEMPT];
    return Math.max(0, (scope.deadline?.earliest(hasEnded)?.at ?? Infinity) - now());
  }
}

/**
 * One call of a user's function. It follows its scope's abort only until the function ends.
 *
 * A user's policy is such a function, and the run goes on inside it. The attempt then leaves it to
 * those steps whether an abort waits for the task.
 */
export class Attempt extends AbortToken {
  declare readonly scope: Scope;
  /** Ends the wait for its function, from when that is called until its outcome is taken. */
  declare private reject: ((error: unknown) => void) | undefined;
  declare abandoned: { readonly reason: unknown } | undefined;
  declare private link: Relay | undefined;
  /** What its function returned, if that is the run's work. */
  declare private task: Promise<unknown> | undefined;
  declare hasEnded: boolean;
  /** How many steps are under way inside it. */
  declare inside: number;
  /** What the last of those failed with, unless it was aborted. */
  declare failure: { readonly error: unknown } | undefined;

  constructor(scope: Scope) {
    super();
    this.scope = scope;
    this.reject = this.abandoned = this.link = undefined;
    this.task = this.failure = undefined;
    this.hasEnded = false;
    this.inside = 0;
  }

  /** A run that is given only this signal is nested in this attempt. */
  protected override mark(signal: AbortSignal): void {
    Object.defineProperty(signal, ATTEMPT, { value: this });
  }

  /** Calls the function, and unwinds the run with its outcome. `isTask` if it is the run's work. */
  call(fn: Task<unknown>, isTask: boolean): Promise<unknown> {
    const { scope } = this;
    const { source, stopwatches } = scope;
    source?.add(this);
    if (scope.cooperative) this.link = abandoning(this);
    if (isTask && stopwatches) { for (const stopwatch of stopwatches) stopwatch.start(this); }
    const result = invoke(fn, new AttemptContext(this));
    if (isTask) this.task = result;
    return (source === undefined ? result : this.race(result))
      .then((value) => this.end(true, value), (error) => this.end(false, error));
  }

  // An abort comes in another's async context. Through this promise it returns to the caller's.
  private race(result: Promise<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.reject = reject;
      result.then(resolve, reject);
      if (this.abandoned !== undefined) this.abandon(this.abandoned.reason);
    });
  }

  private end(isValue: boolean, result: unknown): unknown {
    const { scope, abandoned, task } = this;
    this.reject = this.task = undefined;
    this.hasEnded = true;
    this.unlink();
    this.link?.unlink();
    if (abandoned === undefined) {
      if (isValue && task && scope.stopwatches) {
        for (const each of scope.stopwatches) each.stop();
      }
      return unwind(scope.frame, isValue, result);
    }
    if (task && this.inside === 0) scope.report({ type: "abandon", task });
    return unwind(scope.frame, false, abandoned.reason);
  }

  override abort(reason: unknown): void {
    super.abort(reason);
    if (!this.scope.cooperative) this.abandon(reason);
  }

  abandon(reason: unknown): void {
    this.abandoned ??= { reason };
    if (this.inside === 0) this.reject?.(reason);
  }
}

export function invoke(fn: Task<unknown>, context: Context): Promise<unknown> {
  try {
    return Promise.resolve(fn(context));
  } catch (error) {
    return rejected(error);
  }
}

/** Calls the run's task. */
export const callTask: Step = (scope) =>
  new Attempt(scope).call(scope.task, !(CONTINUATION in scope.task));

/** Provided by a stream: reads the items of a value that a policy gives in place of the task's. */
export const READ_OWN_VALUE: Key<(value: unknown, context: Context) => unknown> = Symbol.for(
  "sentinel.readOwnValue",
);

/** A policy's function, which in a stream lasts, within the policies around it, until its value is read. */
export function withValueRead(scope: Scope, fn: Task<unknown>): Task<unknown> {
  const read = scope.settings.isStream ? scope.find(READ_OWN_VALUE) : undefined;
  return read === undefined ? fn : async (context) => read(await fn(context), context);
}

/** Not in `call`, where its closure would cost every attempt an allocation. */
function abandoning(attempt: Attempt): Relay | undefined {
  return relay(attempt.scope.abandonOn, { abort: (reason) => attempt.abandon(reason) });
}
