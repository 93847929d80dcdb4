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
export {
  metricsHandler,
  Observer,
  PolicyMetrics,
  VecObserver,
} from "./observer/with_prom_client.ts";
