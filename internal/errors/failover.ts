// What a balancer tells the policies around it of one endpoint's failure. Unlike the other tags this
// one is set anew at each failure, since a client may throw one error object many times.

import { isObject } from "../check.ts";
import { shared, sharedSymbol } from "../platform/across_copies.ts";
import { findCause } from "./find.ts";

/** A sound endpoint is left. It is a `"trial"` if the balancer knowingly chose a bad one. */
export type Failover = "call" | "trial";

/**
 * Keys a balancer's method for an attempt whose endpoint can't be called for some ms. It returns
 * whether the attempt has another endpoint now.
 * @internal
 */
export const moveOn: unique symbol = Symbol.for("sentinel.moveOn");

export function markFailover(error: unknown, failover: Failover | undefined): void {
  if (!isObject(error)) return;
  // Made by the first balancer that needs it, of whichever copy of the package.
  const marks = shared("failovers", new WeakMap());
  if (failover === undefined) marks.delete(error);
  else marks.set(error, failover);
}

export function failoverOf(error: unknown): Failover | undefined {
  const marks: WeakMap<object, Failover> | undefined = Reflect.get(
    globalThis,
    sharedSymbol("failovers"),
  );
  return marks?.get(findCause(error, (cause) => marks.has(cause))!);
}
