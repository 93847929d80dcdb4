/**
 * Sentinel wraps a task in retries, timeouts, circuit breaking and limits, and reports what happened
 * to Prometheus. Start with {@linkcode Observer}; each policy that it uses also works alone.
 *
 * ```ts
 * import { Observer } from "@sentinel-ts/sentinel";
 *
 * const observer = new Observer({ preset: "standard", namespace: "users", timeout: 2_000 });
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
