const RESOLVED = Promise.resolve();

/**
 * `Promise.reject`, a microtask later, by when it has its handler. A runtime tracks each promise that
 * rejects without one: that costs about as much as the error, and on Deno a flood takes quadratic time.
 */
export function rejected(error: unknown): Promise<never> {
  return rejectedLater(() => error);
}

/** The same, with an error that is made only then. */
export function rejectedLater(make: () => unknown): Promise<never> {
  return new Promise((_, reject) => RESOLVED.then(() => reject(make())));
}
