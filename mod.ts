/**
 * Sentinel wraps a task in retries, timeouts, circuit breaking and limits, and reports what happened
 * to Prometheus. Start with {@linkcode Observer}; each policy that it uses also works alone.
 *
 * ```ts
 * import { circuit, Observer, retry } from "@sentinel-ts/sentinel";
 *
 * const observer = new Observer({
 *   timeout: 2_000,
 *   maxRetries: 3,
 *   retryStrategy: retry.withJitter(100, retry.exponential(100)),
 *   retryBreaker: circuit.onPanic(),
 * });
 * observer.register();
 * console.log(await observer.run(() => "done"));
 * ```
 *
 * @module
 */

export * from "./observer/mod.ts";
export * from "./policy/mod.ts";
/** The circuit breaker, limits, and the functions that tell a run to stop. */
export * as circuit from "./circuit/mod.ts";
/** Retrying and hedging, wait functions and error tags. */
export * as retry from "./retry/mod.ts";
