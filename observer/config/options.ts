import type { AdaptiveLimiterOptions } from "../../circuit/adaptive/options.ts";
import type { CircuitBreakerOptions } from "../../circuit/breaker/options.ts";
import type { Control } from "../../circuit/stop/controls.ts";
import type { RateLimiterOptions } from "../../circuit/rate/options.ts";
import * as is from "../../internal/check.ts";
import { QUEUE_RULES, type QueueOptions } from "../../internal/queue/wait_queue.ts";
import { TIMEOUT_RULES, type TimeoutOptions } from "../../policy/timeout.ts";
import type { Policy } from "../../internal/types.ts";
import type { HedgeOptions } from "../../retry/hedge/hedge.ts";
import type { RetryBudget } from "../../retry/retry_budget.ts";
import { RETRY_RULES, type RetryOptions } from "../../retry/retry_options.ts";
import type { Hooks } from "../hooks.ts";

/** How an observer runs tasks. Without a `preset`, everything is off by default. */
export interface ObserverConfig
  extends Omit<RetryOptions, "onRetry" | "retryBudget">, QueueOptions, TimeoutOptions {
  /**
   * Sets all that a call to a service needs: a timeout of 10 s, two retries with jitter from a budget,
   * an adaptive limit, and a breaker that tells busy from broken. An option that is given replaces the
   * preset's, and `circuitBreaker` options are merged over it. Its numbers may be retuned in later
   * releases. With it, options that contradict each other or can't have an effect are a `TypeError`.
   */
  readonly preset?: "standard" | undefined;
  /**
   * How long each attempt may take, in ms. 0 is no limit.
   * @default {0} and 10,000 with the preset
   */
  readonly timeout?: number | undefined;
  /**
   * What retries and hedges are paid from. `false` turns the preset's off.
   * @default {none, and with the preset one of its own}
   */
  readonly retryBudget?: RetryBudget | false | undefined;
  /**
   * Shares the slots of `maxConcurrency`, and of its own `adaptiveLimiter`, fairly among runs' keys.
   * @default {false}
   */
  readonly fair?: boolean | undefined;
  /**
   * How long a whole run may take, in ms, with queueing and waits. 0 is no limit.
   * @default {0}
   */
  readonly totalTimeout?: number | undefined;
  /** Asked when a run has its slot, and before each retry. It returns true to stop the run. */
  readonly control?: Control | undefined;
  /**
   * How many runs may have a slot at once. 0 is no limit.
   * @default {0}
   */
  readonly maxConcurrency?: number | undefined;
  /** A limit on concurrency shared with others. A run takes it after its own slot. */
  readonly semaphore?: Policy | undefined;
  /** Options for a breaker of this observer's own, or a shared one. `false` turns the preset's off. */
  readonly circuitBreaker?: CircuitBreakerOptions | Policy | false | undefined;
  /** Options for a rate limiter of this observer's own, or a shared one, or a `Pacer`. */
  readonly rateLimiter?: RateLimiterOptions | Policy | undefined;
  /** Options for an `AdaptiveLimiter` of this observer's own (`{}` will do), or a shared one. `false` turns the preset's off. */
  readonly adaptiveLimiter?: AdaptiveLimiterOptions | Policy | false | undefined;
  /** Options for hedging, or a `Hedge`. */
  readonly hedge?: HedgeOptions | Policy | undefined;
  /** Policies around the task in each attempt, outermost first, inside `timeout`. */
  readonly policies?: readonly Policy<unknown>[] | undefined;
  /**
   * With false, a panic is counted, never retried, and rethrown as it was.
   * @default {true}
   */
  readonly recoverPanics?: boolean | undefined;
  /** Replaces the rule for what is a panic. A `TimeoutError` or `RejectedError` is never one. */
  readonly isPanic?: ((thrown: unknown) => boolean) | undefined;
  /** One set of hooks, or several. */
  readonly hooks?: Hooks | readonly Hooks[] | undefined;
}

/** Changes to a config. The options of its parts may be partial too, and `undefined` takes one out. */
export type ConfigChanges = {
  readonly [Name in keyof ObserverConfig]?: Name extends "rateLimiter" | "hedge"
    ? Partial<Exclude<ObserverConfig[Name], Policy>> | Policy
    : ObserverConfig[Name];
};

const OPTIONS_OR_POLICY = is.either({ ...is.object, must: "an object of options" }, is.policy);

/** The rule's words stay as they are, since `false` only undoes a preset. */
function orFalse(rule: is.Rule): is.Rule {
  return { ...rule, isKind: (value) => value === false || rule.isKind(value), inRange: () => true };
}

export const CONFIG_RULES: is.Rules<ObserverConfig> = {
  preset: is.oneOf("standard"),
  timeout: is.duration,
  totalTimeout: is.duration,
  ...TIMEOUT_RULES,
  ...RETRY_RULES,
  retryBudget: orFalse(RETRY_RULES.retryBudget),
  control: is.func,
  maxConcurrency: is.limit(0),
  ...QUEUE_RULES,
  fair: is.boolean,
  semaphore: is.policy,
  circuitBreaker: orFalse(OPTIONS_OR_POLICY),
  rateLimiter: OPTIONS_OR_POLICY,
  adaptiveLimiter: orFalse(OPTIONS_OR_POLICY),
  hedge: OPTIONS_OR_POLICY,
  policies: is.listOf(is.policy),
  recoverPanics: is.boolean,
  isPanic: is.func,
  hooks: is.either(is.object, is.listOf(is.object)),
};
