import { callTask } from "./_attempt.ts";
import { rejected } from "./_rejected.ts";
import { openScope } from "./_run_options.ts";
import type { Step } from "./_scope.ts";
import type { fallbackType, Policy, RunOptions, Task } from "./types.ts";

/**
 * Keys the method by which a policy puts itself around the next step.
 * @internal
 */
export const around: unique symbol = Symbol("around");

/**
 * Keys a flag on the policies that take a run's own `timeout`.
 * @internal
 */
export const takesTimeout: unique symbol = Symbol("takesTimeout");

/**
 * The base of Sentinel's own policies. Each says only what it does around the next step; checking
 * options, making contexts and abandoning tasks are done once, at the two ends of the chain.
 * @internal
 */
export abstract class Layer<F = never> implements Policy<F> {
  /** @internal */
  declare readonly [fallbackType]?: readonly [F];
  #step: Step | undefined;

  /**
   * Builds this policy's step, once for each chain that it is part of.
   * @param timedWithin Whether a policy further in takes the run's own `timeout`.
   * @internal
   */
  abstract [around](next: Step, timedWithin?: boolean): Step;

  /** Runs the task under this policy. It never throws synchronously. */
  run<T>(task: Task<T>, options?: RunOptions): Promise<T | F> {
    try {
      return openScope(task, options).proceed(this.#step ??= this[around](callTask)) as Promise<T>;
    } catch (error) {
      return rejected(error);
    }
  }
}
