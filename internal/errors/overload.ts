// Whether a failure means that the service is busy, rather than broken.

import { shared } from "../platform/across_copies.ts";
import { isTimeout, read } from "./classes.ts";
import { findCause } from "./find.ts";
import { retryAfterOf } from "./tags.ts";

/**
 * What a classifier knows of an error beyond its shape: the service refused it for `"overload"`, it is
 * a client's own `"timeout"`, or the service has `"passedOn"` the failure of one that it calls.
 */
export type Symptom = "overload" | "timeout" | "passedOn";

let known: WeakMap<object, Symptom> | undefined;
const symptoms = () => known ??= shared("symptoms", new WeakMap());

export function markSymptom(error: object, symptom: Symptom): void {
  symptoms().set(error, symptom);
}

export function hasSymptom(error: unknown, symptom: Symptom): boolean {
  return findCause(error, (cause) => symptoms().get(cause) === symptom) !== undefined;
}

/** The status of the HTTP response that an error was thrown for, wherever its SDK keeps that. */
export function statusOf(error: unknown): number | undefined {
  const response = read(error, "response") ?? read(error, "$response");
  return [
    read(error, "status"), // openai, Anthropic, Octokit
    read(error, "statusCode"), // Stripe
    read(response, "status"), // axios, ky
    read(response, "statusCode"), // got
    read(read(error, "$metadata"), "httpStatusCode"), // AWS
  ].find((each): each is number => typeof each === "number" && each >= 300 && each <= 599);
}

export function hasStatus(error: unknown, ...statuses: unknown[]): boolean {
  return findCause(error, (cause) => statuses.includes(statusOf(cause))) !== undefined;
}

export function isCausedByTimeout(error: unknown): boolean {
  return findCause(error, isTimeout) !== undefined || hasSymptom(error, "timeout");
}

/** The service is up, and says that it has too much to do. A bare 503 may be a dead one's proxy. */
export function isBusy(error: unknown): boolean {
  return hasStatus(error, 429) || retryAfterOf(error) !== undefined ||
    hasSymptom(error, "overload");
}

/** Fewer calls would help. They wouldn't where the trouble lies further on, in one route's backend. */
export function isOverload(error: unknown): boolean {
  return !hasSymptom(error, "passedOn") &&
    (isCausedByTimeout(error) || isBusy(error) || hasStatus(error, 503, 529));
}
