import * as is from "../../internal/check.ts";
import type { ControlPhase } from "../../internal/errors/classes.ts";

/** Asked before a run's first attempt and before each retry. It returns true to stop the run. */
export type Control = (phase: ControlPhase) => boolean;

/**
 * Stops runs and retries from the moment a signal aborts or a promise settles.
 *
 * ```ts
 * import { circuit, Observer } from "@sentinel-ts/sentinel";
 *
 * const draining = new AbortController();
 * const observer = new Observer({ control: circuit.whenClosed(draining.signal) });
 * ```
 */
export function whenClosed(done: AbortSignal | PromiseLike<unknown>): Control {
  is.check(
    "create control",
    "done",
    done,
    is.either(is.signal, is.withMethods("a promise", "then")),
  );
  if ("aborted" in done) return () => done.aborted;
  let closed = false;
  const close = () => closed = true;
  done.then(close, close);
  return () => closed;
}
