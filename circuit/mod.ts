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

export type { QueueOptions } from "../internal/queue/wait_queue.ts";
export type { CircuitBreakerOptions, CircuitState, FailureRate } from "./breaker/options.ts";
export type { AcquireOptions, Permit } from "./semaphore/_permit.ts";
export { AdaptiveLimiter, type AdaptiveLimiterSnapshot } from "./adaptive/adaptive_limiter.ts";
export type { AdaptiveLimiterOptions } from "./adaptive/options.ts";
export {
  after,
  anyOf,
  type Breaker,
  onError,
  onPanic,
  unlessError,
  unlessTransient,
} from "./stop/retry_breakers.ts";
export { Balancer, type BalancerOptions, type EndpointStatus } from "./balancer/balancer.ts";
export { CircuitBreaker } from "./breaker/circuit_breaker.ts";
export { type Control, whenClosed } from "./stop/controls.ts";
export { Pacer, type PacerOptions } from "./rate/pacer.ts";
export { RateLimiter } from "./rate/rate_limiter.ts";
export type {
  KeyRate,
  RateLimiterOptions,
  RateLimiterSnapshot,
  RateStatus,
  RateUpdate,
} from "./rate/options.ts";
export type { SavedCircuit } from "./breaker/saved_state.ts";
export { Semaphore } from "./semaphore/semaphore.ts";
export { SharedSemaphore } from "./semaphore/shared_semaphore.ts";
