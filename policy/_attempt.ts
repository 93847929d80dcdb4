// The innermost step of every run: call the task, and stop waiting for it on an abort.

import type { Owner, Scope, Step } from "./_scope.ts";
import { type Relay, relay, Token } from "./_token.ts";
import type { Context, Task } from "./types.ts";

/** An own property of a context, so that `{ ...context }` still passes an abort on. */
export const ATTEMPT = Symbol("attempt");

export class AttemptContext implements Context {
  readonly retryCount: number;
  readonly lastError: unknown;
  readonly key: string | undefined;
  readonly metadata: Readonly<Record<string, unknown>> | undefined;
  readonly [ATTEMPT]: Attempt;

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

/** Told how an attempt ended, once. */
export interface Outcome {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** One call of a task. It follows its scope's abort only until the task ends. */
export class Attempt extends Token {
  readonly scope: Scope;
  /** Whether the task is a user's policy, so that runs nested in it are still part of this one. */
  isPolicy = false;
  /** Set while somebody waits for the task. */
  #outcome: Outcome | undefined = undefined;
  #owner: Owner | undefined = undefined;
  #lastResort: Relay | undefined = undefined;

  constructor(scope: Scope) {
    super();
    this.scope = scope;
  }

  /** Calls the task. `owner` counts it for as long as it runs on abandoned. */
  start(task: Task<unknown>, outcome: Outcome, owner: Owner | undefined): void {
    const { scope } = this;
    this.#outcome = outcome;
    this.#owner = owner;
    scope.source?.push(this);
    if (scope.cooperative) {
      // A timeout further out that abandons its task doesn't wait, whatever the ones inside do.
      this.#lastResort = relay(scope.deadline?.abandoning, { abort: (why) => this.#abandon(why) });
    }
    call(task, this).then(
      (value) => this.#end()?.resolve(value),
      (error) => this.#end()?.reject(error),
    );
  }

  override abort(reason: unknown): void {
    super.abort(reason);
    if (!this.scope.cooperative) this.#abandon(reason);
  }

  #abandon(reason: unknown): void {
    const outcome = this.#outcome;
    if (outcome === undefined) return;
    this.#outcome = undefined;
    if (this.#owner !== undefined) this.#owner.books.abandoned++;
    outcome.reject(reason);
  }

  #end(): Outcome | undefined {
    const outcome = this.#outcome;
    this.#outcome = undefined;
    this.unlink();
    this.#lastResort?.unlink();
    if (outcome === undefined && this.#owner !== undefined) this.#owner.books.abandoned--;
    return outcome;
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
export function attempt(scope: Scope, task: Task<unknown>, owner?: Owner): Promise<unknown> {
  const { source } = scope;
  if (source === undefined) return call(task, new Attempt(scope));
  if (source.aborted) return Promise.reject(source.reason);
  return new Promise((resolve, reject) => {
    new Attempt(scope).start(task, { resolve, reject }, owner);
  });
}

/** Calls the run's task. */
export const callTask: Step = (scope) => {
  scope.stopwatch?.start();
  return attempt(scope, scope.task, scope.owner);
};
