export type { ObserverConfig } from "./config.ts";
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
} from "./logging.ts";
export {
  type MetricKey,
  metricsHandler,
  type MetricsOptions,
  type MetricsRegistry,
  type Snapshot,
} from "./metrics.ts";
export {
  Observer,
  type ObserverOptions,
  type ObserverRunOptions,
  type Result,
  type ShutdownOptions,
} from "./observer.ts";
export { isPanicError, panic } from "./panic.ts";
export { type Span, type SpanAttributes, type Tracer, Tracing } from "./tracing.ts";
export { VecObserver, type VecObserverOptions } from "./vec_observer.ts";
