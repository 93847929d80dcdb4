import { Attempt } from "../internal/engine/attempt.ts";
import { guard } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { around, Layer } from "../internal/engine/layer.ts";
import { afterWait, type Scope, type Step } from "../internal/engine/scope.ts";
import { sleep } from "../internal/time/timer.ts";
import type { Context } from "../internal/types.ts";

/** Options for {@linkcode Chaos}. */
export interface ChaosOptions {
  /** The share of calls that it disturbs, from 0 to 1. */
  readonly rate: number;
  /**
   * What those calls fail with, in place of the task, or a function that makes it. Without
   * `latency` the default is a plain `Error`; with it, the calls don't fail.
   */
  readonly error?: object | ((context: Context) => unknown) | undefined;
  /** How long those calls are held up, in ms, before they go on or fail. */
  readonly latency?: number | undefined;
  /**
   * Whether it does anything. A function is asked for each call.
   * @default {true}
   */
  readonly enabled?: boolean | (() => boolean) | undefined;
}

const RULES: is.Rules<ChaosOptions> = {
  rate: is.required(is.fraction),
  error: is.either({ ...is.object, must: "an error" }, is.func),
  latency: is.duration,
  enabled: is.either(is.boolean, is.func),
};

/**
 * Fails or delays a share of calls, to try what the policies around it make of that.
 *
 * ```ts
 * import { Chaos, compose, Fallback } from "@sentinel-ts/sentinel/policy";
 *
 * const policy = compose(new Fallback(() => "guest"), new Chaos({ rate: 0.5 }));
 * console.log(await policy.run(() => "admin")); // one or the other
 * ```
 */
export class Chaos extends Layer {
  readonly #rate: number;
  readonly #latency: number;
  readonly #makeError: ((context: Context) => unknown) | undefined;
  readonly #isEnabled: () => boolean;
  #calls = 0;
  #injected = 0;

  /**
   * Makes the policy. Put it innermost, where it stands for the service.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(options: ChaosOptions) {
    super();
    is.checkOptions("create Chaos", options, RULES);
    const { rate, latency, enabled = true } = options;
    const { error = latency === undefined ? injectedError : undefined } = options;
    this.#rate = rate;
    this.#latency = latency ?? 0;
    this.#makeError = typeof error === "object" ? () => error : error;
    this.#isEnabled = typeof enabled === "function" ? guard(enabled, false) : () => enabled;
  }

  /** How many calls came to it, and how many of them it disturbed. */
  snapshot(): { calls: number; injected: number } {
    return { calls: this.#calls, injected: this.#injected };
  }

  /** @internal */
  override [around](next: Step): Step {
    const makeError = this.#makeError;
    // It fails as a task would, so that the policies around it can't tell the difference.
    const then: Step = makeError === undefined
      ? next
      : (scope) =>
        new Attempt(scope).call(async (context) => {
          throw await makeError(context);
        }, true);
    return (scope, time) => {
      this.#calls++;
      if (!this.#isEnabled() || Math.random() >= this.#rate) return next(scope, time);
      this.#injected++;
      return this.#latency === 0 ? then(scope) : this.#delay(scope, then);
    };
  }

  #delay(scope: Scope, then: Step): Promise<unknown> {
    // The delay is part of the call to the hedges, breakers and limiters that time it.
    scope.stopwatches?.forEach((stopwatch) => stopwatch.start());
    return afterWait(scope, sleep(this.#latency, scope.source), () => scope.proceed(then));
  }
}

function injectedError(): Error {
  return new Error("Failed on purpose, by Chaos");
}
