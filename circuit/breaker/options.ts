import { guard } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import type { SavedCircuit } from "./saved_state.ts";

/** Whether a circuit lets calls through: all, none, or only probes. */
export type CircuitState = "closed" | "open" | "halfOpen";

/** A state as snapshots and metrics give it. */
export const STATE_NUMBERS = { closed: 0, halfOpen: 1, open: 2 } as const;

/** A share of failures in a sliding window of either `calls` or `period`. */
export interface FailureRate {
  /** The share that opens the circuit, above 0 and up to 1. */
  readonly threshold: number;
  /**
   * How many calls the window must hold first.
   * @default {10} or `calls` if that is less
   */
  readonly minimumCalls?: number | undefined;
  /** A window of this many calls. */
  readonly calls?: number | undefined;
  /** A window of this many ms. */
  readonly period?: number | undefined;
}

/** Options for a circuit breaker. */
export interface CircuitBreakerOptions {
  /**
   * How many failures in a row open it.
   * @default {5} beside `failureRate` it applies only if given
   */
  readonly failureThreshold?: number | undefined;
  /** Counts `failureThreshold` within this many ms, in a row or not. */
  readonly period?: number | undefined;
  /** Opens on a share of recent calls. */
  readonly failureRate?: FailureRate | undefined;
  /** A call slower than this many ms counts as a failure, though its value is returned. */
  readonly slowCallAfter?: number | undefined;
  /**
   * How long it stays open, in ms, or that by how often it has opened in a row (from 1).
   * @default {30_000}
   */
  readonly openTimeout?: number | ((opens: number) => number) | undefined;
  /**
   * How many probes may be out at once while half-open.
   * @default {1}
   */
  readonly halfOpenMax?: number | undefined;
  /**
   * How many probes must succeed for it to close.
   * @default {1}
   */
  readonly successThreshold?: number | undefined;
  /**
   * How long a hung probe keeps its place, in ms.
   * @default {`openTimeout`}
   */
  readonly probeTimeout?: number | undefined;
  /**
   * Returns false for an error that says nothing about the service.
   * @default {true for every error}
   */
  readonly shouldTrip?: ((error: unknown) => boolean) | undefined;
  /**
   * Counts an abort whose reason is named `TimeoutError` as a failure.
   * @default {false}
   */
  readonly tripOnCallerTimeout?: boolean | undefined;
  /**
   * With false, a service that is busy isn't taken for broken: a 429, a failure that names a wait,
   * and one that the service marks as passed on count as nothing.
   * @default {true} and false with `preset: "standard"`
   */
  readonly tripOnOverload?: boolean | undefined;
  /** Called after each change of state. */
  readonly onStateChange?: ((from: CircuitState, to: CircuitState) => void) | undefined;
  /** Starts from what `save()` gave, or its JSON text, in this process or another. `null` is nothing saved. */
  readonly restore?: SavedCircuit | string | null | undefined;
}

/** Marks the options of a preset's breaker, which has two rules that no option gives. */
export const standard: unique symbol = Symbol("standard");
export type StandardOptions = CircuitBreakerOptions & { readonly [standard]?: boolean };

/** The options that a breaker in Redis has too. */
export const BREAKER_RULES: is.Rules<Omit<CircuitBreakerOptions, "restore">> = {
  failureThreshold: is.wholeNumber(1),
  period: is.period,
  failureRate: is.object,
  slowCallAfter: is.positiveDuration,
  openTimeout: is.either(is.duration, is.func),
  halfOpenMax: is.wholeNumber(1),
  successThreshold: is.wholeNumber(1),
  probeTimeout: is.positiveDuration,
  shouldTrip: is.func,
  tripOnCallerTimeout: is.boolean,
  tripOnOverload: is.boolean,
  onStateChange: is.func,
};

const RATE_RULES: is.Rules<FailureRate> = {
  threshold: is.required(is.number("a number above 0 and up to 1", (n) => n > 0 && n <= 1)),
  minimumCalls: is.wholeNumber(1),
  calls: is.wholeNumber(1, 1_000_000),
  period: is.period,
};

export const DEFAULT_OPEN_TIMEOUT = 30_000;

/** A breaker's options with the defaults filled in. */
export interface BreakerSettings {
  /** Absent when only `failureRate` or the preset's rule decides. */
  readonly failureThreshold: number | undefined;
  readonly period: number | undefined;
  readonly failureRate: (FailureRate & { readonly minimumCalls: number }) | undefined;
  readonly halfOpenMax: number;
  readonly successThreshold: number;
  openFor(opens: number): number;
  probeFor(openFor: number): number;
}

/** Checks what {@linkcode BREAKER_RULES} can't, and fills in the defaults. */
export function breakerSettings(action: string, options: StandardOptions): BreakerSettings {
  const { period, failureRate, openTimeout = DEFAULT_OPEN_TIMEOUT, probeTimeout } = options;
  const countsFailures = (failureRate === undefined && !options[standard]) || period !== undefined;
  return {
    failureThreshold: options.failureThreshold ?? (countsFailures ? 5 : undefined),
    period,
    failureRate: failureRate && rateSettings(`${action} with this "failureRate"`, failureRate),
    halfOpenMax: options.halfOpenMax ?? 1,
    successThreshold: options.successThreshold ?? 1,
    openFor: typeof openTimeout === "number" ? () => openTimeout : guard((opens) => {
      const ms = openTimeout(opens);
      is.check("open circuit", "openTimeout's result", ms, is.duration);
      return ms;
    }, DEFAULT_OPEN_TIMEOUT),
    // With no time at all, every probe would count as hung and all calls would get through.
    probeFor: (openFor) => probeTimeout ?? (openFor || DEFAULT_OPEN_TIMEOUT),
  };
}

function rateSettings(action: string, rate: FailureRate): BreakerSettings["failureRate"] {
  is.checkOptions(action, rate, RATE_RULES);
  const { calls, period, minimumCalls = Math.min(10, calls ?? 10) } = rate;
  if ((calls === undefined) === (period === undefined)) {
    const got = calls === undefined ? "neither" : "both";
    throw new TypeError(`Cannot ${action}: it must have one of "calls" and "period", got ${got}`);
  }
  is.check(action, "minimumCalls", minimumCalls, is.wholeNumber(1, calls));
  return { ...rate, minimumCalls };
}
