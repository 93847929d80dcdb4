// A run's `timeout` and `maxRetries` replace the setting of one policy each:
//
// - `timeout` that of the innermost timeout;
// - `maxRetries` that of the outermost policy that retries, which passes on 0.
//
// A chain is built from the inside, so each policy is told what those within it take. Only a user's
// policy can hide a timeout, and then the one further out gives the override up when it is found.

import type { Policy } from "../types.ts";
import type { Key, Scope, Step } from "./scope.ts";
import type { Settings } from "./settings.ts";

/**
 * The run options that replace a setting.
 * @internal
 */
export type Overrides = readonly ("timeout" | "maxRetries")[];

/**
 * Keys the overrides that a policy can take.
 * @internal
 */
export const takes: unique symbol = Symbol.for("sentinel.takes");

export function takenBy(policy: Policy<unknown>): Overrides {
  return Reflect.get(policy, takes) ?? [];
}

/** A deadline that has taken a run's `timeout`. */
export interface TimeoutTaker {
  readonly ms: number;
  /** Goes back to its own length. */
  release(): void;
}

export const TIMEOUT_TAKER: Key<TimeoutTaker> = Symbol.for("sentinel.timeoutTaker");

/** The deadline further out that is timing this run by its `timeout`, if there is one. */
export function timeoutTakerOf(scope: Scope): TimeoutTaker | undefined {
  const taker = scope.find(TIMEOUT_TAKER);
  return taker?.ms === scope.settings.timeout ? taker : undefined;
}

/** Puts `steps` around `next`, and keeps the overrides from them but not from `next`. */
export function hidingOverrides(steps: (next: Step) => Step, next: Step): Step {
  const HIDDEN: Key<Settings> = Symbol();
  const hidden = steps((scope, time) => {
    const overrides = scope.find(HIDDEN);
    return next(overrides ? scope.with(overrides) : scope, time);
  });
  return (scope, time) => {
    const { timeout, maxRetries } = scope.settings;
    if (timeout === undefined && maxRetries === undefined) return hidden(scope, time);
    const without = scope.with({ timeout: undefined, maxRetries: undefined });
    return hidden(without.provide(HIDDEN, { timeout, maxRetries }), time);
  };
}
