// What a client is told in place of the handler's response, or beside it.

import type { Quota } from "../../circuit/rate/quota.ts";
import {
  QueueFullError,
  QueueTimeoutError,
  RateLimitError,
  RejectedError,
  TimeoutError,
} from "../../internal/errors/classes.ts";
import { findCause } from "../../internal/errors/find.ts";
import { COST_HEADER, RETRY_AFTER_MS_HEADER } from "../../internal/wire.ts";

/** A response in plain values, which are cheaper to make than a `Response` and suit any server. */
export interface Reply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[]>>;
  readonly body: string | Uint8Array;
}

function plain(status: number, body: string, headers?: Record<string, string>): Reply {
  return { status, headers: { "content-type": "text/plain; charset=utf-8", ...headers }, body };
}

export const TIMED_OUT: Reply = plain(504, "Gateway Timeout\n");
export const FAILED: Reply = plain(500, "Internal Server Error\n");

/** Past this, a number is no longer printed in digits, nor read by every client. */
const MAX_NUMBER = 2 ** 31 - 1;
/** The wait for a refusal that names none. */
const USUAL_WAIT_MS = 1_000;

const secondsOf = (ms: number) => Math.min(Math.ceil(ms / 1_000), MAX_NUMBER);

/** The answer to a refusal. Only the guard's own rate limit is the client's doing. */
export function replyForRefusal(error: RejectedError, isOwn = true): Reply {
  return isOwn && error instanceof RateLimitError
    ? plain(429, "Too Many Requests\n", waitHeaders(error))
    : plain(503, "Service Unavailable\n", waitHeaders(error));
}

/** The answer to a refusal or a timeout of a run in the handler. */
export function replyForNested(error: unknown): Reply | undefined {
  const cause = findCause(error, (it) => it instanceof RejectedError || it instanceof TimeoutError);
  return cause instanceof RejectedError ? replyForRefusal(cause, false) : cause && TIMED_OUT;
}

function waitHeaders(error: RejectedError): Record<string, string> {
  const { retryAfterMs = NaN } = error;
  let ms = retryAfterMs >= 0 ? Math.min(retryAfterMs, MAX_NUMBER * 1_000) : USUAL_WAIT_MS;
  const seconds = Math.max(1, secondsOf(ms));
  // A queue's wait is a guess, and the clients that it refused together mustn't return together.
  if (error instanceof QueueFullError || error instanceof QueueTimeoutError) {
    ms = ms / 2 + Math.random() * (Math.min(1.5 * ms, seconds * 1_000) - ms / 2);
  }
  return { "retry-after": String(seconds), [RETRY_AFTER_MS_HEADER]: String(Math.ceil(ms)) };
}

/** The fields of draft-ietf-httpapi-ratelimit-headers, for a request of this cost. */
export function rateLimitHeaders(quota: Quota, cost = 1, refusal?: Error): Record<string, string> {
  const whole = (count: number) => Math.floor(Math.min(count, Number.MAX_SAFE_INTEGER / 10));
  // A window is whole seconds, in which a shorter interval's limit fits several times.
  const window = secondsOf(quota.interval);
  const limit = whole(quota.limit * window * 1_000 / quota.interval);
  const asked = refusal instanceof RateLimitError ? refusal.retryAfterMs : undefined;
  const reset = asked ?? (quota.remaining >= Math.max(1, cost) ? quota.resetMs : quota.nextMs);
  return {
    "ratelimit-policy": `"default";q=${limit};w=${window}`,
    "ratelimit": `"default";r=${whole(quota.remaining)};t=${secondsOf(reset)}`,
    ...cost > 1 && { [COST_HEADER]: String(cost) },
  };
}

/** By its shape, since a server such as Hono's for Node puts a class of its own in the global's place. */
export function isResponse(value: unknown): value is Response {
  const { status, arrayBuffer } = (value ?? {}) as Partial<Response>;
  return typeof status === "number" && typeof arrayBuffer === "function";
}

export function toResponse({ status, headers, body }: Reply): Response {
  return new Response(body as BodyInit, { status, headers: headers as HeadersInit });
}

export async function fromResponse(response: Response): Promise<Reply> {
  const headers: Record<string, string | string[]> = Object.fromEntries(response.headers);
  if ("set-cookie" in headers) headers["set-cookie"] = response.headers.getSetCookie();
  return { status: response.status, headers, body: new Uint8Array(await response.arrayBuffer()) };
}

export function reportFailure(error: unknown): void {
  console.error("Sentinel: a request failed", error);
}
