/**
 * Holding calls back: the circuit breaker, limits on concurrency and rate, and the small functions
 * that tell a run to stop.
 *
 * ```ts
 * import { CircuitBreaker, Semaphore } from "@sentinel-ts/sentinel/circuit";
 * import { compose } from "@sentinel-ts/sentinel/policy";
 *
 * const policy = compose(new Semaphore(10), new CircuitBreaker());
 * console.log(await policy.run(() => "done"));
 * ```
 *
 * @module
 */

export type { QueueOptions } from "../internal/wait_queue.ts";
export type { CircuitBreakerOptions, CircuitState, FailureRate } from "./breaker_options.ts";
export type { AcquireOptions, Permit } from "./_permit.ts";
export {
  AdaptiveLimiter,
  type AdaptiveLimiterOptions,
  type AdaptiveLimiterSnapshot,
} from "./adaptive_limiter.ts";
export {
  after,
  anyOf,
  type Breaker,
  onError,
  onPanic,
  unlessError,
  unlessTransient,
} from "./breakers.ts";
export { CircuitBreaker } from "./circuit_breaker.ts";
export { type Control, whenClosed } from "./controls.ts";
export { Pacer, type PacerOptions } from "./pacer.ts";
export { RateLimiter } from "./rate_limiter.ts";
export type {
  KeyRate,
  RateLimiterOptions,
  RateLimiterSnapshot,
  RateStatus,
  RateUpdate,
} from "./rate_options.ts";
export type { SavedCircuit } from "./saved_circuit.ts";
export { Semaphore } from "./semaphore.ts";
export { SharedSemaphore } from "./shared_semaphore.ts";
