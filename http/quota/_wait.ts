import { ATTEMPT } from "../../internal/engine/attempt.ts";
import type { OptionsOrContext } from "../../internal/engine/open_run.ts";
import { waitBeforeCall } from "../../internal/call/pause.ts";
import { now } from "../../internal/time/clock.ts";
import type { Context } from "../../internal/types.ts";
import { DEFAULT_MAX_RETRY_AFTER, MAX_RETRY_AFTER } from "../../retry/retry_loop.ts";
import type { Quotas } from "./_origins.ts";

/**
 * Sends a request when its quota has room, and learns from the answer. The wait is within the
 * attempt, since only there is the URL known, and a call may have queued since before the quota ran out.
 * It sends nothing if `movesOn`, told of the wait, finds the call another endpoint.
 */
export async function withinQuota(
  quotas: Quotas,
  url: URL,
  context: Context,
  send: () => Promise<Response>,
  movesOn: (ms: number) => boolean,
): Promise<Response | undefined> {
  const quota = quotas.expected(url);
  const free = quota.take();
  if (free === undefined && movesOn(quota.nextAt - now())) return undefined;
  const turn = free ?? await waitBeforeCall(context, (source) => {
    const { scope } = (context as OptionsOrContext)[ATTEMPT]!;
    const longest = scope.find(MAX_RETRY_AFTER) ?? DEFAULT_MAX_RETRY_AFTER;
    return quota.wait(Math.min(longest, context.remaining ?? Infinity), source);
  });
  let remaining: number | undefined;
  try {
    const response = await send();
    const from = response.redirected && URL.canParse(response.url) ? new URL(response.url) : url;
    const named = quotas.answeredBy(from, response.headers);
    const left = named.learn(response, turn.at);
    if (named === quota) remaining = left;
    return response;
  } finally {
    quota.answered(turn, remaining);
  }
}
