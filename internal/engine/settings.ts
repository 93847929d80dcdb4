// A run's options, and how they pass from one run to another.

import type { AbortSource } from "../abort.ts";
import type { RunOptions } from "../types.ts";

/**
 * A run's options, and what else changes seldom enough to be copied when it does.
 * @internal
 */
export interface Settings extends Omit<RunOptions, "signal"> {
  readonly retryCount?: number | undefined;
  readonly lastError?: unknown;
  /** A key that says who calls or is called, and not what for, so that no cache may go by it. */
  readonly identityKey?: string | undefined;
  /** The token of the nearest hedge that this is part of. */
  readonly hedge?: AbortSource | undefined;
  readonly isStream?: boolean | undefined;
  /** Set within a user's policy, where a run that is opened is still this one: a `ContinueRun`. */
  readonly continueRun?: object | undefined;
}

type Writable = { -readonly [Name in keyof Settings]: Settings[Name] };

/** The only maker of settings: a spread would give them many shapes, and slow every step. */
export function copySettings(from: Settings): Writable {
  return {
    key: from.key,
    metadata: from.metadata,
    timeout: from.timeout,
    maxRetries: from.maxRetries,
    once: from.once,
    skipWaits: from.skipWaits,
    priority: from.priority,
    cost: from.cost,
    retryCount: from.retryCount,
    lastError: from.lastError,
    identityKey: from.identityKey,
    hedge: from.hedge,
    isStream: from.isStream,
    continueRun: from.continueRun,
  } satisfies Record<keyof Settings, unknown>;
}

/**
 * What a nested run that lacks a setting gets it from: a `field` of the context that it was given,
 * the run behind that `context`, or that behind a context or a bare `signal`; or it is its `own`.
 */
type Nested = "field" | "context" | "signal" | "own";
/** What a user's policy can do to it for the steps inside: `replace` it, `raise` a flag, or nothing. */
type ByUserPolicy = "replace" | "raise" | "keep";

const INHERITANCE = {
  key: ["field", "replace"],
  metadata: ["field", "replace"],
  retryCount: ["field", "replace"],
  lastError: ["field", "replace"],
  priority: ["signal", "replace"],
  once: ["context", "raise"],
  skipWaits: ["context", "raise"],
  identityKey: ["context", "keep"],
  cost: ["own", "replace"],
  timeout: ["own", "keep"],
  maxRetries: ["own", "keep"],
} as const satisfies { [Name in keyof Settings]: readonly [Nested, ByUserPolicy] };

type Name = keyof typeof INHERITANCE;
type From<Source> = { [N in Name]: typeof INHERITANCE[N][0] extends Source ? N : never }[Name];

/**
 * The settings of a run with these options, given the settings behind their context and signal. Every
 * request and every bundle has this, so it is spelt out, and the compiler holds it to the table.
 */
export function nestedSettings(options: Settings, context?: Settings, signal?: Settings): Settings {
  const settings = copySettings(options);
  if (!context && !signal) return settings;
  return Object.assign(
    settings,
    {
      priority: options.priority ?? context?.priority ?? signal?.priority,
      once: options.once ?? context?.once,
      skipWaits: options.skipWaits ?? context?.skipWaits,
      identityKey: options.identityKey ?? context?.identityKey,
    } satisfies Record<From<"context" | "signal">, unknown>,
  );
}

/** The settings of a run that a user's policy opens within `outer`: its options, in that run's place. */
export function continuedSettings(outer: Settings, opened: Settings): Writable {
  const settings: Record<string, unknown> = copySettings(outer);
  for (const name in INHERITANCE) settings[name] = opened[name as Name];
  return settings;
}

/** The settings past a user's policy, which gave its task `given` from a run with the settings `via`. */
export function resumedSettings(outer: Settings, given: Settings, via: Settings): Writable {
  const settings: Record<string, unknown> = copySettings(outer);
  for (const name of Object.keys(INHERITANCE) as Name[]) {
    const [, change] = INHERITANCE[name];
    if (change === "replace") settings[name] = given[name] ?? via[name] ?? outer[name];
    else if (change === "raise") settings[name] ||= given[name] || via[name];
  }
  return settings;
}
