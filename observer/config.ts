import type { AdaptiveLimiterOptions } from "../circuit/adaptive/adaptive_limiter.ts";
import type { CircuitBreakerOptions } from "../circuit/breaker/options.ts";
import type { Control } from "../circuit/stop/controls.ts";
import type { RateLimiterOptions } from "../circuit/rate/options.ts";
import * as is from "../internal/check.ts";
import { QUEUE_RULES, type QueueOptions } from "../internal/queue/wait_queue.ts";
import { TIMEOUT_RULES, type TimeoutOptions } from "../policy/timeout.ts";
import type { Policy } from "../internal/types.ts";
import type { HedgeOptions } from "../retry/hedge/hedge.ts";
import { RETRY_RULES, type RetryOptions } from "../retry/retry_options.ts";
import type { Hooks } from "./hooks.ts";

/** How an observer runs tasks. Everything is off by default. */
export interface ObserverConfig
  extends Omit<RetryOptions, "onRetry">, QueueOptions, TimeoutOptions {
  /** How long each attempt may take, in ms. 0 is no limit. */
  readonly timeout?: number | undefined;
  /** How long a whole run may take, in ms, with queueing and waits. 0 is no limit. */
  readonly totalTimeout?: number | undefined;
  /** Asked when a run has its slot, and before each retry. It returns true to stop the run. */
  readonly control?: Control | undefined;
  /** How many runs may have a slot at once. 0 is no limit. */
  readonly maxConcurrency?: number | undefined;
  /** A limit on concurrency shared with others. A run takes it after its own slot. */
  readonly semaphore?: Policy | undefined;
  /** Options for a breaker of this observer's own, or a shared one. */
  readonly circuitBreaker?: CircuitBreakerOptions | Policy | undefined;
  /** Options for a rate limiter of this observer's own, or a shared one, or a `Pacer`. */
  readonly rateLimiter?: RateLimiterOptions | Policy | undefined;
  /** Options for an `AdaptiveLimiter` of this observer's own (`{}` will do), or a shared one. */
  readonly adaptiveLimiter?: AdaptiveLimiterOptions | Policy | undefined;
  /** Options for hedging, or a `Hedge`. */
  readonly hedge?: HedgeOptions | Policy | undefined;
  /** Policies around the task in each attempt, outermost first, inside `timeout`. */
  readonly policies?: readonly Policy<unknown>[] | undefined;
  /** With false, a panic is counted, never retried, and rethrown as it was. Default true. */
  readonly recoverPanics?: boolean | undefined;
  /** Replaces the rule for what is a panic. A `TimeoutError` or `RejectedError` is never one. */
  readonly isPanic?: ((thrown: unknown) => boolean) | undefined;
  /** One set of hooks, or several. */
  readonly hooks?: Hooks | readonly Hooks[] | undefined;
}

const OPTIONS_OR_POLICY = is.either({ ...is.object, must: "an object of options" }, is.policy);

export const CONFIG_RULES: is.Rules<ObserverConfig> = {
  timeout: is.duration,
  totalTimeout: is.duration,
  ...TIMEOUT_RULES,
  ...RETRY_RULES,
  control: is.func,
  maxConcurrency: is.limit(0),
  ...QUEUE_RULES,
  semaphore: is.policy,
  circuitBreaker: OPTIONS_OR_POLICY,
  rateLimiter: OPTIONS_OR_POLICY,
  adaptiveLimiter: OPTIONS_OR_POLICY,
  hedge: OPTIONS_OR_POLICY,
  policies: is.listOf(is.policy),
  recoverPanics: is.boolean,
  isPanic: is.func,
  hooks: is.either(is.object, is.listOf(is.object)),
};
