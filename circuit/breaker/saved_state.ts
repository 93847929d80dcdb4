// The format in which a breaker's state outlives its process. What has been written must stay
// readable: a change that an earlier release would misread needs a new version.

import * as is from "../../internal/check.ts";
import { now } from "../../internal/time/clock.ts";

/**
 * What `CircuitBreaker.save` gives and the option `restore` takes: plain JSON, to be stored as it
 * is. Its other fields are the format's own.
 */
export interface SavedCircuit {
  /** The version of the format. A release reads its own and all earlier ones. */
  readonly version: number;
  /** When it was saved, as `Date.now()`. */
  readonly savedAt: number;
}

/** What a closed circuit remembers, for the rules that it has. An age is in ms before `savedAt`. */
export interface Memory {
  readonly failuresInARow?: number | undefined;
  readonly failureAges?: readonly number[] | undefined;
  /** The last calls, oldest first: "1" for a failure, "0" for a success. */
  readonly calls?: string | undefined;
  readonly slices?:
    | readonly (readonly [age: number, calls: number, failures: number])[]
    | undefined;
}

export interface Saved extends SavedCircuit, Memory {
  readonly state: "closed" | "open" | "halfOpen" | "isolated";
  readonly opensInARow: number;
  /** How much longer it stays open, in ms. Absent for an `openTimeout` of `Infinity`. */
  readonly remaining?: number | undefined;
  /** The probes that have succeeded. */
  readonly successes?: number | undefined;
}

export const VERSION = 1;

const COUNT = is.wholeNumber(0);
const SLICE: is.Rule = {
  must: "[age, calls, failures]",
  isKind: (value) => is.listOf(is.amount).isKind(value) && (value as number[]).length === 3,
  inRange: ([age, calls, failures]: number[]) =>
    age >= 0 && age < Infinity && Number.isInteger(calls) && Number.isInteger(failures) &&
    failures >= 0 && failures <= calls,
};

const RULES: is.Rules<Saved> = {
  version: is.required(is.wholeNumber(1)),
  savedAt: is.required(is.number("a time in ms since 1970", Number.isFinite)),
  state: is.required(is.oneOf("closed", "open", "halfOpen", "isolated")),
  opensInARow: is.required(COUNT),
  remaining: is.finiteDuration,
  successes: COUNT,
  failuresInARow: COUNT,
  failureAges: is.listOf(is.finiteDuration),
  calls: { ...is.string, must: "a string of 0 and 1", inRange: (text) => /^[01]*$/.test(text) },
  slices: is.listOf(SLICE),
};

/** Checks what `restore` was given: a saved state, its JSON text, or nothing. */
export function readSaved(given: unknown): Saved | undefined {
  if (given === undefined || given === null) return undefined;
  const saved = typeof given === "string" ? parse(given) : given;
  is.check("create CircuitBreaker", "restore", saved, {
    must: "what save() gave, or its JSON text",
    isKind: (value) => is.isObject(value) && typeof value.version === "number",
  });
  const action = 'create CircuitBreaker from this "restore"';
  const { version } = saved as Saved;
  if (version > VERSION) {
    throw new RangeError(
      `Cannot ${action}: it has version ${version}, from a later release; this one reads up to ${VERSION}`,
    );
  }
  // Unknown fields are let be, so that a later release can add one without a new version.
  for (const [name, rule] of Object.entries(RULES)) {
    const value = (saved as Record<string, unknown>)[name];
    if (value !== undefined || rule.required) is.check(action, name, value, rule);
  }
  return saved as Saved;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text.slice(0, 80);
  }
}

/** In ms. Derived: `Date.now()` is cut to a whole number, so two readings can differ by this. */
const WALL_CLOCK_ERROR = 2;

/**
 * Only the wall clock spans two processes. One fixed offset from ours keeps a moment exact however
 * often it is restored and saved again, where each new rounding would push it on.
 */
export class WallClock {
  #offset = Date.now() - now();

  /** Our clock's reading at a time of the wall clock. If that is yet to come, no time has passed. */
  readingAt(wallTime: number): number {
    const wallNow = Date.now();
    const offset = wallNow - now();
    if (Math.abs(offset - this.#offset) > WALL_CLOCK_ERROR) this.#offset = offset;
    return Math.min(wallTime, wallNow) - this.#offset;
  }
}
