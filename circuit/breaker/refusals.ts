// What a circuit refuses with, locally and through Redis.

import { now } from "../../internal/time/clock.ts";
import { CircuitOpenError } from "../../internal/errors/classes.ts";
import { rejectedLater } from "../../internal/platform/rejected.ts";
import { withoutStack } from "../../internal/platform/without_stack.ts";
import { failWith, type Scope } from "../../internal/engine/scope.ts";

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
  return failWith(scope, rejectedLater(withoutStack.bind(undefined, make)));
}

export function halfOpenRefusal(): CircuitOpenError {
  return new CircuitOpenError("Refused: the circuit is half-open, and its probes are out");
}
