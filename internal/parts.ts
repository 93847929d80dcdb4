// What an Observer asks of the policies that it is made of.

/**
 * Keys a policy's `snapshot` without side effects, where that has any, such as asking Redis.
 * @internal
 */
export const peek: unique symbol = Symbol.for("sentinel.peek");

/** A snapshot that only has to show which numbers there are. */
export function peekAt(policy: { snapshot(): unknown; [peek]?(): unknown }): unknown {
  return policy[peek]?.() ?? policy.snapshot();
}

/**
 * Keys the method that gives what `inspect` shows of a policy beyond its snapshot.
 * @internal
 */
export const details: unique symbol = Symbol.for("sentinel.details");

/**
 * Keys the method by which a policy takes a whole new set of options, and keeps its state.
 * @internal
 */
export const reconfigure: unique symbol = Symbol.for("sentinel.reconfigure");
