import * as is from "../internal/check.ts";
import { timed } from "../internal/engine/deadline.ts";
import { around, Layer } from "../internal/engine/layer.ts";
import { type Overrides, takes } from "../internal/engine/overrides.ts";
import type { Step } from "../internal/engine/scope.ts";
import type { Cancellation } from "../internal/types.ts";

/** Options for {@linkcode Timeout}. */
export interface TimeoutOptions {
  /**
   * Whether the run waits for a task whose signal was aborted.
   * @default {"abandon"} It doesn't.
   */
  readonly cancellation?: Cancellation | undefined;
}

export const TIMEOUT_RULES: is.Rules<TimeoutOptions> = {
  cancellation: is.oneOf("abandon", "cooperative"),
};

/**
 * Aborts the task's signal after a time, and fails the run with a `TimeoutError`.
 *
 * ```ts
 * import { Timeout } from "@sentinel-ts/sentinel/policy";
 *
 * const never = () => new Promise(() => {});
 * await new Timeout(10).run(never).catch((error) => console.log(error.name)); // TimeoutError
 * ```
 */
export class Timeout extends Layer {
  /** @internal */
  readonly [takes]: Overrides = ["timeout"];
  readonly #ms: number;
  readonly #cooperative: boolean;

  /**
   * Allows each run `ms` milliseconds. 0 is no limit.
   * @throws {TypeError | RangeError} For an unknown or invalid option.
   */
  constructor(ms: number, options: TimeoutOptions = {}) {
    super();
    is.check("create Timeout", "ms", ms, is.duration);
    is.checkOptions("create Timeout", options, TIMEOUT_RULES);
    this.#ms = ms;
    this.#cooperative = options.cancellation === "cooperative";
  }

  /** @internal */
  override [around](next: Step, inner: Overrides = []): Step {
    const overridable = !inner.includes("timeout");
    return timed({ ms: this.#ms, cooperative: this.#cooperative, overridable }, next);
  }
}
