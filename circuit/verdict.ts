// What a call tells a circuit breaker, local or shared.

import { guard, ignore } from "../internal/callback.ts";
import type { Scope, Step } from "../internal/scope.ts";
import { Stopwatch } from "../internal/stopwatch.ts";
import { untilAborted } from "../internal/token.ts";
import { RejectedError } from "../internal/errors.ts";
import type { CircuitBreakerOptions } from "./breaker_options.ts";

/** `"none"` is a call that was cancelled, refused further in, or ignored by `shouldTrip`. */
export type Verdict = "success" | "failure" | "none";

/** A call's admission. If `record` returns a promise, the call waits for it unless it is aborted. */
export interface Ticket {
  record(verdict: Verdict): Promise<unknown> | undefined;
}

/** Makes a function that runs `next` for an admitted call, and records how it went. */
export function judging(
  { slowCallAfter, shouldTrip }: CircuitBreakerOptions,
  next: Step,
): (scope: Scope, ticket: Ticket) => Promise<unknown> {
  const trips = shouldTrip ? guard(shouldTrip, true) : () => true;
  return (scope, ticket) => {
    if (slowCallAfter !== undefined) {
      scope = scope.fork();
      scope.stopwatch = new Stopwatch(scope.stopwatch);
    }
    return scope.proceed(next).then((value) => {
      const isSlow = slowCallAfter !== undefined && scope.stopwatch!.elapsed > slowCallAfter;
      const recording = ticket.record(scope.aborted ? "none" : isSlow ? "failure" : "success");
      return recording === undefined ? value : recorded(scope, recording).then(() => value);
    }, (error) => {
      const counts = !scope.aborted && !(error instanceof RejectedError) && trips(error);
      const recording = ticket.record(counts ? "failure" : "none");
      if (recording === undefined) throw error;
      return recorded(scope, recording).then(() => {
        throw scope.aborted ? scope.reason : error;
      });
    });
  };
}

function recorded(scope: Scope, recording: Promise<unknown>): Promise<unknown> {
  return untilAborted(scope.source, recording).catch(ignore);
}
