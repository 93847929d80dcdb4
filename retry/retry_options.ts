import * as is from "../internal/check.ts";
import type { Exit, Key, Step } from "../internal/engine/scope.ts";
import type { RetryBudget } from "./retry_budget.ts";
import type { WaitFunc } from "./wait.ts";

/** A retry that is about to wait. */
export interface RetryEvent {
  /** What the last attempt threw. */
  readonly error: unknown;
  /** The wait before the retry, in ms. */
  readonly wait: number;
  /** Which retry this is; the first is 1. */
  readonly retryCount: number;
  /** The run's key. */
  readonly key: string | undefined;
  /** The run's metadata. */
  readonly metadata: Readonly<Record<string, unknown>> | undefined;
}

/** Options for {@linkcode Retry}. */
export interface RetryOptions {
  /**
   * Attempts after the first; `Infinity` is allowed.
   * @default {2} and in an Observer 0
   */
  readonly maxRetries?: number | undefined;
  /**
   * The waits.
   * @default {`withFullJitter(exponential(200))`, and in an Observer none}
   */
  readonly retryStrategy?: WaitFunc | undefined;
  /** Returns true for an error that should end the run. */
  readonly retryBreaker?: ((error: unknown) => boolean) | undefined;
  /** What retries are paid from. */
  readonly retryBudget?: RetryBudget | undefined;
  /**
   * The longest wait that an error may ask for, in ms; a longer one ends the run.
   * @default {60_000}
   */
  readonly maxRetryAfter?: number | undefined;
  /**
   * No retry starts later than this many ms into the run. It aborts nothing.
   * @default {no limit}
   */
  readonly retryFor?: number | undefined;
  /**
   * Rejects with the last attempt's own error, in place of a `RetryError`.
   * @default {false}
   */
  readonly throwLastError?: boolean | undefined;
  /** Called before the wait of each retry. */
  readonly onRetry?: ((event: RetryEvent) => void) | undefined;
}

// These are not beside the class, so that a bundle without a budget leaves that file out.
export const BUDGET_RULE: is.Rule = is.withMethods("a RetryBudget", "trySpend", "refill");

/** The budget of the nearest policy around this point that has one. */
export const BUDGET: Key<RetryBudget> = Symbol.for("sentinel.budget");

/** `next`, whose success refills `budget` once, however many of the run's policies draw on it. */
export function refilling(budget: RetryBudget | undefined, next: Step): Step {
  if (budget === undefined) return next;
  const refill: Exit = { key: BUDGET, value: budget, succeeded: () => void budget.refill() };
  return (scope, time) => next(scope.find(BUDGET) === budget ? scope : scope.defer(refill), time);
}

export const RETRY_RULES: is.Rules<Omit<RetryOptions, "onRetry">> = {
  maxRetries: is.limit(0),
  retryStrategy: is.func,
  retryBreaker: is.func,
  retryBudget: BUDGET_RULE,
  maxRetryAfter: is.duration,
  retryFor: is.duration,
  throwLastError: is.boolean,
};
