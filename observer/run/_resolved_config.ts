import { AdaptiveLimiter } from "../../circuit/adaptive/adaptive_limiter.ts";
import { type CircuitBreakerOptions, DEFAULT_OPEN_TIMEOUT } from "../../circuit/breaker/options.ts";
import { CircuitBreaker } from "../../circuit/breaker/circuit_breaker.ts";
import type { Control } from "../../circuit/stop/controls.ts";
import { RateLimiter } from "../../circuit/rate/rate_limiter.ts";
import { guard, type Report } from "../../internal/callback.ts";
import { hasMethods, isObject } from "../../internal/check.ts";
import { RejectedError, TimeoutError } from "../../internal/errors/classes.ts";
import type { Key } from "../../internal/engine/scope.ts";
import type { Policy } from "../../internal/types.ts";
import { Hedge } from "../../retry/hedge/hedge.ts";
import type { ObserverConfig } from "../config.ts";
import { type Hooks, mergeHooks, type RejectedBy } from "../hooks.ts";
import { looksLikeBug } from "../panic.ts";

/** A config made ready to use: its callbacks guarded and its own policies built. It never changes. */
export class ResolvedConfig {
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
  /** Marks the place of each of its limits, so that a refusal from there gets that label. */
  readonly gate: Key<RejectedBy> = {};
  /** The newest plan of this observer, to which a breaker that outlives this one reports. */
  readonly #latest: { report: Report };

  /** A breaker or limiter whose options are as in `previous` is kept, with its state. */
  constructor(action: string, given: ObserverConfig, previous?: ResolvedConfig) {
    const config = this.config = copyOf(given);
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

    const own = <Name extends "circuitBreaker" | "rateLimiter" | "adaptiveLimiter" | "hedge">(
      name: Name,
      make: (options: Exclude<ObserverConfig[Name], Policy | undefined>) => Policy,
    ): Policy | undefined => {
      const option: unknown = config[name];
      if (option === undefined || isPolicy(option)) return option;
      if (previous && isSame(option, previous.config[name])) return previous[name];
      return make(option as never);
    };
    this.circuitBreaker = own(
      "circuitBreaker",
      (options) => new CircuitBreaker(reporting(options, (error) => latest.report(error))),
    );
    this.rateLimiter = own("rateLimiter", (options) => new RateLimiter(options));
    this.adaptiveLimiter = own("adaptiveLimiter", (options) => new AdaptiveLimiter(options));
    this.hedge = own("hedge", (options) => new Hedge(options));
    latest.report = report;
  }
}

function isPolicy(value: unknown): value is Policy {
  return hasMethods(value, "run");
}

/** Options and lists are copied, so that changing them later changes nothing. */
function copyOf<T>(value: T): T {
  if (Array.isArray(value)) return [...value] as T;
  if (!isPlain(value)) return value;
  const entries = Object.entries(value).map(([name, item]) => [
    name,
    name === "hooks" && !Array.isArray(item) ? item : copyOf(item),
  ]);
  return Object.fromEntries(entries);
}

function isSame(a: unknown, b: unknown): boolean {
  if (!isPlain(a) || !isPlain(b)) return a === b;
  return Object.keys({ ...a, ...b }).every((name) => isSame(a[name], b[name]));
}

function isPlain(value: unknown): value is Record<string, unknown> {
  if (!isObject(value) || isPolicy(value)) return false;
  // Also without a prototype, or with another realm's, as under Jest.
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** The same options, with what their callbacks throw going to the observer's hook. */
function reporting(options: CircuitBreakerOptions, report: Report): CircuitBreakerOptions {
  const guarded = <T>(callback: T, onThrow: unknown): T =>
    typeof callback === "function"
      ? guard(callback as () => unknown, onThrow, report) as T
      : callback;
  return {
    ...options,
    shouldTrip: guarded(options.shouldTrip, true),
    onStateChange: guarded(options.onStateChange, undefined),
    openTimeout: guarded(options.openTimeout, DEFAULT_OPEN_TIMEOUT),
  };
}
