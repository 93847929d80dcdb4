import type { Policy } from "../types.ts";
import { around, type Layer, runsSteps } from "./layer.ts";
import { type Overrides, takenBy } from "./overrides.ts";
import type { Step } from "./scope.ts";
import { acrossUserPolicy } from "./user_policy.ts";

/** Nests policies, outermost first, around a last step, which can take the overrides `inner`. */
export function chain(
  policies: readonly Policy<unknown>[],
  last: Step,
  inner: Overrides = [],
): Step {
  return policies.reduceRight((next: Step, policy) => {
    const step = isOurs(policy)
      ? policy[around](next, inner)
      : acrossUserPolicy(policy, next, inner);
    inner = [...inner, ...takenBy(policy)];
    return step;
  }, last);
}

/** A subclass or a spy that replaces `run` must be called through it, like any user's policy. */
function isOurs(policy: Policy<unknown>): policy is Layer<unknown> {
  let holder: object | null = policy;
  while (holder && !Object.hasOwn(holder, "run")) holder = Object.getPrototypeOf(holder);
  return holder !== null && Object.hasOwn(holder, runsSteps);
}
