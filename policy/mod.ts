/**
 * The one idea, a Policy that runs a Task, with the errors and the policies that belong to no
 * family: {@linkcode Timeout}, {@linkcode Fallback}, {@linkcode Cache} and {@linkcode StateMachine}.
 *
 * ```ts
 * import { compose, Fallback, Timeout } from "@sentinel-ts/sentinel/policy";
 *
 * const policy = compose(new Fallback(() => "guest"), new Timeout(1_000));
 * console.log(await policy.run(() => "admin"));
 * ```
 *
 * @module
 */

export { batch, type BatchOptions, type BatchResult } from "./batch/batch.ts";
export { Cache, type CacheGetOptions, type CacheOptions } from "./cache.ts";
export { Chaos, type ChaosOptions } from "./chaos.ts";
export { compose } from "./compose.ts";
export {
  CircuitOpenError,
  ControlBreakerError,
  type ControlPhase,
  QueueFullError,
  QueueTimeoutError,
  RateLimitError,
  RecoveredPanic,
  RejectedError,
  RetryError,
  type RetryReason,
  TimeoutError,
} from "../internal/errors/classes.ts";
export { FailedValueError } from "../internal/errors/failed_value.ts";
export { Fallback, type FallbackOptions } from "./fallback.ts";
export { findError } from "../internal/errors/find.ts";
export { grpcErrors } from "./errors/grpc_errors.ts";
export { PerKey, type PerKeyOptions } from "./per_key.ts";
export { sqlErrors } from "./errors/sql_errors.ts";
export { type MachineState, StateMachine, type StateMachineOptions } from "./state_machine.ts";
export { stream, type StreamOptions } from "./stream/stream.ts";
export { Timeout, type TimeoutOptions } from "./timeout.ts";
export type {
  Cancellation,
  Context,
  Policy,
  Priority,
  RunOptions,
  Task,
} from "../internal/types.ts";
