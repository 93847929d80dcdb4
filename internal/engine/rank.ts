import type { Scope } from "./scope.ts";

/** Ranks are whole numbers below this, so that one is short in a header. */
const RANKS = 1_000_000;

/**
 * A random number that a whole tree of runs shares. Overloaded queues serve the lower first, so they
 * all shed the same requests, and the others get every call that they need.
 */
export function rankOf({ run }: Scope): number {
  let holder = run;
  while (holder.rank === undefined && holder.parent) holder = holder.parent.scope.run;
  return run.rank = holder.rank ??= Math.floor(Math.random() * RANKS);
}
