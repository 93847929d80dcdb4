import { check, func, isObject } from "../check.ts";
import { read } from "./classes.ts";

/**
 * Finds the first error of a class in `error`, its `cause` and its `errors`, at any depth, as Go's
 * `errors.As` does. It is safe against cycles.
 *
 * ```ts
 * import { findError, TimeoutError } from "@sentinel-ts/sentinel";
 *
 * const error = new Error("Cannot load user", { cause: new TimeoutError() });
 * console.log(findError(error, TimeoutError)?.name); // TimeoutError
 * ```
 */
export function findError<E>(
  error: unknown,
  match: (abstract new (...args: never[]) => E) | ((error: unknown) => error is E),
): E | undefined;
/** Finds the first error that satisfies a predicate. */
export function findError(error: unknown, match: (error: unknown) => boolean): unknown;
export function findError(error: unknown, match: object): unknown {
  check("find error", "match", match, func);
  const matches = isClass(match)
    ? (candidate: unknown) => candidate instanceof match
    : match as (error: unknown) => boolean;
  const seen = new Set<unknown>();
  const stack = [error];
  while (stack.length > 0) {
    const candidate = stack.pop();
    if (candidate === undefined || candidate === null || seen.has(candidate)) continue;
    if (matches(candidate)) return candidate;
    seen.add(candidate);
    const errors = read(candidate, "errors");
    if (Array.isArray(errors)) {
      for (let i = errors.length - 1; i >= 0; i--) stack.push(errors[i]);
    }
    stack.push(read(candidate, "cause"));
  }
  return undefined;
}

function isClass(value: object): value is new () => unknown {
  const prototype = Object.getOwnPropertyDescriptor(value, "prototype");
  return prototype !== undefined && (!prototype.writable || prototype.value instanceof Error);
}

/** Deeper than any real chain of causes, and the end of a cyclic one. */
const MAX_CAUSES = 64;

/** Like {@linkcode findError}, but only along `cause`: what this failure itself came from. */
export function findCause(error: unknown, matches: (error: object) => boolean): object | undefined {
  for (let depth = 0; isObject(error) && depth < MAX_CAUSES; depth++) {
    if (matches(error)) return error;
    error = read(error, "cause");
  }
  return undefined;
}
