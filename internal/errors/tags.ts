// Tags live beside an error, not on it, so that frozen errors take them and none shows in a log.
// They are here rather than in retry/ because circuit/ reads them too.

import { check, duration, isObject } from "../check.ts";
import { messageOf, read } from "./classes.ts";
import { findCause } from "./find.ts";
import { shared } from "../platform/across_copies.ts";

const fatals = shared("fatals", new WeakSet<object>());
const waits = shared("waits", new WeakMap<object, number>());
const transients = /* @__PURE__ */ shared("transients", new WeakSet<object>());
const clientErrors = /* @__PURE__ */ shared("clientErrors", new WeakSet<object>());
const nonEvidence = /* @__PURE__ */ shared("misuses", new WeakSet<object>());

/**
 * The error itself. A primitive can't carry a tag, and becomes the `cause` of an Error.
 * @internal
 */
export type Tagged<E> = E extends object ? E : Error;

function taggable<E>(error: E): Tagged<E> & object {
  const tagged = isObject(error) ? error : new Error(messageOf(error), { cause: error });
  return tagged as Tagged<E> & object;
}

/**
 * Marks an error as not worth retrying, and returns it. Throwing it ends the run.
 *
 * ```ts
 * import { fatal, Retry } from "@sentinel-ts/sentinel/retry";
 *
 * await new Retry().run(() => {
 *   throw fatal(new Error("No such user"));
 * }).catch((error) => console.log(error.message)); // after one attempt
 * ```
 */
export function fatal<E>(error: E): Tagged<E> {
  const tagged = taggable(error);
  fatals.add(tagged);
  return tagged;
}

/**
 * Marks an error as "the service is fine, the request was wrong", and returns it. It fails the run
 * without a retry, as {@linkcode fatal} does, but breakers and limiters count it as a success.
 */
export function clientError<E>(error: E): Tagged<E> {
  const tagged = taggable(error);
  fatals.add(tagged);
  clientErrors.add(tagged);
  return tagged;
}

/** As {@linkcode clientError}, for an error that may be retried all the same. */
export function harmless(error: object): void {
  clientErrors.add(error);
}

/** Marks an error that tells breakers and limiters nothing of the service, such as a deadlock. */
export function noEvidence<E>(error: E): Tagged<E> {
  const tagged = taggable(error);
  nonEvidence.add(tagged);
  return tagged;
}

/** Marks a policy's complaint about a call that it never made. */
export function misuse<E>(error: E): Tagged<E> {
  return noEvidence(fatal(error)) as Tagged<E>;
}

/** Marks an error as worth retrying, for `circuit.unlessTransient()`, and returns it. */
export function transient<E>(error: E): Tagged<E> {
  const tagged = taggable(error);
  transients.add(tagged);
  return tagged;
}

/** Marks an error with the wait before the next attempt, in place of the strategy's. Returns it. */
export function retryAfter<E>(error: E, ms: number): Tagged<E> {
  check("tag error with retryAfter", "ms", ms, duration);
  const tagged = taggable(error);
  waits.set(tagged, ms);
  return tagged;
}

/** Whether the error, or a `cause` of it, was marked with {@linkcode transient}. */
export function isTransient(error: unknown): boolean {
  return findCause(error, (cause) => transients.has(cause)) !== undefined;
}

export function isFatal(error: unknown): boolean {
  return findCause(error, (cause) => fatals.has(cause)) !== undefined;
}

export function isClientError(error: unknown): boolean {
  return findCause(error, (cause) => clientErrors.has(cause)) !== undefined;
}

export function isNoEvidence(error: unknown): boolean {
  return findCause(error, (cause) => nonEvidence.has(cause)) !== undefined;
}

/** The wait that an error asks for, by tag or by a `retryAfterMs` of its own. */
export function retryAfterOf(error: unknown): number | undefined {
  const asker = findCause(error, (cause) => ownWait(cause) !== undefined);
  return asker && ownWait(asker);
}

function ownWait(error: object): number | undefined {
  const ms = waits.get(error) ?? read(error, "retryAfterMs");
  return typeof ms === "number" && ms >= 0 ? ms : undefined;
}
