import { ATTEMPT } from "./attempt.ts";
import { now } from "../time/clock.ts";
import type { OptionsOrContext } from "./open_run.ts";
import type { Context } from "../types.ts";

/**
 * For a task that must wait before its work can begin. The wait is no part of the attempt's latency,
 * and the attempt's timeout starts afresh after it; a timeout of the whole run goes on.
 * @returns The function that ends the pause.
 */
export function pause(context: Context): () => void {
  const attempt = (context as OptionsOrContext)[ATTEMPT]!;
  const { scope } = attempt;
  const start = now();
  scope.report({ type: "pause", isAttempt: true });
  return () => {
    if (attempt.aborted) return;
    const ms = now() - start;
    scope.stopwatches?.forEach((stopwatch) => stopwatch.skip(ms));
    scope.report({ type: "resume", ms });
  };
}
