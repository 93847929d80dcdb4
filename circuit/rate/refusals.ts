// What a rate limit refuses with, locally and through Redis.

import { RateLimitError } from "../../internal/errors/classes.ts";
import { misuse, noEvidence } from "../../internal/errors/tags.ts";
import { deadlineAt, type Scope } from "../../internal/engine/scope.ts";
import { now } from "../../internal/time/clock.ts";
import type { Rate } from "./options.ts";

export function refusal(
  wait: number,
  why = "the rate limit is reached",
  code?: string,
): RateLimitError {
  const retryAfterMs = wait < Infinity ? Math.ceil(wait) : undefined;
  return new RateLimitError(`Refused: ${why}`, { retryAfterMs, code });
}

export function noRoomForKey(wait: number, maxKeys: number): RateLimitError {
  return refusal(wait, `no room for another key (maxKeys ${maxKeys})`, "TOO_MANY_KEYS");
}

/** The timeout of a run whose turn would come after its deadline. It says nothing of the service. */
export function pastDeadline(scope: Scope, wait: number): Error | undefined {
  // A hedge just waits: the attempt that it backs up may yet succeed, and then nothing has failed.
  if (now() + wait <= deadlineAt(scope) || scope.settings.hedge) return undefined;
  const error = scope.deadline?.lateError(wait, refusal(wait));
  return error && noEvidence(error);
}

/** The error for a cost that no wait would make room for. */
export function costExceedsBurst(cost: number, { limit, burst }: Rate): RangeError | undefined {
  if (cost <= burst) return undefined;
  const most = `${burst === limit ? "limit" : "burst"} (${burst})`;
  return misuse(
    new RangeError(
      `Cannot spend from a rate limit: "cost" must be ≤ its ${most}, got ${cost}`,
    ),
  );
}
