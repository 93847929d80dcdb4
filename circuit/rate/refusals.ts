// What a rate limit refuses with, locally and through Redis.

import { RateLimitError } from "../../internal/errors/classes.ts";
import { misuse } from "../../internal/errors/tags.ts";
import type { Rate } from "./options.ts";

export function refusal(wait: number, why = "the rate limit is reached"): RateLimitError {
  const retryAfterMs = wait < Infinity ? Math.ceil(wait) : undefined;
  return new RateLimitError(`Refused: ${why}`, { retryAfterMs });
}

export function noRoomForKey(wait: number, maxKeys: number): RateLimitError {
  return refusal(wait, `no room for another key (maxKeys ${maxKeys})`);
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
