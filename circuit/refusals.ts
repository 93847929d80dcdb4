// What circuits and rate limits refuse with, locally and through Redis.

import { now } from "../internal/time/clock.ts";
import { CircuitOpenError, RateLimitError } from "../internal/errors/classes.ts";
import { rejectedLater } from "../internal/platform/rejected.ts";
import type { Scope } from "../internal/engine/scope.ts";

/** Makes an error without a stack trace, which is most of an error's cost. */
export function withoutStack<E extends Error>(make: () => E): E {
  const frames = Reflect.get(Error, "stackTraceLimit");
  Reflect.set(Error, "stackTraceLimit", 0);
  const error = make();
  Reflect.set(Error, "stackTraceLimit", frames);
  return error;
}

/** The opening and the moment of the last refusal that has a stack. */
const traced = { until: NaN, time: 0 };

/** In a flood of refusals, one a millisecond has a stack. */
function getsStack(until: number, time: number): boolean {
  if (until === traced.until && time < traced.time + 1) return false;
  Object.assign(traced, { until, time });
  return true;
}

function openError(until: number, time: number): () => CircuitOpenError {
  const retryAfterMs = until < Infinity ? Math.max(0, Math.ceil(until - time)) : undefined;
  return () => new CircuitOpenError("Refused: the circuit is open", { retryAfterMs });
}

/** What a circuit, local or shared, refuses with while it is open. */
export function openRefusal(until: number, time: number = now()): CircuitOpenError {
  const make = openError(until, time);
  return getsStack(until, time) ? make() : withoutStack(make);
}

/** Fails a run with an {@linkcode openRefusal}. */
export function refuseOpen(scope: Scope, until: number, time: number = now()): Promise<unknown> {
  const make = openError(until, time);
  if (getsStack(until, time)) return scope.fail(make());
  // Deno walks each frame even for an error that keeps none, so this is made on an empty stack.
  return scope.failWith(rejectedLater(withoutStack.bind(undefined, make)));
}

export function halfOpenRefusal(): CircuitOpenError {
  return new CircuitOpenError("Refused: the circuit is half-open, and its probes are out");
}

export function refusal(wait: number, why = "the rate limit is reached"): RateLimitError {
  const retryAfterMs = wait < Infinity ? Math.ceil(wait) : undefined;
  return new RateLimitError(`Refused: ${why}`, { retryAfterMs });
}

export function noRoomForKey(wait: number, maxKeys: number): RateLimitError {
  return refusal(wait, `no room for another key (maxKeys ${maxKeys})`);
}
