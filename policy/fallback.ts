import { Attempt, withValueRead } from "../internal/engine/attempt.ts";
import { guard } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { around, Layer } from "../internal/engine/layer.ts";
import type { Overrides } from "../internal/engine/overrides.ts";
import type { Exit, Step } from "../internal/engine/scope.ts";
import type { Context } from "../internal/types.ts";
import { REPEATED } from "../retry/retry_loop.ts";

/** Options for {@linkcode Fallback}. */
export interface FallbackOptions {
  /**
   * Which errors to fall back on. If it throws, the run keeps its own error.
   * @default {all}
   */
  readonly when?: ((error: unknown) => boolean) | undefined;
}

const ANSWERED: Exit = { succeeded: (scope) => scope.report({ type: "fallback" }) };

/**
 * Turns a failure into a value, or by throwing into another error. A cancellation passes through.
 *
 * ```ts
 * import { Fallback } from "@sentinel-ts/sentinel/policy";
 *
 * const orEmpty = new Fallback(() => []);
 * console.log(await orEmpty.run(() => Promise.reject(new Error("down")))); // []
 * ```
 */
export class Fallback<F> extends Layer<F> {
  readonly #handler: (error: unknown, context: Context) => F | PromiseLike<F>;
  readonly #when: (error: unknown) => boolean;
  #calls = 0;
  #fallbacks = 0;

  /**
   * Calls `handler` once for a run that failed.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(
    handler: (error: unknown, context: Context) => F | PromiseLike<F>,
    options: FallbackOptions = {},
  ) {
    super();
    is.check("create Fallback", "handler", handler, is.func);
    is.checkOptions("create Fallback", options, { when: is.func });
    this.#handler = handler;
    this.#when = guard(options.when ?? (() => true), false);
  }

  /** How many runs came to it, and for how many of them the handler was called. */
  snapshot(): { calls: number; fallbacks: number } {
    return { calls: this.#calls, fallbacks: this.#fallbacks };
  }

  /** @internal */
  override [around](next: Step, inner: Overrides = []): Step {
    // A timeout that bounds all of the task's stream, having another or a retry inside, bounds ours too.
    const answered = inner.length > 0 ? { ...ANSWERED, ...REPEATED } : ANSWERED;
    const exit: Exit = {
      failed: (scope, error) => {
        if (scope.aborted || scope.run.committed || !this.#when(error)) return;
        this.#fallbacks++;
        const handle = withValueRead(scope, (context) => this.#handler(error, context));
        return scope.with({ lastError: error }).branch().defer(answered)
          .proceed((branch) => new Attempt(branch).call(handle, false));
      },
    };
    return (scope, time) => {
      this.#calls++;
      return next(scope.defer(exit), time);
    };
  }
}
