import { guard } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { around, Layer } from "../internal/engine/layer.ts";
import { type Overrides, takes } from "../internal/engine/overrides.ts";
import type { Step } from "../internal/engine/scope.ts";
import { lastErrorOnly, limitingWaits, RetryLoop } from "./retry_loop.ts";
import { refilling, RETRY_RULES, type RetryOptions } from "./retry_options.ts";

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
  readonly #options: RetryOptions;

  /**
   * By default: two retries, with jittered exponential waits.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(options: RetryOptions = {}) {
    super();
    is.checkGiven("create Retry", options, { ...RETRY_RULES, onRetry: is.func });
    this.#options = { ...options, onRetry: options.onRetry && guard(options.onRetry, undefined) };
  }

  /** @internal */
  override [around](next: Step): Step {
    const { maxRetryAfter, retryBudget, throwLastError } = this.#options;
    const loop = new RetryLoop(this.#options, next);
    const step = limitingWaits(maxRetryAfter, refilling(retryBudget, loop.step));
    return throwLastError ? lastErrorOnly(step) : step;
  }
}
