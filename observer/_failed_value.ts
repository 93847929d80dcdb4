import { lastErrorOf } from "../internal/errors.ts";
import type { Task } from "../internal/types.ts";

/** Stands in, among policies and hooks, for a value that `failWhen` turned down. */
export class FailedValueError extends Error {
  static {
    this.prototype.name = "FailedValueError";
  }
  readonly value: unknown;

  constructor(value: unknown) {
    super("The task's value counts as a failure (failWhen)");
    this.value = value;
  }
}

export function failingWhen<T>(failWhen: (value: T) => boolean, task: Task<T>): Task<T> {
  return async (context) => {
    const value = await task(context);
    if (await failWhen(value)) throw new FailedValueError(value);
    return value;
  };
}

/** Gives back the value of a run whose last attempt failed only by `failWhen`. */
export function valueOrThrow(error: unknown): unknown {
  const last = lastErrorOf(error);
  if (last instanceof FailedValueError) return last.value;
  throw error;
}
