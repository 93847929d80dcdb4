import { AdaptiveLimiter } from "../../circuit/adaptive/adaptive_limiter.ts";
import type { AdaptiveLimiterOptions } from "../../circuit/adaptive/options.ts";
import { CircuitBreaker } from "../../circuit/breaker/circuit_breaker.ts";
import { type CircuitBreakerOptions, DEFAULT_OPEN_TIMEOUT } from "../../circuit/breaker/options.ts";
import { RateLimiter } from "../../circuit/rate/rate_limiter.ts";
import type { Control } from "../../circuit/stop/controls.ts";
import { guard, type Report } from "../../internal/callback.ts";
import { checkGiven } from "../../internal/check.ts";
import { reconfigure } from "../../internal/parts.ts";
import type { Key } from "../../internal/engine/scope.ts";
import { RejectedError, TimeoutError } from "../../internal/errors/classes.ts";
import type { Policy } from "../../internal/types.ts";
import { Hedge } from "../../retry/hedge/hedge.ts";
import { RetryBudget } from "../../retry/retry_budget.ts";
import { type Hooks, mergeHooks, type RejectedBy } from "../hooks.ts";
import { looksLikeBug } from "../panic.ts";
import { copyOf, isPlain, isPolicy, isSame, merged, withoutUndefined } from "./_plain.ts";
import { withPreset } from "./_preset.ts";
import { contradictionsIn } from "./_warnings.ts";
import { CONFIG_RULES, type ConfigChanges, type ObserverConfig } from "./options.ts";

type Part = "circuitBreaker" | "rateLimiter" | "adaptiveLimiter" | "hedge";
type Reconfigurable = Policy & { [reconfigure]?(options: unknown): void };

/** A config made ready to use: its callbacks guarded and its own policies built. It never changes. */
export class ResolvedConfig {
  readonly given: ObserverConfig;
  /** What is in effect: `given`, with its preset spelt out. */
  readonly config: ObserverConfig;
  readonly hooks: Hooks;
  readonly report: Report;
  readonly cooperative: boolean;
  readonly maxConcurrency: number;
  readonly control: Control | undefined;
  readonly isPanic: (thrown: unknown) => boolean;
  readonly circuitBreaker: Policy | undefined;
  readonly rateLimiter: Policy | undefined;
  readonly adaptiveLimiter: Policy | undefined;
  readonly hedge: Policy | undefined;
  readonly retryBudget: RetryBudget | undefined;
  /** Marks the place of each of its limits, so that a refusal from there gets that label. */
  readonly gate: Key<RejectedBy> = {};
  /** The newest config of this observer, to which a breaker that outlives this one reports. */
  readonly #latest: { report: Report };
  readonly #updates: (() => void)[] = [];

  /**
   * A part whose options are as in `previous` is kept. With `keepsState` so is one whose options have
   * changed, which gets them at {@linkcode ResolvedConfig.apply}. Nothing changes before that.
   */
  constructor(
    action: string,
    given: ObserverConfig,
    previous?: ResolvedConfig,
    keepsState = false,
  ) {
    this.given = copyOf(onlyConfigOf(given));
    const config = this.config = withQueueOptions(withPreset(this.given));
    const [problem] = config.preset ? contradictionsIn(this.given, config) : [];
    if (problem !== undefined) throw new TypeError(`Cannot ${action}: ${problem}`);

    const hooks = this.hooks = mergeHooks(action, config.hooks);
    const report = this.report = hooks.onCallbackError;
    const latest = this.#latest = previous ? previous.#latest : { report };
    this.cooperative = config.cancellation === "cooperative";
    this.maxConcurrency = config.maxConcurrency || Infinity;
    this.control = config.control && guard(config.control, true, report);
    const isPanic = config.isPanic &&
      guard((thrown) => !!config.isPanic!(thrown), undefined!, report);
    // A rule such as "anything but my own errors" must not turn timeouts and refusals into bugs.
    this.isPanic = (thrown) =>
      !(thrown instanceof TimeoutError || thrown instanceof RejectedError) &&
      (isPanic?.(thrown) ?? looksLikeBug(thrown));

    const own = <Options>(
      name: Part,
      Class: new (options: Options) => Policy,
      prepare = (options: Options) => options,
    ): Policy | undefined => {
      const option: unknown = config[name] || undefined;
      if (option === undefined || isPolicy(option)) return option;
      const before = previous?.config[name];
      if (isSame(option, before)) return previous![name];
      const options = prepare(option as Options);
      // Made in any case, since that checks the options.
      const fresh = new Class(options);
      const kept: Reconfigurable | undefined = isPolicy(before) ? undefined : previous?.[name];
      if (!keepsState || kept?.[reconfigure] === undefined) return fresh;
      this.#updates.push(() => kept[reconfigure]!(options));
      return kept;
    };
    // What a part's callbacks throw goes to the observer's hook.
    const guarded = <T>(callback: T, onThrow: unknown): T =>
      typeof callback === "function"
        ? guard(callback as () => unknown, onThrow, (error) => latest.report(error)) as T
        : callback;
    this.circuitBreaker = own<CircuitBreakerOptions>(
      "circuitBreaker",
      CircuitBreaker,
      (options) => ({
        ...options,
        shouldTrip: guarded(options.shouldTrip, true),
        onStateChange: guarded(options.onStateChange, undefined),
        openTimeout: guarded(options.openTimeout, DEFAULT_OPEN_TIMEOUT),
      }),
    );
    this.rateLimiter = own("rateLimiter", RateLimiter);
    this.adaptiveLimiter = own<AdaptiveLimiterOptions>(
      "adaptiveLimiter",
      AdaptiveLimiter,
      (options) => ({
        ...options,
        isOverload: guarded(options.isOverload, false),
        onLimitChange: guarded(options.onLimitChange, undefined),
      }),
    );
    this.hedge = own("hedge", Hedge);
    const ownBudget = previous?.config.retryBudget === undefined
      ? previous?.retryBudget
      : undefined;
    this.retryBudget =
      (config.retryBudget ?? (config.preset && (ownBudget ?? new RetryBudget()))) || undefined;
  }

  /** The config that follows this one, with these changes and its parts' state. */
  updated(action: string, changes: ConfigChanges): ResolvedConfig {
    checkGiven(action, changes, CONFIG_RULES);
    return new ResolvedConfig(action, merged(this.given, changes as ObserverConfig), this, true);
  }

  /** Takes over from the previous config. */
  apply(): void {
    this.#latest.report = this.report;
    for (const update of this.#updates.splice(0)) update();
  }
}

function onlyConfigOf(options: ObserverConfig): ObserverConfig {
  const names = Object.keys(CONFIG_RULES) as (keyof ObserverConfig)[];
  return withoutUndefined(Object.fromEntries(names.map((name) => [name, options[name]])));
}

/** An observer's own limiter is as fair as it is, and without `maxConcurrency` has its one queue. */
function withQueueOptions(config: ObserverConfig): ObserverConfig {
  const { adaptiveLimiter, maxConcurrency, maxQueue, queueTimeout, fair } = config;
  if (!isPlain(adaptiveLimiter)) return config;
  const options = withoutUndefined(maxConcurrency ? { fair } : { fair, maxQueue, queueTimeout });
  return { ...config, adaptiveLimiter: { ...options, ...withoutUndefined(adaptiveLimiter) } };
}
