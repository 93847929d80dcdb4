import type { AbortSource } from "../abort.ts";
import { callTask } from "./attempt.ts";
import { rejected } from "../platform/rejected.ts";
import { openScope } from "./open_run.ts";
import type { Overrides } from "./overrides.ts";
import type { Step } from "./scope.ts";
import type { fallbackType, Policy, RunOptions, Task } from "../types.ts";

/**
 * Keys the method by which a policy puts itself around the next step.
 * @internal
 */
export const around: unique symbol = Symbol.for("sentinel.around");

/**
 * Marks a class whose `run` does nothing that its steps don't, and whose steps take today's scopes.
 * @internal
 */
export const runsSteps: unique symbol = Symbol.for("sentinel.steps2");

/**
 * Keys the method by which a policy only counts a run that is refused before it gets there.
 * @internal
 */
export const counting: unique symbol = Symbol.for("sentinel.counting.2");

/** Puts the counters of a policy's observers, and none of its limits, around the next step. */
export function countedBy(policy: Policy<unknown>, next: Step): Step {
  const inner: readonly Policy<unknown>[] = Reflect.get(policy, parts) ?? [];
  const step = inner.reduceRight((step, part) => countedBy(part, step), next);
  return Reflect.get(policy, counting)?.call(policy, step) ?? step;
}

/**
 * Keys the policies that a composition is made of.
 * @internal
 */
export const parts: unique symbol = Symbol.for("sentinel.parts");

/**
 * Keys the source that aborts when a policy is shut down.
 * @internal
 */
export const shuttingDown: unique symbol = Symbol.for("sentinel.shuttingDown");

/** That source of a policy, and of each that it is made of. */
export function shutdownsOf(policy: Policy<unknown>): AbortSource[] {
  const inner: readonly Policy<unknown>[] = Reflect.get(policy, parts) ?? [];
  return inner.flatMap(shutdownsOf).concat(Reflect.get(policy, shuttingDown) ?? []);
}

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
   * @param inner The overrides that the policies further in can take.
   * @internal
   */
  abstract [around](next: Step, inner?: Overrides): Step;

  /** @internal */
  get [runsSteps](): true {
    return true;
  }

  /** Runs the task under this policy. It never throws synchronously. */
  run<T>(task: Task<T>, options?: RunOptions): Promise<T | F> {
    try {
      const scope = openScope(task, options);
      return scope.proceed(this.#step ??= this[around](callTask), scope.openedAt) as Promise<T>;
    } catch (error) {
      return rejected(error);
    }
  }
}
