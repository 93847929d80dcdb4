import { guard } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { around, Layer, type Overrides, takes } from "../internal/layer.ts";
import { withoutRetries } from "../internal/run_options.ts";
import type { Step } from "../internal/scope.ts";
import { RetryLoop } from "./retry_loop.ts";
import { BUDGET_RULE, type RetryBudget } from "./retry_budget.ts";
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
  /** Attempts after the first; `Infinity` is allowed. Default 2, and in an Observer 0. */
  readonly maxRetries?: number | undefined;
  /** The waits. Default `withFullJitter(exponential(200))`, and in an Observer none. */
  readonly retryStrategy?: WaitFunc | undefined;
  /** Returns true for an error that should end the run. */
  readonly retryBreaker?: ((error: unknown) => boolean) | undefined;
  /** What retries are paid from. */
  readonly retryBudget?: RetryBudget | undefined;
  /** The longest wait that an error may ask for, in ms; a longer one ends the run. Default 60,000. */
  readonly maxRetryAfter?: number | undefined;
  /** Called before the wait of each retry. */
  readonly onRetry?: ((event: RetryEvent) => void) | undefined;
}

export const RETRY_RULES: is.Rules<Omit<RetryOptions, "onRetry">> = {
  maxRetries: is.limit(0),
  retryStrategy: is.func,
  retryBreaker: is.func,
  retryBudget: BUDGET_RULE,
  maxRetryAfter: is.duration,
};

/**
 * Runs a task again when it fails. After one attempt it rejects with the task's own error, after
 * several with a `RetryError`.
 *
 * ```ts
 * import { constant, Retry } from "@sentinel-ts/sentinel/retry";
 *
 * const policy = new Retry({ maxRetries: 3, retryStrategy: constant(5) });
 * const attempts = await policy.run(({ retryCount }) => {
 *   if (retryCount < 2) throw new Error("not yet");
 *   return retryCount + 1;
 * });
 * ```
 */
export class Retry extends Layer {
  /** @internal */
  readonly [takes]: Overrides = ["maxRetries"];
  readonly #loop: RetryLoop;

  /** By default: two retries, with jittered exponential waits. */
  constructor(options: RetryOptions = {}) {
    super();
    is.checkOptions("create Retry", options, { ...RETRY_RULES, onRetry: is.func });
    const onRetry = options.onRetry && guard(options.onRetry, undefined);
    this.#loop = new RetryLoop(options, {
      onWait: ({ settings: { key, metadata } }, retry) => onRetry?.({ ...retry, key, metadata }),
    });
  }

  /** @internal */
  [around](next: Step): Step {
    return this.#loop.around((scope) => next(withoutRetries(scope)));
  }
}
