// What circuits and rate limits refuse with, locally and through Redis.

import { now } from "../internal/clock.ts";
import { CircuitOpenError, RateLimitError } from "../internal/errors.ts";

/** What a circuit, local or shared, refuses with while it is open. */
export function openRefusal(until: number, time: number = now()): CircuitOpenError {
  const retryAfterMs = until < Infinity ? Math.max(0, Math.ceil(until - time)) : undefined;
  return new CircuitOpenError("Refused: the circuit is open", { retryAfterMs });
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
