// The innermost step of every run: call the task, and stop waiting for it on an abort.

import { rejected } from "./rejected.ts";
import type { Gauges, Scope, Step } from "./scope.ts";
import { type Relay, relay, Token } from "./token.ts";
import type { Context, Task } from "./types.ts";

/** An own property of a context, so that `{ ...context }` still passes an abort on. */
export const ATTEMPT = Symbol("attempt");

export class AttemptContext implements Context {
  readonly retryCount: number;
  readonly lastError: unknown;
  readonly key: string | undefined;
  readonly metadata: Readonly<Record<string, unknown>> | undefined;
  declare readonly [ATTEMPT]: Attempt;

  constructor(attempt: Attempt) {
    const { scope } = attempt;
    this.retryCount = scope.retryCount;
    this.lastError = scope.lastError;
    this.key = scope.settings.key;
    this.metadata = scope.settings.metadata;
    this[ATTEMPT] = attempt;
  }

  get signal(): AbortSignal {
    return this[ATTEMPT].signal;
  }
}

/** What a step does when the steps inside it have ended. */
export interface Ending {
  succeeded(scope: Scope): void;
  /** Returns the error to pass outwards. */
  failed(scope: Scope, error: unknown): unknown;
}

/** One call of a task. It follows its scope's abort only until the task ends. */
export class Attempt extends Token {
  readonly scope: Scope;
  /** Whether the task is a user's policy, so that runs nested in it are still part of this one. */
  isPolicy = false;
  /** Set while somebody waits for the task. */
  #reject: ((error: unknown) => void) | undefined = undefined;
  #ending: Ending | undefined = undefined;
  #gauges: Gauges | undefined = undefined;
  #lastResort: Relay | undefined = undefined;

  constructor(scope: Scope) {
    super();
    this.scope = scope;
  }

  /** Calls the task. */
  start(task: Task<unknown>, gauges?: Gauges, ending?: Ending): Promise<unknown> {
    const { scope } = this;
    this.#gauges = gauges;
    this.#ending = ending;
    scope.source?.add(this);
    return new Promise((resolve, reject) => {
      this.#reject = reject;
      if (scope.cooperative) this.#followLastResort();
      call(task, this).then((value) => {
        if (!this.#end()) return;
        this.#reject = undefined;
        this.#ending?.succeeded(this.scope);
        resolve(value);
      }, (error) => {
        if (this.#end()) this.#fail(error);
      });
    });
  }

  override abort(reason: unknown): void {
    super.abort(reason);
    if (!this.scope.cooperative) this.#abandon(reason);
  }

  #followLastResort(): void {
    this.#lastResort = relay(this.scope.lastResort, { abort: (reason) => this.#abandon(reason) });
  }

  #abandon(reason: unknown): void {
    if (this.#reject === undefined) return;
    for (const gauge of this.#gauges ?? []) gauge.abandoned++;
    this.#fail(reason);
  }

  #fail(error: unknown): void {
    const reject = this.#reject!;
    this.#reject = undefined;
    reject(this.#ending === undefined ? error : this.#ending.failed(this.scope, error));
  }

  /** The task has ended. Returns whether anybody still waits for it. */
  #end(): boolean {
    this.unlink();
    this.#lastResort?.unlink();
    if (this.#reject !== undefined) return true;
    for (const gauge of this.#gauges ?? []) gauge.abandoned--;
    return false;
  }
}

function call(task: Task<unknown>, attempt: Attempt): Promise<unknown> {
  try {
    return Promise.resolve(task(new AttemptContext(attempt)));
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Calls a user's function with a context of its own, as a step would. */
export function attempt(scope: Scope, task: Task<unknown>, gauges?: Gauges): Promise<unknown> {
  const { source } = scope;
  if (source === undefined) return call(task, new Attempt(scope));
  return source.aborted ? rejected(source.reason) : new Attempt(scope).start(task, gauges);
}

/** Calls the run's task. */
export const callTask: Step = (scope) => {
  scope.stopwatch?.start();
  return attempt(scope, scope.task, scope.gauges);
};

/**
 * Takes the step, and then the ending. When the step is the task itself the two share one promise,
 * and the ending may then run inside an abort, in another's async context: it must call no hook.
 */
export function withEnding(scope: Scope, next: Step, ending: Ending): Promise<unknown> {
  if (next === callTask && !scope.aborted) {
    scope.stopwatch?.start();
    return new Attempt(scope).start(scope.task, scope.gauges, ending);
  }
  return endAfter(scope.proceed(next), scope, ending);
}

function endAfter(result: Promise<unknown>, scope: Scope, ending: Ending): Promise<unknown> {
  return result.then((value) => {
    ending.succeeded(scope);
    return value;
  }, (error) => {
    throw ending.failed(scope, error);
  });
}
