// Where the SDKs keep a response's status and headers, and what they say beside the status.

import { hasMethods, isObject } from "../../internal/check.ts";
import { messageOf, read } from "../../internal/errors/classes.ts";
import { statusOf } from "../../internal/errors/overload.ts";
import { waitOf } from "../rules/_header_values.ts";
import type { ResponseHead } from "../rules/_status.ts";

/** The answer that an error was thrown for: one other than a 2xx, or an error event in a stream. */
export function answerIn(error: object): ResponseHead | undefined {
  const status = statusOf(error) ?? statusOfEvent(error);
  if (status === undefined) return undefined;
  const response = read(error, "response") ?? read(error, "$response");
  return { status, headers: toHeaders(read(response, "headers") ?? read(error, "headers")) };
}

/** The statuses that OpenAI's codes and types, and Anthropic's types, come with outside a stream. */
const EVENT_STATUSES: readonly (readonly [RegExp, number])[] = [
  [/^(rate_limit_|too_many_requests$|insufficient_quota$)/, 429],
  [/overloaded/, 529],
  [/^(server|api|timeout)_error$/, 500],
  [/^(invalid_|context_length_exceeded$|request_too_large$|content_(filter|policy))/, 400],
  [/^(authentication|billing|permission|not_found)_error$/, 400],
];

/** Both SDKs keep the event in `error`. Servers that imitate OpenAI have the status for a code. */
function statusOfEvent(error: object): number | undefined {
  if (!isObject(read(error, "error"))) return undefined;
  for (const word of [read(error, "code"), read(error, "type")].map(String)) {
    if (/^[45]\d\d$/.test(word)) return Number(word);
    const known = EVENT_STATUSES.find(([pattern]) => pattern.test(word));
    if (known !== undefined) return known[1];
  }
  return undefined;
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

/** AWS may send these with a 400, and its own SDK takes them for throttling. */
const AWS_THROTTLING = new RegExp(
  "^((EC2|Request)?Throttl(ed|ing)|(Bandwidth|Request)LimitExceeded|LimitExceededException|" +
    "TooManyRequests|SlowDown|ProvisionedThroughputExceeded|PriorRequestNotComplete|" +
    "TransactionInProgress)(Exception)?$",
);

/** Whether AWS or Stripe says that it is throttling, whatever the status. */
export function isThrottledByName(error: object): boolean {
  return AWS_THROTTLING.test(String(read(error, "name"))) ||
    read(read(error, "$retryable"), "throttling") === true || read(error, "code") === "rate_limit";
}

/** Whether AWS says that another attempt may succeed, whatever the status. */
export function isRetryableByName(error: object): boolean {
  const [name, metadata] = [String(read(error, "name")), read(error, "$metadata")];
  // The next attempt is signed anew, with a corrected clock or fresh credentials.
  const wasBadlySigned = read(metadata, "clockSkewCorrected") === true ||
    read(metadata, "credentialsInvalidated") === true ||
    (name === "InvalidSignatureException" && messageOf(error).includes("Signature expired"));
  return /^RequestTimeout(Exception)?$/.test(name) || Boolean(read(error, "$retryable")) ||
    wasBadlySigned;
}

/** Whether it is a client's own timeout. Those of got, ky and AWS say so by their name. */
export function isClientTimeout(error: object): boolean {
  const [code, message] = [String(read(error, "code")), messageOf(error)];
  return /^(ETIMEDOUT|UND_ERR_\w+_TIMEOUT)$/.test(code) ||
    read(error, "name") === "APIConnectionTimeoutError" || // Anthropic
    message === "Request timed out." || // openai
    (code === "ECONNABORTED" && read(error, "isAxiosError") === true &&
      message !== "Request aborted");
}

/** What the service said, as text: the error's message and codes, and the body where it has that. */
export function wordsOf(error: object): string {
  const response = read(error, "response");
  const parts = [
    ...["message", "code", "type", "error", "errorDetails"].map((name) => read(error, name)),
    read(response, "data"), // axios, Octokit, gaxios
    read(response, "body"), // got
  ];
  return parts.map((part) => {
    try {
      return isObject(part) && !ArrayBuffer.isView(part) ? JSON.stringify(part) : String(part);
    } catch {
      // A stream, which refers to itself.
      return "";
    }
  }).join(" ");
}

/** The 429s of OpenAI and Anthropic for an account that is out of credit, or at its spend cap. */
export const OUT_OF_CREDIT =
  /insufficient_quota|credit_balance_exhausted|(spend|usage)_limit_(exceeded|reached)|monthly spend limit/;

/** GitHub may name a secondary limit only in its message, and then wants a minute's pause. */
const SECONDARY_LIMIT_WAIT = 60_000;

/** The wait that a body asks for, in ms. */
export function waitInWords(words: string, status: number): number | undefined {
  // Google's RetryInfo, in JSON that its SDK may have quoted again.
  const seconds = /\bretryDelay\\*":\s*\\*"(\d+(?:\.\d+)?)s/.exec(words)?.[1];
  // Any other 4xx may only be quoting the request.
  if (status < 500 && status !== 403 && status !== 429) return undefined;
  if (seconds !== undefined) return waitOf(Number(seconds), 1_000);
  const isSecondary = /\bsecondary rate limit\b/i.test(words) && status < 500;
  return isSecondary ? SECONDARY_LIMIT_WAIT : undefined;
}
