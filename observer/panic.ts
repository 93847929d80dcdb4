import { isNetworkError } from "../internal/errors/network.ts";
import { read, RecoveredPanic } from "../internal/errors/classes.ts";
import { findError } from "../internal/errors/find.ts";

/**
 * Says that the task has hit a bug, by throwing a `RecoveredPanic` that holds `value`.
 *
 * ```ts
 * import { isPanicError, Observer, panic } from "@sentinel-ts/sentinel";
 *
 * const result = await new Observer().tryRun(() => panic("the ledger doesn't add up"));
 * console.log(!result.ok && isPanicError(result.error)); // true
 * ```
 */
export function panic(value: unknown): never {
  throw new RecoveredPanic(value);
}

/** Whether the error is a `RecoveredPanic` or holds one, as a `RetryError` may. */
export function isPanicError(error: unknown): boolean {
  return findError(error, RecoveredPanic) !== undefined;
}

const BUGS: ReadonlySet<unknown> = new Set(["TypeError", "ReferenceError", "RangeError"]);

/** The default rule. It goes by names, which also hold for errors of another realm, as under Jest. */
export function looksLikeBug(thrown: unknown): boolean {
  if (thrown instanceof RecoveredPanic) return true;
  const isError = thrown instanceof Error ||
    /^\[object (Error|DOMException)\]$/.test(Object.prototype.toString.call(thrown));
  if (!isError) return true;
  const name = read(thrown, "name");
  return BUGS.has(name) && (thrown as Error).constructor?.name === name && !isNetworkError(thrown);
}
