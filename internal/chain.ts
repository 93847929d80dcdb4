import { ATTEMPT, attempt, type AttemptContext } from "./attempt.ts";
import { around, Layer, type Overrides, takenBy } from "./layer.ts";
import { abortSourceOf, type Given } from "./run_options.ts";
import type { Scope, Step } from "./scope.ts";
import { relay, Token } from "./token.ts";
import type { Context, Policy } from "./types.ts";

/** Nests policies, outermost first, around a last step. */
export function chain(
  policies: readonly Policy<unknown>[],
  last: Step,
  within: Overrides = [],
): Step {
  return policies.reduceRight((next: Step, policy) => {
    const step = isOurs(policy) ? policy[around](next, within) : adapt(policy, next);
    within = [...within, ...takenBy(policy)];
    return step;
  }, last);
}

/** A subclass or a spy that replaces `run` must be called through it, like any user's policy. */
function isOurs(policy: Policy<unknown>): policy is Layer<unknown> {
  if (!(policy instanceof Layer)) return false;
  let holder: object = policy;
  while (!Object.hasOwn(holder, "run")) holder = Object.getPrototypeOf(holder);
  return Object.hasOwn(holder, around) || holder === Layer.prototype;
}

/** A user's policy is run as a task is, so that it can't throw synchronously or outstay an abort. */
function adapt(policy: Policy<unknown>, next: Step): Step {
  return (scope) =>
    attempt(scope, (own) => {
      (own as AttemptContext)[ATTEMPT].isPolicy = true;
      const { timeout, maxRetries, once, skipWaits } = scope.settings;
      const options = Object.assign(own, { timeout, maxRetries, once, skipWaits });
      return policy.run((given) => resume(scope, own, given ?? own, next), options);
    });
}

/** Goes on inwards from `scope` with the context that a policy gave in answer to `own`. */
export function resume(scope: Scope, own: Context, given: Given, next: Step): Promise<unknown> {
  const source = abortSourceOf(own);
  const inner = scope.fork(source);
  const theirs = given[ATTEMPT]?.scope;
  inner.retryCount = given.retryCount ?? scope.retryCount;
  inner.lastError = given.lastError ?? scope.lastError;
  inner.budget = theirs?.budget ?? scope.budget;
  if (theirs !== undefined) inner.endAs(theirs);
  if (given === own) return inner.proceed(next);

  const { key = scope.settings.key, metadata = scope.settings.metadata } = given;
  const once = scope.settings.once || given.once || theirs?.settings.once;
  const skipWaits = scope.settings.skipWaits || given.skipWaits || theirs?.settings.skipWaits;
  inner.settings = { ...scope.settings, key, metadata, once, skipWaits };
  // The policy's signal may or may not follow ours, so the task follows both.
  const both = inner.source = new Token();
  const links = [relay(source, both), relay(abortSourceOf(given), both)];
  return inner.proceed(next).finally(() => links.forEach((link) => link?.unlink()));
}
