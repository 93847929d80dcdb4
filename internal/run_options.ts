import { ATTEMPT, type Attempt, AttemptContext } from "./attempt.ts";
import * as is from "./check.ts";
import { Scope, type Settings } from "./scope.ts";
import { type AbortSource, sourceOf } from "./token.ts";
import type { Context, RunOptions, Task } from "./types.ts";

/** Run options, which may be a context or a copy of one. */
export type Given = RunOptions & Partial<Context> & { readonly [ATTEMPT]?: Attempt };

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
  retryCount: is.wholeNumber(0),
  lastError: is.anything,
};

const NO_SETTINGS: Settings = settingsOf({});

/** Checks a run's arguments, and makes the scope that it starts in. */
export function openScope(
  task: Task<unknown>,
  options: Given | undefined,
  rules: Readonly<Record<string, is.Rule>> = RUN_RULES,
): Scope {
  if (typeof task !== "function") is.check("run task", "task", task, is.func);
  if (options === undefined) return new Scope(task, NO_SETTINGS, undefined);
  if (!(options instanceof AttemptContext)) is.checkGiven("run task", options, rules);
  const scope = new Scope(task, settingsOf(options), abortSourceOf(options));
  scope.retryCount = options.retryCount ?? 0;
  scope.lastError = options.lastError;
  const outer = options[ATTEMPT];
  if (outer?.isPolicy) scope.endAs(outer.scope);
  return scope;
}

function settingsOf(options: Given): Settings {
  const outer = options[ATTEMPT]?.scope.settings;
  return {
    key: options.key,
    metadata: options.metadata,
    timeout: options.timeout,
    maxRetries: options.maxRetries,
    once: options.once ?? outer?.once,
    skipWaits: options.skipWaits ?? outer?.skipWaits,
    priority: options.priority ?? outer?.priority,
    cost: options.cost,
  };
}

/** What cancels a run with these options. A context's signal is not made just to listen to it. */
export function abortSourceOf(options: Given): AbortSource | undefined {
  if (options instanceof AttemptContext) return options[ATTEMPT];
  return sourceOf(options.signal) ?? options[ATTEMPT];
}

/** For the policies inside the one that takes a run's `maxRetries`, whose retries would multiply it. */
export function withoutRetries(scope: Scope): Scope {
  if (!scope.settings.maxRetries) return scope;
  const inner = scope.fork();
  inner.settings = { ...scope.settings, maxRetries: 0 };
  return inner;
}

export function hasOverrides({ timeout, maxRetries }: Settings): boolean {
  return timeout !== undefined || maxRetries !== undefined;
}
