import { ATTEMPT, type Attempt } from "./attempt.ts";
import * as is from "../check.ts";
import { now } from "../time/clock.ts";
import { always, Scope, type Settings } from "./scope.ts";
import { type AbortSource, AbortToken, relay, sourceOf } from "../abort.ts";
import type { Context, RunOptions, Task } from "../types.ts";

/** Run options, which may be a context or a copy of one. */
export type OptionsOrContext = RunOptions & Partial<Context> & { readonly [ATTEMPT]?: Attempt };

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

const NO_SETTINGS: Settings = settingsOf({});

/** Checks a run's arguments, and makes the scope that it starts in. */
export function openScope(
  task: Task<unknown>,
  options: OptionsOrContext | undefined,
  rules: Readonly<Record<string, is.Rule>> = RUN_RULES,
): Scope {
  if (typeof task !== "function") is.check("run task", "task", task, is.func);
  if (options === undefined) return new Scope(task, NO_SETTINGS, now());
  const outer = options?.[ATTEMPT];
  const isContext = outer !== undefined && Object.getPrototypeOf(options) !== Object.prototype;
  if (!isContext) is.checkGiven("run task", options, rules);
  const source = abortSourceOf(options);
  const settings = settingsOf(options, outer?.scope, source === outer);
  const scope = new Scope(task, settings, now(), source);
  return outer?.scope.settings.crossing?.join(scope, outer) ?? scope;
}

function settingsOf(options: OptionsOrContext, outer?: Scope, followsOuter?: boolean): Settings {
  const inherited = outer?.settings;
  return {
    key: options.key,
    metadata: options.metadata,
    timeout: options.timeout,
    maxRetries: options.maxRetries,
    once: options.once ?? inherited?.once,
    skipWaits: options.skipWaits ?? inherited?.skipWaits,
    priority: options.priority ?? inherited?.priority,
    cost: options.cost,
    retryCount: options.retryCount,
    lastError: options.lastError,
    enclosing: followsOuter ? outer?.deadline?.enclose(outer) ?? inherited?.enclosing : undefined,
  };
}

/** What cancels a run with these options. A context's signal is not made just to listen to it. */
export function abortSourceOf(options: OptionsOrContext): AbortSource | undefined {
  const attempt = options[ATTEMPT];
  if (attempt !== undefined && !Object.hasOwn(options, "signal")) return attempt;
  return sourceOf(options.signal) ?? attempt;
}

/** A scope that also aborts with `other`. With `ownToken` its source is a new token in any case. */
export function alsoAbortedBy(scope: Scope, other?: AbortSource, ownToken = false): Scope {
  if (!ownToken && (other === undefined || other === scope.source)) return scope;
  const both = new AbortToken();
  const links = [relay(scope.source, both), relay(other, both)];
  return scope.fork(both).defer(always(() => links.forEach((link) => link?.unlink())));
}
