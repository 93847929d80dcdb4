// Where the SDKs keep a response's status and headers, and what they say beside the status.

import { hasMethods, isObject } from "../../internal/check.ts";
import { messageOf, read } from "../../internal/errors/classes.ts";
import type { ResponseHead } from "../rules/_status.ts";

/** The answer that an error was thrown for, if it was for one other than a 2xx. */
export function answerIn(error: object): ResponseHead | undefined {
  const response = read(error, "response") ?? read(error, "$response");
  const status = [
    read(error, "status"), // openai, Anthropic, Octokit
    read(error, "statusCode"), // Stripe
    read(response, "status"), // axios, ky
    read(response, "statusCode"), // got
    read(read(error, "$metadata"), "httpStatusCode"), // AWS
  ].find((each) => typeof each === "number" && each >= 300 && each <= 599) as number | undefined;
  if (status === undefined) return undefined;
  return { status, headers: toHeaders(read(response, "headers") ?? read(error, "headers")) };
}

/** From a Headers of any make, or an object. A header that can't be read is left out. */
function toHeaders(given: unknown): Headers {
  const headers = new Headers();
  if (!isObject(given)) return headers;
  const entries = hasMethods(given, "entries")
    ? (given as unknown as Map<string, unknown>).entries()
    : Object.keys(given).map((name) => [name, read(given, name)] as const);
  for (const [name, value] of entries) {
    try {
      headers.append(name, String(value));
    } catch {
      // HTTP/2's ":status", for one.
    }
  }
  return headers;
}

/** AWS sends these with a 400, and its own SDK retries them. */
const AWS_RETRYABLE = new Set([
  "BandwidthLimitExceeded",
  "EC2ThrottledException",
  "LimitExceededException",
  "PriorRequestNotComplete",
  "ProvisionedThroughputExceededException",
  "RequestLimitExceeded",
  "RequestThrottled",
  "RequestThrottledException",
  "RequestTimeout",
  "RequestTimeoutException",
  "SlowDown",
  "ThrottledException",
  "Throttling",
  "ThrottlingException",
  "TooManyRequestsException",
  "TransactionInProgressException",
]);

/** Whether AWS or Stripe says that an error will pass, whatever its status. */
export function isPassingByName(error: object): boolean {
  const [name, metadata] = [read(error, "name") as string, read(error, "$metadata")];
  // The next attempt is signed anew, with a corrected clock or fresh credentials.
  const wasBadlySigned = read(metadata, "clockSkewCorrected") === true ||
    read(metadata, "credentialsInvalidated") === true ||
    (name === "InvalidSignatureException" && messageOf(error).includes("Signature expired"));
  return AWS_RETRYABLE.has(name) || Boolean(read(error, "$retryable")) || wasBadlySigned ||
    read(error, "code") === "rate_limit";
}

/** OpenAI's 429 for an account without credit. */
export function isOutOfCredit(error: object): boolean {
  return [read(error, "code"), read(error, "type")].includes("insufficient_quota");
}

/** GitHub may name a secondary limit only in its message, and then wants a minute's pause. */
export function secondaryLimitWait(error: object, { status }: ResponseHead): number | undefined {
  const isNamed = /\bsecondary rate limit\b/i.test(String(read(error, "message")));
  return isNamed && (status === 403 || status === 429) ? 60_000 : undefined;
}
