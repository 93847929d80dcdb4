// A property, since what a WeakMap holds outlives V8's young collections.
const KEPT = Symbol("kept");

/** Keeps `value` from being collected for as long as `owner` isn't. */
export function keepAlive(owner: object, value: unknown): void {
  const kept = (owner as { [KEPT]?: unknown[] })[KEPT];
  if (kept !== undefined) kept.push(value);
  else Reflect.defineProperty(owner, KEPT, { value: [value] });
}

/** Node has cancelled the body of a Request or Response when a clone of it was collected. */
export function safeClone<T extends { clone(): T }>(original: T): T {
  const clone = original.clone();
  keepAlive(original, clone);
  return clone;
}
