/**
 * Trying again: {@linkcode Retry}, {@linkcode Hedge}, their budget, the wait functions, and the tags
 * by which an error steers them.
 *
 * ```ts
 * import { exponential, Retry, withJitter } from "@sentinel-ts/sentinel/retry";
 *
 * const policy = new Retry({ maxRetries: 3, retryStrategy: withJitter(100, exponential(100)) });
 * console.log(await policy.run(() => "done"));
 * ```
 *
 * @module
 */

export { clientError, fatal, isTransient, retryAfter, transient } from "../internal/errors/tags.ts";
export { attempts, type AttemptsOptions } from "./attempts.ts";
export { Hedge, type HedgeOptions, type HedgeQuantile } from "./hedge/hedge.ts";
export { Retry } from "./retry.ts";
export { RetryBudget, type RetryBudgetOptions } from "./retry_budget.ts";
export type { RetryEvent, RetryOptions } from "./retry_options.ts";
export {
  backoff,
  constant,
  decorrelatedJitter,
  exponential,
  type ExponentialOptions,
  forgoAttempts,
  immediate,
  linear,
  STOP,
  useDelays,
  type WaitFunc,
  withFullJitter,
  withJitter,
  withLimit,
  withProportionalJitter,
} from "./wait.ts";
