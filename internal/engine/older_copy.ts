// A copy of version 0.1 in the same process has the same keys, but scopes of another shape. So each
// runs the other's policies as a user's, and takes only an abort and options from its contexts.

import type { Context, Task } from "../types.ts";
import { ATTEMPT } from "./attempt.ts";

/** Marks the task that 0.1 gives to a policy that isn't its own, as `crossing` does the settings. */
const OLDER_CONTINUATION = Symbol.for("sentinel.rest");

/** 0.1 would go on in the scope behind a context, so the rest of its chain gets one without. */
export function forOlderCopy(task: Task<unknown>, outer?: object): Task<unknown> {
  if (!(OLDER_CONTINUATION in task || (outer as { crossing?: object })?.crossing)) return task;
  return (context) => task({ ...context, signal: context.signal, [ATTEMPT]: undefined } as Context);
}
