// The one retry loop, behind both Retry and the Observer.

import { guard, type Report } from "../internal/callback.ts";
import type { Scope, Step } from "../internal/scope.ts";
import { isFatal, retryAfterOf } from "../internal/tags.ts";
import { lastErrorOf, RejectedError, TimeoutError } from "../internal/errors.ts";
import { Backoff, DEFAULT_MAX_RETRIES, DEFAULT_STRATEGY, guardStrategy } from "./_backoff.ts";
import { FailureLog } from "./failure_log.ts";
import type { RetryOptions } from "./retry.ts";
import { refilling, type RetryBudget, spend } from "./retry_budget.ts";
import { STOP, type WaitFunc } from "./wait.ts";

/** How the owner of a loop takes part in it. */
export interface Supervisor {
  /** Asked before each retry, and again after a wait. It throws to end the run. */
  allow?(scope: Scope, log: FailureLog): void;
  /** A retry is decided on, and its wait is about to begin. */
  onWait?(scope: Scope, retry: { error: unknown; wait: number; retryCount: number }): void;
  /** The wait is over, and the retry begins. */
  onStart?(scope: Scope): void;
}

export class RetryLoop {
  readonly #maxRetries: number;
  readonly #maxRetryAfter: number;
  readonly #strategy: WaitFunc;
  readonly #breaker: ((error: unknown) => boolean) | undefined;
  readonly #budget: RetryBudget | undefined;
  readonly #supervisor: Supervisor;

  constructor(options: Omit<RetryOptions, "onRetry">, supervisor: Supervisor, report?: Report) {
    this.#maxRetries = options.maxRetries ?? DEFAULT_MAX_RETRIES;
    this.#maxRetryAfter = options.maxRetryAfter ?? 60_000;
    this.#strategy = guardStrategy(options.retryStrategy ?? DEFAULT_STRATEGY, report);
    this.#breaker = options.retryBreaker && guard(options.retryBreaker, true, report);
    this.#budget = options.retryBudget;
    this.#supervisor = supervisor;
  }

  around(next: Step): Step {
    return refilling(this.#budget, (scope) => {
      const first = scope.retryCount === 0 ? scope : forRetry(scope, 0, undefined);
      return next(first).catch((error) => {
        // Not inside the async loop: a promise that rejects before it has a handler costs Deno a
        // search through all such promises, which is quadratic when many runs fail together.
        const log = new FailureLog();
        return this.#retry(scope, next, log, error, this.#plan(scope, log, 1, error));
      });
    });
  }

  async #retry(scope: Scope, next: Step, log: FailureLog, error: unknown, wait: number) {
    const backoff = new Backoff();
    for (let retryCount = 1;; retryCount++) {
      const waiting = backoff.wait(scope.settings.skipWaits ? 0 : wait, scope.source);
      if (waiting !== undefined) await waiting;
      if (scope.aborted) throw scope.reason;
      const late = waiting && lateError(scope, 0, error);
      if (late !== undefined) throw late;
      if (wait > 0) this.#supervisor.allow?.(scope, log);
      this.#supervisor.onStart?.(scope);
      try {
        return await forRetry(scope, retryCount, error).proceed(next);
      } catch (thrown) {
        error = thrown;
      }
      wait = this.#plan(scope, log, retryCount + 1, error, wait);
    }
  }

  /** Takes in a failed attempt, and announces the wait before the retry or throws. */
  #plan(scope: Scope, log: FailureLog, retry: number, error: unknown, lastWait?: number): number {
    scope.deadline?.note(error);
    if (scope.aborted) throw scope.reason;
    log.add(error);
    const wait = this.#decide(scope, log, retry, error, lastWait);
    this.#supervisor.onWait?.(scope, { error, wait, retryCount: retry });
    return wait;
  }

  /** Returns the wait before this retry, or throws what the run fails with. */
  #decide(scope: Scope, log: FailureLog, retry: number, error: unknown, lastWait?: number): number {
    const { once, skipWaits, maxRetries = this.#maxRetries } = scope.settings;
    if (lastErrorOf(error) instanceof RejectedError) throw log.toError("rejected");
    if (isFatal(error)) throw log.toError("fatal");
    if (once || retry > maxRetries) throw log.toError("maxRetries");
    if (this.#breaker?.(error)) throw log.toError("retryBreaker");

    const usual = this.#strategy(retry, error, lastWait);
    if (usual === STOP) throw log.toError("stopped");
    const asked = retryAfterOf(error);
    const wait = asked ?? usual;
    const late = lateError(scope, skipWaits ? 0 : wait, error);
    if (asked !== undefined && (asked > this.#maxRetryAfter || (late && asked > 0))) {
      throw log.toError("retryAfter");
    }
    if (late !== undefined) throw late;

    this.#supervisor.allow?.(scope, log);
    if (this.#budget?.[spend]() === false) throw log.toError("budget");
    return wait;
  }
}

/** The error for a retry that would begin after a deadline, whose timer may not have fired yet. */
function lateError(scope: Scope, wait: number, cause: unknown): TimeoutError | undefined {
  const timeout = scope.deadline?.passingWithin(wait)?.ms;
  if (timeout === undefined) return undefined;
  const message = wait === 0
    ? `Timed out after ${timeout} ms`
    : `Timed out: the wait of ${Math.round(wait)} ms would pass the timeout of ${timeout} ms`;
  return new TimeoutError(message, { timeout, cause });
}

function forRetry(scope: Scope, retryCount: number, lastError: unknown): Scope {
  const fork = scope.fork();
  fork.retryCount = retryCount;
  fork.lastError = lastError;
  return fork;
}
