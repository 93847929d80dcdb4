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

/** Made by the first balancer that needs it, of whichever copy of the package. */
let marks: WeakMap<object, Failover> | undefined;
const KEY = /* @__PURE__ */ sharedSymbol("failovers");

export function markFailover(error: unknown, failover: Failover | undefined): void {
  if (!isObject(error)) return;
  marks ??= shared("failovers", new WeakMap());
  if (failover === undefined) marks.delete(error);
  else marks.set(error, failover);
}

export function failoverOf(error: unknown): Failover | undefined {
  const known = marks ??= Reflect.get(globalThis, KEY) as typeof marks;
  const marked = known && findCause(error, (cause) => known.has(cause));
  return marked && known?.get(marked);
}
