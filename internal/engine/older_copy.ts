// A copy of version 0.1 in the same process has the same keys, but scopes of another shape. So each
// runs the other's policies as a user's, and takes only an abort and options from its contexts.

import type { Context, Task } from "../types.ts";

/** Marks the task that 0.1 gives to a policy that isn't its own. */
const OLDER_CONTINUATION = Symbol.for("sentinel.rest");

export function isOlder(attempt: { readonly scope: object } | undefined): boolean {
  return attempt !== undefined && !("run" in attempt.scope);
}

/** 0.1 would go on in the scope behind a context, so the rest of its chain gets one without. */
export function forOlderCopy(
  task: Task<unknown>,
  outer?: { readonly scope: object },
): Task<unknown> {
  if (!(OLDER_CONTINUATION in task || (isOlder(outer) && isInOlderPolicy(outer!)))) return task;
  return ({ signal, retryCount, lastError, key, metadata }: Context) =>
    task({ signal, retryCount, lastError, key, metadata });
}

function isInOlderPolicy({ scope }: { readonly scope: object }): boolean {
  return (scope as { settings: { crossing?: unknown } }).settings.crossing !== undefined;
}
