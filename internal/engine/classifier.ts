import { isObject } from "../check.ts";
import { TimeoutError } from "../errors/classes.ts";
import { around, Layer } from "./layer.ts";
import type { Exit, Step } from "./scope.ts";

/** A policy that explains a client's errors to the policies around it, by tagging them. */
export class Classifier extends Layer {
  readonly #exit: Exit;

  /** @param tagTimeout Is given the error of a timeout further out that cuts a call short. */
  constructor(tag: (error: object) => void, tagTimeout?: (error: TimeoutError) => void) {
    super();
    this.#exit = {
      failed({ aborted, reason }, error) {
        // Any other reason for an abort belongs to whoever aborted.
        if (aborted && reason instanceof TimeoutError) tagTimeout?.(reason);
        else if (!aborted && isObject(error)) tag(error);
      },
    };
  }

  override [around](next: Step): Step {
    return (scope, time) => next(scope.defer(this.#exit), time);
  }
}
