import { ATTEMPT } from "../../internal/engine/attempt.ts";
import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { leased } from "../../internal/workerd_leases.ts";
import { openScope, RUN_RULES } from "../../internal/engine/open_run.ts";
import type { Scope } from "../../internal/engine/scope.ts";

/** One place in a semaphore. `using` releases it; releasing twice is harmless. */
export interface Permit {
  /** Gives the place back. */
  release(): void;
  /** The same as `release`. */
  [Symbol.dispose](): void;
}

/** Options for waiting for a {@linkcode Permit}. A task's context will do. */
export interface AcquireOptions {
  /** Leaves the queue, and rejects with `signal.reason`. */
  readonly signal?: AbortSignal | undefined;
}

export function permit(giveBack: () => void): Permit {
  let held = true;
  const release = leased(() => {
    if (!held) return;
    held = false;
    giveBack();
  });
  return { release, [Symbol.dispose]: release };
}

/** Checks the options of `acquire`, and gives the scope that it waits in. Throws if that is aborted. */
export function openAcquire(options: AcquireOptions): Scope {
  const isContext = is.isObject(options) && ATTEMPT in options;
  is.checkGiven("acquire permit", options, isContext ? RUN_RULES : { signal: is.signal });
  const scope = openScope(ignore, options).expireLateDeadlines();
  if (scope.aborted) throw scope.reason;
  return scope;
}

/** The permit of a caller that has waited for it, unless its deadline has passed meanwhile. */
export function permitAfterWait(scope: Scope, giveBack: () => void): Permit {
  if (!scope.expireLateDeadlines().aborted) return permit(giveBack);
  giveBack();
  throw scope.reason;
}
