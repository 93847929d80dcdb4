// What a client is told in place of the handler's response.

import { RateLimitError, type RejectedError } from "../../internal/errors/classes.ts";

/** A response in plain values, which are cheaper to make than a `Response` and suit any server. */
export interface Answer {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[]>>;
  readonly body: string | Uint8Array;
}

function plain(status: number, body: string, headers?: Record<string, string>): Answer {
  return { status, headers: { "content-type": "text/plain; charset=utf-8", ...headers }, body };
}

export const TIMED_OUT: Answer = plain(504, "Gateway Timeout\n");
export const FAILED: Answer = plain(500, "Internal Server Error\n");

/** Past this, a number is no longer printed in digits, nor read by every client. */
const MAX_SECONDS = 2 ** 31 - 1;

export function refusalAnswer(error: RejectedError): Answer {
  const seconds = Math.ceil((error.retryAfterMs ?? 0) / 1_000);
  const headers = { "retry-after": String(seconds >= 1 ? Math.min(seconds, MAX_SECONDS) : 1) };
  return error instanceof RateLimitError
    ? plain(429, "Too Many Requests\n", headers)
    : plain(503, "Service Unavailable\n", headers);
}

/** By its shape, since a server such as Hono's for Node puts a class of its own in the global's place. */
export function isResponse(value: unknown): value is Response {
  const { status, arrayBuffer } = (value ?? {}) as Partial<Response>;
  return typeof status === "number" && typeof arrayBuffer === "function";
}

export function toResponse(answer: Answer | Response): Response {
  if (isResponse(answer)) return answer;
  const { status, headers, body } = answer;
  return new Response(body as BodyInit, { status, headers: headers as HeadersInit });
}

export async function fromResponse(response: Response): Promise<Answer> {
  const headers: Record<string, string | string[]> = Object.fromEntries(response.headers);
  if ("set-cookie" in headers) headers["set-cookie"] = response.headers.getSetCookie();
  return { status: response.status, headers, body: new Uint8Array(await response.arrayBuffer()) };
}
