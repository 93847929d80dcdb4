import * as is from "../internal/check.ts";
import { between, jitter } from "../internal/time/jitter.ts";

/**
 * Gives the wait before a retry, in ms, or {@linkcode STOP}. The first retry is 1; `error` is what
 * the last attempt threw, and `previousWait` the wait before that attempt.
 */
export type WaitFunc = (retry: number, error?: unknown, previousWait?: number) => number;

/** What a {@linkcode WaitFunc} returns to end the run. Every combinator passes it on. */
export const STOP: -1 = -1;

/** Options for {@linkcode exponential}. */
export interface ExponentialOptions {
  /**
   * What each wait is multiplied by.
   * @default {2}
   */
  readonly factor?: number | undefined;
  /**
   * The longest wait, in ms.
   * @default {60_000} or `base` if that is more
   */
  readonly max?: number | undefined;
}

/** No wait. */
export function immediate(): WaitFunc {
  return () => 0;
}

/** The same wait before every retry. */
export function constant(ms: number): WaitFunc {
  is.check("create constant wait", "ms", ms, is.duration);
  return () => ms;
}

/** `ms`, then twice that, then three times. */
export function linear(ms: number): WaitFunc {
  is.check("create linear wait", "ms", ms, is.duration);
  return (retry) => retry * ms;
}

/**
 * `base`, then `factor` times more for each retry, up to `max`.
 *
 * ```ts
 * import { exponential } from "@sentinel-ts/sentinel/retry";
 *
 * const wait = exponential(100, { max: 500 });
 * console.log([1, 2, 3, 4].map((retry) => wait(retry))); // [100, 200, 400, 500]
 * ```
 */
export function exponential(base: number, options: ExponentialOptions = {}): WaitFunc {
  is.check("create exponential wait", "base", base, is.finiteDuration);
  is.checkOptions("create exponential wait", options, { factor: is.factor, max: is.duration });
  const { factor = 2, max = Math.max(60_000, base) } = options;
  const cap = Math.min(max, Number.MAX_SAFE_INTEGER);
  // The power overflows to Infinity in time, and 0 × Infinity is NaN.
  return (retry) => base === 0 ? 0 : Math.min(base * factor ** (retry - 1), cap);
}

export const WAIT: is.Rule = is.number(
  "a number of milliseconds ≥ 0, or STOP",
  (ms) => ms >= 0 || ms === STOP,
);

/** The nth delay before the nth retry, then the last one for ever. End with `STOP` to give up. */
export function useDelays(delays: readonly number[]): WaitFunc {
  is.check("create wait from delays", "delays", delays, is.listOf(WAIT));
  if (delays.length === 0) {
    throw new RangeError('Cannot create wait from delays: "delays" must not be empty, got []');
  }
  const copy = [...delays];
  return (retry) => copy[Math.min(retry, copy.length) - 1];
}

function adjusted(action: string, wait: WaitFunc, adjust: (ms: number) => number): WaitFunc {
  is.check(action, "wait", wait, is.func);
  return (retry, error, previousWait) => {
    const ms = wait(retry, error, previousWait);
    return ms === STOP ? STOP : adjust(ms);
  };
}

/** `wait`, but never more than `limit`. */
export function withLimit(limit: number, wait: WaitFunc): WaitFunc {
  is.check("limit wait", "limit", limit, is.duration);
  return adjusted("limit wait", wait, (ms) => Math.min(ms, limit));
}

/** No wait before the first `count` retries; then `wait`, from its own beginning. */
export function forgoAttempts(count: number, wait: WaitFunc): WaitFunc {
  is.check("forgo attempts", "count", count, is.wholeNumber(0));
  is.check("forgo attempts", "wait", wait, is.func);
  return (retry, error, previousWait) =>
    retry <= count ? 0 : wait(retry - count, error, previousWait);
}

/** `wait`, plus a random 0 to `ms`. */
export function withJitter(ms: number, wait: WaitFunc): WaitFunc {
  is.check("add jitter", "ms", ms, is.finiteDuration);
  return adjusted("add jitter", wait, (base) => base + between(0, ms));
}

/** Anything from 0 to `wait`, at random. It spreads a crowd of clients best. */
export function withFullJitter(wait: WaitFunc): WaitFunc {
  return adjusted("add full jitter", wait, (ms) => between(0, ms));
}

/**
 * Exponential waits with full jitter, the usual choice: `withFullJitter(exponential(base, options))`.
 *
 * @throws {RangeError | TypeError} For a `base` or an option that `exponential` refuses.
 */
export function backoff(base: number, options?: ExponentialOptions): WaitFunc {
  return withFullJitter(exponential(base, options));
}

/** `wait`, give or take a random `fraction` of it. */
export function withProportionalJitter(fraction: number, wait: WaitFunc): WaitFunc {
  is.check("add proportional jitter", "fraction", fraction, is.fraction);
  return adjusted("add proportional jitter", wait, (ms) => jitter(ms, fraction));
}

/** A random wait from `base` to three times the previous wait, and never more than `max`. */
export function decorrelatedJitter(base: number, max: number): WaitFunc {
  is.check("create decorrelated jitter", "base", base, is.finiteDuration);
  is.check("create decorrelated jitter", "max", max, is.atLeast("base", base));
  return (_retry, _error, previousWait = base) =>
    Math.min(between(base, 3 * Math.max(base, previousWait)), max);
}
