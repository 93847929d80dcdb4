import type { Scope } from "../engine/scope.ts";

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

/**
 * Draws the rank of a new tree that is one of `crowd` under way for its key or route, behind those of
 * far smaller crowds. Keys and routes don't travel, so this is how queues further on shed a flood first.
 */
export function rankBehind({ run }: Scope, crowd: number): void {
  if (run.parent !== undefined || run.rank !== undefined) return;
  // In coarse bands, so that within a crowd chance decides and not the order of arrival.
  const band = Math.floor(Math.log2(crowd) / 2);
  run.rank = Math.floor(RANKS * (1 - 1 / (1 + band + Math.random())));
}
