import { ATTEMPT } from "../../internal/engine/attempt.ts";
import * as is from "../../internal/check.ts";
import { leased } from "../../internal/workerd_leases.ts";
import { abortSourceOf, RUN_RULES } from "../../internal/engine/open_run.ts";
import type { AbortSource } from "../../internal/abort.ts";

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

/** Checks the options of `acquire`, and throws if their signal has aborted. */
export function readAcquire(options: AcquireOptions): AbortSource | undefined {
  const isContext = is.isObject(options) && ATTEMPT in options;
  is.checkGiven("acquire permit", options, isContext ? RUN_RULES : { signal: is.signal });
  const source = abortSourceOf(options);
  if (source?.aborted) throw source.reason;
  return source;
}
