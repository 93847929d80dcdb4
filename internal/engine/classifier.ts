import { relay } from "../abort.ts";
import { isObject } from "../check.ts";
import { TimeoutError } from "../errors/classes.ts";
import { around, Layer } from "./layer.ts";
import { always, type Exit, type Scope, type Step } from "./scope.ts";

const CLASSIFIER = Symbol.for("sentinel.classifier");

/** Has the classifiers further out tag the error now, for a policy that may stand inside them. */
export function classify(scope: Scope, error: unknown): void {
  for (let { frame } = scope; frame; frame = frame.outer) {
    if (frame.exit.key === CLASSIFIER) frame.exit.failed!(scope, error);
  }
}

/** A policy that explains a client's errors to the policies around it, by tagging them. */
export class Classifier extends Layer {
  readonly #exit: Exit;
  readonly #tagTimeout: ((error: TimeoutError) => void) | undefined;

  /** @param tagTimeout Is given the error of a timeout further out that cuts a call short. */
  constructor(tag: (error: object) => void, tagTimeout?: (error: TimeoutError) => void) {
    super();
    this.#tagTimeout = tagTimeout;
    this.#exit = {
      key: CLASSIFIER,
      failed(scope, error) {
        // An abort's reason belongs to whoever aborted.
        if (isObject(error) && !scope.aborted) tag(error);
      },
    };
  }

  override [around](next: Step): Step {
    const tagTimeout = this.#tagTimeout;
    if (tagTimeout === undefined) return (scope, time) => next(scope.defer(this.#exit), time);
    // At the abort, since a run around this one may retry before this one has taken its exits.
    const abort = (reason: unknown) => void (reason instanceof TimeoutError && tagTimeout(reason));
    return (scope, time) => {
      const link = relay(scope.source, { abort });
      return next(scope.defer(always(() => link?.unlink())).defer(this.#exit), time);
    };
  }
}
