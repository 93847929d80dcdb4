// Runs whose task begins to deliver before it ends: a stream at its first item, a response at its
// headers. Such a task commits, and settles only when it has delivered everything.

import { ATTEMPT, callTask, READ_OWN_VALUE } from "../engine/attempt.ts";
import { chain } from "../engine/chain.ts";
import { rejected } from "../platform/rejected.ts";
import { alsoAbortedBy, openScope, type OptionsOrContext } from "../engine/open_run.ts";
import type { Step } from "../engine/scope.ts";
import { SETTLED_OUTSIDE } from "../engine/user_policy.ts";
import type { AbortSource } from "../abort.ts";
import type { Context, Policy, RunOptions, Task } from "../types.ts";

const steps = new WeakMap<Policy<unknown>, Step>();

/** As `policy.run`, for a task that commits. Its context is Sentinel's own, and no cache shares it. */
export function runStreaming<T, F>(
  policy: Policy<F>,
  task: Task<T>,
  options?: RunOptions,
  canceller?: AbortSource,
  readOwnValue?: (value: unknown, context: Context) => unknown,
): Promise<T | F> {
  try {
    let step = steps.get(policy);
    if (step === undefined) steps.set(policy, step = chain([policy], callTask));
    const scope = alsoAbortedBy(openScope(task, options), canceller).with({ isStream: true });
    if (readOwnValue !== undefined) scope.provide(READ_OWN_VALUE, readOwnValue);
    return scope.proceed(step) as Promise<T>;
  } catch (error) {
    return rejected(error);
  }
}

/**
 * No retry, hedge or fallback follows this attempt, its timeout is over and its latency is taken. It
 * keeps its permits, and its outcome is still to come. An attempt can't commit once it is aborted,
 * another has committed, or a user's policy has settled without it. With `isFailure`, what it
 * delivers is an error response, which is no sign of health.
 */
export function commit(context: Context, isFailure = false): boolean {
  const attempt = (context as OptionsOrContext)[ATTEMPT];
  if (attempt === undefined || attempt.aborted) return false;
  const { scope } = attempt;
  if (scope.run.committed !== undefined) return scope.run.committed === attempt;
  if (scope.find(SETTLED_OUTSIDE) !== undefined) return false;
  scope.run.committed = attempt;
  scope.stopwatches?.forEach((stopwatch) => stopwatch.stop());
  scope.report({ type: "commit", isAttempt: true, isFailure });
  return true;
}
