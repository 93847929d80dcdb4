import type { AbortSource } from "../abort.ts";
import { now } from "../time/clock.ts";
import type { Context } from "../types.ts";
import { ATTEMPT } from "../engine/attempt.ts";
import type { OptionsOrContext } from "../engine/open_run.ts";

/**
 * For a task that must wait before its work can begin, which is then a wait like any policy's. It is
 * no part of the call's latency, a shutdown ends it, and the attempt's timeout and a hedge's delay
 * start afresh after it. A timeout of the whole run goes on. `wait` must end when its source aborts.
 */
export async function waitBeforeCall<T>(
  context: Context,
  wait: (source: AbortSource) => Promise<T>,
): Promise<T> {
  const attempt = (context as OptionsOrContext)[ATTEMPT]!;
  const { scope } = attempt;
  const start = now();
  scope.report({ type: "pause", isAttempt: true });
  try {
    return await wait(attempt);
  } finally {
    if (!scope.expireLateDeadlines().aborted) {
      const ms = now() - start;
      scope.stopwatches?.forEach((stopwatch) => stopwatch.skip(ms));
      scope.report({ type: "resume", ms });
    }
  }
}
