/**
 * Everything in the root entry, without loading prom-client: for browsers, Workers, bundles and
 * services on OpenTelemetry. Here `register` and `metricsHandler` need their registry given.
 *
 * ```ts
 * import { Observer } from "@sentinel-ts/sentinel/observer";
 *
 * const observer = new Observer({ preset: "standard" });
 * await observer.run(() => "done");
 * console.log(observer.snapshot().successes); // 1
 * ```
 *
 * @module
 */

export type { ConfigChanges, ObserverConfig } from "./config/options.ts";
export type {
  AttemptEndEvent,
  AttemptEvent,
  Hooks,
  Outcome,
  RejectedBy,
  RejectedEvent,
  RunEvent,
  SettledEvent,
} from "./hooks.ts";
export {
  type LogEvent,
  type Logger,
  logging,
  type LoggingOptions,
  type LogLevel,
} from "./logging/logging.ts";
export type { Inspection } from "./inspection.ts";
export type { Meter } from "./otel/meter.ts";
export type {
  MetricKey,
  MetricsOptions,
  MetricsRegistry,
  RegisterOptions,
  Snapshot,
} from "./metrics/options.ts";
export { type MetricsHandler, metricsHandler } from "./prometheus/metrics_handler.ts";
export {
  Observer,
  type ObserverOptions,
  type ObserverRunOptions,
  type Result,
  type ShutdownOptions,
} from "./observer.ts";
export { isPanicError, panic } from "./panic.ts";
export { PolicyMetrics, type PolicyMetricsOptions } from "./export/policy_metrics.ts";
export { type Span, type SpanAttributes, type Tracer, Tracing } from "./otel/tracing.ts";
export { VecObserver, type VecObserverOptions } from "./vec/vec_observer.ts";

export * from "../policy/mod.ts";
export { AdaptiveLimiter, CircuitBreaker, RateLimiter, Semaphore } from "../circuit/mod.ts";
export {
  clientError,
  fatal,
  Hedge,
  isTransient,
  Retry,
  retryAfter,
  RetryBudget,
  transient,
} from "../retry/mod.ts";
/** The circuit breaker, limits, and the functions that tell a run to stop. */
export * as circuit from "../circuit/mod.ts";
/** Retrying and hedging, wait functions and error tags. */
export * as retry from "../retry/mod.ts";
