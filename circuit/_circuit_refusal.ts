import { now } from "../policy/_clock.ts";
import { CircuitOpenError } from "../policy/errors.ts";

/** What a circuit, local or shared, refuses with while it is open. */
export function openRefusal(until: number): CircuitOpenError {
  const retryAfterMs = until < Infinity ? Math.max(0, Math.ceil(until - now())) : undefined;
  return new CircuitOpenError("Refused: the circuit is open", { retryAfterMs });
}

export function halfOpenRefusal(): CircuitOpenError {
  return new CircuitOpenError("Refused: the circuit is half-open, and its probes are out");
}
