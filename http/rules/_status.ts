// What a status and its headers mean, for a response and for an SDK's error alike.

import { SHOULD_RETRY_HEADER } from "../../internal/wire.ts";
import { valueOf } from "./_header_values.ts";
import { readQuota } from "./_quota_headers.ts";
import { askedWait } from "./_retry_after.ts";

export interface ResponseHead {
  readonly status: number;
  readonly headers: Headers;
}

const RETRYABLE = new Set([408, 429, 500, 502, 503, 504, 529]);

/** Whether the same request may well succeed later. */
export function isRetryable(answer: ResponseHead): boolean {
  return RETRYABLE.has(answer.status) || isThrottled(answer) ||
    (answer.status === 413 && askedWait(answer.headers) !== undefined);
}

/** Whether the request was refused for the caller's quota. GitHub says that with a 403 too. */
export function isThrottled({ status, headers }: ResponseHead): boolean {
  if (status !== 403) return status === 429;
  return askedWait(headers) !== undefined || readQuota(headers).remaining === 0;
}

/** How long the server wants to be left alone, in ms. */
export function waitAfter(answer: ResponseHead): number | undefined {
  return askedWait(answer.headers) ??
    (isThrottled(answer) ? readQuota(answer.headers).resetMs : undefined);
}

/** The server's own word on a retry, as OpenAI, Anthropic and Stripe give it. */
export function retryAdvice({ status, headers }: ResponseHead): boolean | undefined {
  if (status < 400) return undefined;
  const advice = valueOf(headers, SHOULD_RETRY_HEADER) || valueOf(headers, "stripe-should-retry");
  return advice === "true" ? true : advice === "false" ? false : undefined;
}
