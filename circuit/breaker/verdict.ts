// What a call tells a circuit breaker, local or shared.

import { guard, ignore } from "../../internal/callback.ts";
import { isTimeout } from "../../internal/errors/classes.ts";
import { type Exit, type Scope, type Step, timedBy } from "../../internal/engine/scope.ts";
import { Stopwatch } from "../../internal/engine/stopwatch.ts";
import { outcomeOf } from "../../internal/engine/outcome.ts";
import { untilAborted } from "../../internal/abort.ts";
import type { CircuitBreakerOptions } from "./options.ts";

/** `"none"` is a call that was cancelled, refused further in, or ignored by `shouldTrip`. */
export type Verdict = "success" | "failure" | "none";

/** A call's admission. If `record` returns a promise, the call waits for it unless it is aborted. */
export interface Ticket {
  record(verdict: Verdict): Promise<unknown> | undefined;
}

/** Makes a function that runs `next` for an admitted call, and records how it went. */
export function judging(
  { slowCallAfter, shouldTrip, tripOnCallerTimeout }: CircuitBreakerOptions,
  next: Step,
): (scope: Scope, ticket: Ticket, time?: number) => Promise<unknown> {
  const trips = shouldTrip ? guard(shouldTrip, true) : () => true;
  const rules = { slowCallAfter: slowCallAfter ?? Infinity, tripOnCallerTimeout, trips };
  const isTimed = slowCallAfter !== undefined || tripOnCallerTimeout;
  return (scope, ticket, time) => {
    const stopwatch = isTimed ? new Stopwatch() : undefined;
    scope.defer(new Call(rules, ticket, stopwatch));
    return (stopwatch ? timedBy(scope, stopwatch) : scope).proceed(next, time);
  };
}

interface Rules {
  readonly slowCallAfter: number;
  readonly tripOnCallerTimeout: boolean | undefined;
  trips(error: unknown): boolean;
}

class Call implements Exit {
  declare private readonly rules: Rules;
  declare private readonly ticket: Ticket;
  declare private readonly stopwatch: Stopwatch | undefined;

  constructor(rules: Rules, ticket: Ticket, stopwatch: Stopwatch | undefined) {
    this.rules = rules;
    this.ticket = ticket;
    this.stopwatch = stopwatch;
  }

  succeeded(scope: Scope, value: unknown): Promise<unknown> | undefined {
    const recording = this.ticket.record(scope.aborted ? this.ofAbort(scope) : this.ofAnswer());
    return recording && recorded(scope, recording).then(() => value);
  }

  failed(scope: Scope, error: unknown): Promise<unknown> | undefined {
    const recording = this.ticket.record(this.ofError(scope, error));
    return recording && recorded(scope, recording).then(() => {
      throw scope.aborted ? scope.reason : error;
    });
  }

  private ofAnswer(): Verdict {
    const isSlow = this.stopwatch !== undefined &&
      this.stopwatch.elapsed > this.rules.slowCallAfter;
    return isSlow ? "failure" : "success";
  }

  private ofError(scope: Scope, error: unknown): Verdict {
    const outcome = outcomeOf(scope, error);
    if (outcome === "cancelled") return this.ofAbort(scope);
    if (outcome === "success") return this.ofAnswer();
    return outcome === "failure" && this.rules.trips(error) ? "failure" : "none";
  }

  /** A call that timed out before it reached the service says nothing about that. */
  private ofAbort({ reason }: Scope): Verdict {
    const counts = this.rules.tripOnCallerTimeout && this.stopwatch!.isStarted;
    return counts && isTimeout(reason) && this.rules.trips(reason) ? "failure" : "none";
  }
}

function recorded(scope: Scope, recording: Promise<unknown>): Promise<unknown> {
  return untilAborted(scope.source, recording).catch(ignore);
}
