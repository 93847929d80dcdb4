/**
 * Keys a policy's `snapshot` without side effects, where that has any, such as asking Redis.
 * @internal
 */
export const peek: unique symbol = Symbol.for("sentinel.peek");

/** A snapshot that only has to show which numbers there are. */
export function peekAt(policy: { snapshot(): unknown; [peek]?(): unknown }): unknown {
  return policy[peek]?.() ?? policy.snapshot();
}
