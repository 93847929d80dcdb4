import { RejectedError } from "../errors/classes.ts";
import { failoverOf } from "../errors/failover.ts";
import { isBusy } from "../errors/overload.ts";
import { isClientError, isNoEvidence } from "../errors/tags.ts";
import type { Scope } from "../engine/scope.ts";

/** What a call says of the service. Only a `"failure"` is for a policy to look into further. */
export type CallOutcome = "success" | "failure" | "cancelled" | "notCalled";

/** The one reading of an error, for every policy that learns from the calls that it lets through. */
export function outcomeOf(scope: Scope, error: unknown): CallOutcome {
  if (scope.aborted) return "cancelled";
  if (error instanceof RejectedError || isNoEvidence(error)) return "notCalled";
  // One endpoint of several is not the service, but a limiter must hear that they are busy.
  if (failoverOf(error) !== undefined && !isBusy(error)) return "notCalled";
  return isClientError(error) ? "success" : "failure";
}
