const kept = new WeakMap<object, unknown>();

/** Keeps `value` from being collected for as long as `owner` isn't. */
export function keepAlive(owner: object, value: unknown): void {
  kept.set(owner, [value, kept.get(owner)]);
}

/** Node has cancelled the body of a Request or Response when a clone of it was collected. */
export function safeClone<T extends { clone(): T }>(original: T): T {
  const clone = original.clone();
  keepAlive(original, clone);
  return clone;
}
