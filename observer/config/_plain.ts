// A config is a tree of plain objects, whose leaves include policies, hooks and functions.

import { hasMethods, isObject } from "../../internal/check.ts";
import type { Policy } from "../../internal/types.ts";

type Tree = Record<string, unknown>;

export function isPolicy(value: unknown): value is Policy {
  return hasMethods(value, "run");
}

export function isPlain(value: unknown): value is Tree {
  if (!isObject(value) || isPolicy(value)) return false;
  // Also without a prototype, or with another realm's, as under Jest.
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Options and lists are copied and frozen, so that changing them later changes nothing. */
export function copyOf<T>(value: T): T {
  if (Array.isArray(value)) return Object.freeze([...value]) as T;
  if (!isPlain(value) || hasMethods(value, "trySpend")) return value;
  const entries = Object.entries(value).map(([name, item]) => [
    name,
    name === "hooks" && !Array.isArray(item) ? item : copyOf(item),
  ]);
  return Object.freeze(Object.fromEntries(entries));
}

export function isSame(a: unknown, b: unknown): boolean {
  if (!isPlain(a) || !isPlain(b)) return a === b;
  return Reflect.ownKeys({ ...a, ...b }).every((name) =>
    isSame(a[name as never], b[name as never])
  );
}

/** `base` with `changes` at every depth. An `undefined` takes an option out; hooks are replaced. */
export function merged<T extends object>(base: T, changes: Partial<T>): T {
  const result = { ...base } as Tree;
  for (const [name, change] of Object.entries(changes)) {
    const old = result[name];
    if (change === undefined) delete result[name];
    else if (name !== "hooks" && isPlain(old) && isPlain(change)) {
      result[name] = merged(old, change);
    } else result[name] = change;
  }
  return result as T;
}

export function withoutUndefined<T extends object>(options: T): T {
  return merged({} as T, options);
}
