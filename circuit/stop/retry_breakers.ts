import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { isTransient } from "../../internal/errors/tags.ts";
import { RecoveredPanic } from "../../internal/errors/classes.ts";
import { findError } from "../../internal/errors/find.ts";

/** Looks at a failed attempt's error, and returns true to stop retrying. */
export type Breaker = (error: unknown) => boolean;

/**
 * An error class, or one particular error.
 * @internal
 */
export type ErrorMatch = (abstract new (...args: never[]) => unknown) | object;

/** Stops at a `RecoveredPanic`: a bug doesn't go away by being tried again. */
export function onPanic(): Breaker {
  return onError(RecoveredPanic);
}

/** Stops once `ms` have passed since this breaker was made. For a limit on each run, use a timeout. */
export function after(ms: number): Breaker {
  is.check("create breaker", "ms", ms, is.duration);
  const start = now();
  return () => now() - start >= ms;
}

const MATCHES = is.listOf({
  must: "an error class or an error",
  isKind: (value) =>
    typeof value === "function" ? is.isObject(value.prototype) : is.isObject(value),
});

/**
 * Stops at an error of one of these classes, or at one of these very errors, also as a `cause`.
 *
 * ```ts
 * import { Observer, circuit } from "@sentinel-ts/sentinel";
 *
 * class NotFound extends Error {}
 * const observer = new Observer({ maxRetries: 3, retryBreaker: circuit.onError(NotFound) });
 * ```
 */
export function onError(...matches: readonly ErrorMatch[]): Breaker {
  is.check("create breaker", "matches", matches, MATCHES);
  const isMatch = (error: unknown) =>
    matches.some((match) => typeof match === "function" ? error instanceof match : error === match);
  return (error) => findError(error, isMatch) !== undefined;
}

/** Stops at everything but these classes and errors. */
export function unlessError(...matches: readonly ErrorMatch[]): Breaker {
  const isMatch = onError(...matches);
  return (error) => !isMatch(error);
}

/** Stops at everything but errors marked with `retry.transient`. */
export function unlessTransient(): Breaker {
  return (error) => !isTransient(error);
}

/** Stops when any of these does. */
export function anyOf(...breakers: readonly Breaker[]): Breaker {
  is.check("combine breakers", "breakers", breakers, is.listOf(is.func));
  return (error) => breakers.some((breaker) => breaker(error));
}
