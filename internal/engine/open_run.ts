import { ATTEMPT, type Attempt, CONTINUATION } from "./attempt.ts";
import * as is from "../check.ts";
import { now } from "../time/clock.ts";
import { forOlderCopy } from "./older_copy.ts";
import { always, type Caller, type Exit, type Key, type Run, Scope } from "./scope.ts";
import { nestedSettings, type Settings } from "./settings.ts";
import { type AbortSource, AbortToken, relay, sourceOf } from "../abort.ts";
import type { Context, RunOptions, Task } from "../types.ts";

/** Run options, which may be a context or a copy of one. */
export type OptionsOrContext = RunOptions & Partial<Context> & { readonly [ATTEMPT]?: Attempt };

/** Makes a run that is opened within a user's policy part of the run that called the policy. */
export type ContinueRun = (opened: Scope, outer: Attempt) => Scope;

export const RUN_RULES: is.Rules<RunOptions & Context> = {
  signal: is.signal,
  key: is.string,
  metadata: is.object,
  timeout: is.duration,
  maxRetries: is.limit(0),
  once: is.boolean,
  skipWaits: is.boolean,
  priority: is.oneOf("high", "normal", "low"),
  cost: is.amount,
  retryCount: is.limit(0),
  lastError: is.anything,
  elapsed: is.duration,
  remaining: is.duration,
};

const NO_SETTINGS: Settings = nestedSettings({});

/** Provides the outermost exit of each run that is nested directly in this one. */
export const NESTED_EXIT: Key<Exit> = Symbol.for("sentinel.nestedExit");

/** Checks a run's arguments, and makes the scope that it starts in. */
export function openScope(
  task: Task<unknown>,
  options: OptionsOrContext | undefined,
  rules: Readonly<Record<string, is.Rule>> = RUN_RULES,
): Scope {
  if (typeof task !== "function") is.check("run task", "task", task, is.func);
  const policyCall = (task as { [CONTINUATION]?: Attempt })[CONTINUATION];
  if (options === undefined) {
    if (policyCall === undefined) {
      return new Scope(forOlderCopy(task), NO_SETTINGS, newRun(undefined));
    }
    options = {};
  }
  const context = options?.[ATTEMPT];
  const isContext = context !== undefined && Object.getPrototypeOf(options) !== Object.prototype;
  if (!isContext) is.checkGiven("run task", options, rules);
  const source = abortSourceOf(options);
  // Only an attempt whose abort the run follows bounds it by its deadline.
  const followed = source === context ? context : attemptOf(options.signal);
  const settings = nestedSettings(options, context?.scope.settings, followed?.scope.settings);
  // The scope behind a context of version 0.1 has no `run`.
  const parent = followed ?? context;
  const isNested = parent?.scope.run !== undefined;
  const scope = new Scope(
    forOlderCopy(task, context?.scope.settings),
    settings,
    newRun(isNested ? parent : undefined),
    source,
  );

  const outer = context?.scope.settings.continueRun ? context : policyCall;
  if (outer !== undefined) return (outer.scope.settings.continueRun as ContinueRun)(scope, outer);
  if (!isNested) return scope;
  if (followed && !followed.hasEnded) scope.deadline = followed.scope.deadline;
  const exit = parent.scope.find(NESTED_EXIT);
  return exit ? scope.defer(exit) : scope;
}

function newRun(parent: Caller | undefined): Run {
  return { start: now(), parent, rank: undefined, committed: undefined };
}

/** What cancels a run with these options. A context's signal is not made just to listen to it. */
export function abortSourceOf(options: OptionsOrContext): AbortSource | undefined {
  const attempt = options[ATTEMPT];
  if (attempt !== undefined && !Object.hasOwn(options, "signal")) return attempt;
  const { signal } = options;
  if (!signal) return attempt;
  return attemptOf(signal) ?? sourceOf(signal);
}

function attemptOf(signal: AbortSignal | undefined): Attempt | undefined {
  return (signal as OptionsOrContext | undefined)?.[ATTEMPT];
}

/** A scope that also aborts with `other`. With `ownToken` its source is a new token in any case. */
export function alsoAbortedBy(scope: Scope, other?: AbortSource, ownToken = false): Scope {
  if (!ownToken && (other === undefined || other === scope.source)) return scope;
  const both = new AbortToken();
  const links = [relay(scope.source, both), relay(other, both)];
  return scope.fork(both).defer(always(() => links.forEach((link) => link?.unlink())));
}
