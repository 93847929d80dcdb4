import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { jitter } from "../../internal/time/jitter.ts";
import { afterWait, type Exit, type Step } from "../../internal/engine/scope.ts";
import { Slots } from "../../internal/queue/slots.ts";
import { retryAfterOf } from "../../internal/errors/tags.ts";
import { outcomeOf } from "../../internal/call/outcome.ts";
import { sleep } from "../../internal/time/timer.ts";
import { pastDeadline } from "./refusals.ts";

/** Options for {@linkcode Pacer}. */
export interface PacerOptions {
  /** The shortest gap from the end of one call to the start of the next, in ms, and the first. */
  readonly minWait: number;
  /**
   * The longest gap, in ms.
   * @default {60_000} or `minWait` if that is more
   */
  readonly maxWait?: number | undefined;
  /**
   * What a success multiplies the gap by.
   * @default {0.5}
   */
  readonly onSuccess?: number | undefined;
  /**
   * What a failure multiplies the gap by.
   * @default {1.5}
   */
  readonly onFailure?: number | undefined;
  /**
   * The fraction by which each gap varies at random, within the two bounds.
   * @default {0.3}
   */
  readonly jitter?: number | undefined;
}

const MAX_WAIT = 60_000;

const RULES: is.Rules<PacerOptions> = {
  minWait: is.required(is.finiteDuration),
  maxWait: is.finiteDuration,
  onSuccess: is.fraction,
  onFailure: is.factor,
  jitter: is.fraction,
};

/**
 * Runs one call at a time, in order, with a gap that grows after a failure and shrinks after a
 * success. One call's `retryAfterMs` holds all of them back, for at most a minute or `maxWait`.
 *
 * ```ts
 * import { Pacer } from "@sentinel-ts/sentinel/circuit";
 *
 * const pacer = new Pacer({ minWait: 5, maxWait: 10_000 });
 * const pages = await Promise.all([1, 2, 3].map((page) => pacer.run(() => `page ${page}`)));
 * ```
 */
export class Pacer extends Layer {
  readonly #settings: Record<keyof PacerOptions, number>;
  readonly #turn = new Slots(1);
  #gap: number;
  #notBefore = 0;

  /**
   * Makes a pacer whose first call starts at once.
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: PacerOptions) {
    super();
    is.checkOptions("create Pacer", options, RULES);
    const { minWait, onSuccess = 0.5, onFailure = 1.5, jitter = 0.3 } = options;
    const { maxWait = Math.max(MAX_WAIT, minWait) } = options;
    is.check("create Pacer", "maxWait", maxWait, is.atLeast("minWait", minWait));
    this.#settings = { minWait, maxWait, onSuccess, onFailure, jitter };
    this.#gap = minWait;
  }

  /** The gap now, in ms, before jitter. */
  get gap(): number {
    return this.#gap;
  }

  /** The gap in ms, and how many calls are waiting behind the one whose turn it is. */
  snapshot(): { gap: number; pending: number } {
    return { gap: this.#gap, pending: this.#turn.queue.size };
  }

  /** @internal */
  override [around](next: Step): Step {
    const { onSuccess, onFailure } = this.#settings;
    const exit: Exit = {
      succeeded: () => this.#rest(this.#gap * onSuccess),
      failed: (scope, error) => {
        const outcome = outcomeOf(scope, error);
        if (outcome === "success") this.#rest(this.#gap * onSuccess);
        else if (outcome !== "failure") this.#rest(this.#gap);
        // A gap of 0 would never grow.
        else this.#rest(Math.max(this.#gap, 1) * onFailure, retryAfterOf(error));
      },
    };
    const afterGap: Step = (scope) => {
      const left = this.#notBefore - now();
      if (left <= 0) return next(scope.defer(exit));
      const timeout = pastDeadline(scope, left);
      if (timeout !== undefined) return scope.fail(timeout);
      return afterWait(scope, sleep(left, scope.source), () => scope.proceed(afterGap));
    };
    return this.#turn.around(afterGap);
  }

  #rest(gap: number, asked = 0): void {
    const { minWait, maxWait, jitter: fraction } = this.#settings;
    const bounded = (ms: number) => Math.min(Math.max(ms, minWait), maxWait);
    this.#gap = bounded(gap);
    // A server that asks for years, as with an epoch time in Retry-After, mustn't hang every call.
    const heldFor = Math.min(asked, Math.max(maxWait, MAX_WAIT));
    this.#notBefore = now() + Math.max(bounded(jitter(this.#gap, fraction)), heldFor);
  }
}
