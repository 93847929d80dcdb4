import { ATTEMPT } from "../../internal/engine/attempt.ts";
import type { OptionsOrContext } from "../../internal/engine/open_run.ts";
import { waitBeforeCall } from "../../internal/engine/pause.ts";
import type { Context } from "../../internal/types.ts";
import { DEFAULT_MAX_RETRY_AFTER, MAX_RETRY_AFTER } from "../../retry/retry_loop.ts";
import type { Quotas } from "./_origins.ts";

/**
 * Sends a request when its quota has room, and learns from the answer. The wait is within the
 * attempt, since only there is the URL known, and a call may have queued since before the quota ran out.
 */
export async function withinQuota(
  quotas: Quotas,
  url: URL,
  context: Context,
  send: () => Promise<Response>,
): Promise<Response> {
  const quota = quotas.expected(url);
  const turn = quota.take() ?? await waitBeforeCall(context, (source) => {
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
