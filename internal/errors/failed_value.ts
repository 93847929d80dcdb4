import { lastErrorOf } from "./classes.ts";
import { nameError } from "../platform/across_copies.ts";

/** Stands in, among policies and hooks, for a value that `failWhen` turned down. */
export class FailedValueError extends Error {
  /** @internal */
  static readonly brand: symbol = (/* @__PURE__ */ nameError(this, "FailedValueError"));
  /** The name of the Observer that made it, as in its metrics, if that has a `namespace` or a `subsystem`. */
  declare readonly source?: string | undefined;
  /** The value that was turned down. */
  readonly value: unknown;

  /** Makes the error. */
  constructor(value: unknown) {
    super("The task's value counts as a failure (failWhen)");
    this.value = value;
  }
}

/** The run's `failWhen`, for a policy that hands it a value which its task didn't make. */
export const FAIL_WHEN: symbol & { readonly valueType?: (value: never) => boolean } = Symbol.for(
  "sentinel.failWhen",
);

/** The value, unless `failWhen` turns it down. */
export async function judged(
  given: unknown,
  failWhen: (value: never) => boolean,
): Promise<unknown> {
  const value = await given;
  if (await failWhen(value as never)) throw new FailedValueError(value);
  return value;
}

/** Gives back the value of a run whose last attempt failed only by `failWhen`. */
export function valueOrThrow(error: unknown): unknown {
  const last = lastErrorOf(error);
  if (last instanceof FailedValueError) return last.value;
  throw error;
}
