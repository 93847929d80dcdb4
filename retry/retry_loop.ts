// The one retry loop, behind both Retry and the Observer.

import { guard, type Report } from "../internal/callback.ts";
import { now } from "../internal/time/clock.ts";
import { isRefusal, lastErrorOf } from "../internal/errors/classes.ts";
import type { Exit, Key, Notice, Scope, Step } from "../internal/engine/scope.ts";
import { failoverOf } from "../internal/errors/failover.ts";
import { isFatal, retryAfterOf } from "../internal/errors/tags.ts";
import { Backoff, DEFAULT_MAX_RETRIES, DEFAULT_STRATEGY, guardStrategy } from "./_backoff.ts";
import { FailureLog } from "./failure_log.ts";
import type { RetryOptions } from "./retry_options.ts";
import { STOP, type WaitFunc } from "./wait.ts";

export const DEFAULT_MAX_RETRY_AFTER = 60_000;

/** The longest wait that a server may ask of the steps inside, where a policy sets one. */
export const MAX_RETRY_AFTER: Key<number> = Symbol.for("sentinel.maxRetryAfter");

export function limitingWaits(maxRetryAfter: number | undefined, next: Step): Step {
  if (maxRetryAfter === undefined) return next;
  return (scope, time) => next(scope.provide(MAX_RETRY_AFTER, maxRetryAfter), time);
}

export interface LoopOptions extends RetryOptions {
  /** Asked before each retry, and again after a wait. An error from it ends the run. */
  readonly veto?: (scope: Scope, log: FailureLog) => Error | undefined;
  readonly report?: Report;
  /** Gives the wait when an error has asked for one. `usual` is the strategy's. */
  readonly spread?: ((scope: Scope, asked: number, usual: number) => number) | undefined;
}

/** A timeout outside a policy that repeats attempts bounds the whole run, commit or not. */
export function repeatsAttempts(notice: Notice): void {
  if (notice.type === "commit" || notice.type === "pause") notice.isAttempt = false;
}

export class RetryLoop implements Exit {
  readonly notify = repeatsAttempts;
  readonly #options: LoopOptions;
  readonly #strategy: WaitFunc;
  readonly #breaker: ((error: unknown) => boolean) | undefined;
  readonly #next: Step;

  constructor(options: LoopOptions, next: Step) {
    this.#options = options;
    this.#strategy = guardStrategy(options.retryStrategy ?? DEFAULT_STRATEGY, options.report);
    this.#breaker = options.retryBreaker && guard(options.retryBreaker, true, options.report);
    this.#next = next;
  }

  readonly step: Step = (scope, time) => {
    const { retryCount, maxRetries } = scope.defer(this).settings;
    return this.#next(retryCount || maxRetries ? forAttempt(scope, 0, undefined) : scope, time);
  };

  failed(scope: Scope, error: unknown): Promise<unknown> | undefined {
    if (scope.run.committed) return undefined;
    // Not inside the async loop: a promise that rejects before it has a handler costs Deno a
    // search through all such promises, which is quadratic when many runs fail together.
    const log = new FailureLog();
    return this.#retry(scope, log, error, this.#plan(scope, log, 1, error));
  }

  async #retry(scope: Scope, log: FailureLog, error: unknown, wait: number): Promise<unknown> {
    const backoff = new Backoff();
    for (let retryCount = 1;; retryCount++) {
      const waiting = backoff.wait(scope.settings.skipWaits ? 0 : wait, scope.source);
      if (waiting !== undefined) {
        await waiting;
        if (scope.aborted) throw scope.reason;
        stopWith(scope, scope.deadline?.lateError(0, error));
        if (this.#isTooLate(scope, 0)) throw log.toError("stopped");
      }
      if (scope.expireLateDeadlines().aborted) throw scope.reason;
      if (wait > 0) stopWith(scope, this.#options.veto?.(scope, log));
      scope.report({ type: "retry" });
      try {
        const branch = scope.branch().defer(REPEATED);
        return await forAttempt(branch, retryCount, error).proceed(this.#next);
      } catch (thrown) {
        if (scope.run.committed) throw thrown;
        error = thrown;
      }
      wait = this.#plan(scope, log, retryCount + 1, error, wait);
    }
  }

  /** Takes in a failed attempt, and announces the wait before the retry or throws. */
  #plan(scope: Scope, log: FailureLog, retryCount: number, error: unknown, last?: number): number {
    scope.deadline?.note(scope.run, error);
    if (scope.aborted) throw scope.reason;
    log.add(error);
    const wait = this.#decide(scope, log, retryCount, error, last);
    const { key, metadata } = scope.settings;
    this.#options.onRetry?.({ error, wait, retryCount, key, metadata });
    scope.report({ type: "backoff", error, wait, retryCount });
    return wait;
  }

  /** Returns the wait before this retry, or throws what the run fails with. */
  #decide(scope: Scope, log: FailureLog, retry: number, error: unknown, lastWait?: number): number {
    const { once, skipWaits, maxRetries = this.#options.maxRetries } = scope.settings;
    if (isRefusal(lastErrorOf(error))) throw log.toError("rejected");
    if (scope.deadline?.hasRefused(error)) throw error;
    if (isFatal(error)) throw log.toError("fatal");
    if (once || retry > (maxRetries ?? DEFAULT_MAX_RETRIES)) throw log.toError("maxRetries");
    if (this.#breaker?.(error)) throw log.toError("retryBreaker");

    const usual = this.#strategy(retry, error, lastWait);
    const failover = failoverOf(error);
    // One endpoint's wait binds only that endpoint, which the balancer leaves alone.
    const asked = failover === undefined ? retryAfterOf(error) : undefined;
    // A balancer lent this run to an endpoint that it knew was bad, and the run mustn't pay for that.
    const wasTrial = failover === "trial";
    const wait = asked ?? (wasTrial ? 0 : usual);
    const slept = skipWaits ? 0 : wait;
    if (usual === STOP || this.#isTooLate(scope, slept)) throw log.toError("stopped");
    const late = scope.deadline?.lateError(slept, error);
    if (asked && (late || asked > (this.#options.maxRetryAfter ?? DEFAULT_MAX_RETRY_AFTER))) {
      throw log.toError("retryAfter");
    }
    stopWith(scope, late ?? this.#options.veto?.(scope, log));
    if (!wasTrial && this.#options.retryBudget?.trySpend() === false) throw log.toError("budget");
    return asked === undefined ? wait : this.#options.spread?.(scope, asked, usual) ?? wait;
  }

  #isTooLate(scope: Scope, wait: number): boolean {
    const { retryFor } = this.#options;
    return retryFor !== undefined && now() + wait - scope.run.start > retryFor;
  }
}

export const REPEATED: Exit = { notify: repeatsAttempts };

/** A run's `maxRetries` is used up here: retries further in would multiply it. */
function forAttempt(scope: Scope, retryCount: number, lastError: unknown): Scope {
  return scope.with({ retryCount, lastError, maxRetries: scope.settings.maxRetries && 0 });
}

function stopWith(scope: Scope, error: Error | undefined): void {
  if (error === undefined) return;
  scope.report({ type: "failure", error });
  throw error;
}

const LAST_ERROR: Exit = {
  failed(scope, error) {
    if (!scope.aborted) throw lastErrorOf(error);
  },
};

/** Fails with the last attempt's error where `next` fails with a `RetryError`. */
export function lastErrorOnly(next: Step): Step {
  return (scope, time) => next(scope.defer(LAST_ERROR), time);
}
