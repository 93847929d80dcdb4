// Which Responses can be copied, without changing what a server sends.

import { onWorkerd } from "../../internal/platform/runtime.ts";

const { Bun } = globalThis as { Bun?: { inspect(value: unknown): string } };

/**
 * Bun sends a string's type, a file's length and its ranges only from the Response that was made
 * with them, and how it prints that is the only sign that the body is no stream.
 */
function isBunBlob(response: Response): boolean {
  return Bun !== undefined && /^ {2}(Blob|FileRef|S3Ref) \(/m.test(Bun.inspect(response));
}

/**
 * `fetch` decodes a body and leaves its encoding and length in the headers. A server mends that only
 * for the Response itself. workerd's copy takes the Response as its options, and needs no such care.
 */
function isDecoded(response: Response): boolean {
  return !onWorkerd && Boolean(response.url) && response.headers.has("content-encoding");
}

/** `fetch` passes on what the constructor refuses, such as the status 999. */
function isCopyable(response: Response): boolean {
  try {
    return !response.url || Boolean(copyOf(response, response.body && ""));
  } catch {
    return false;
  }
}

/** Whether the server is to have this very Response, since there is no stream to follow. */
export function isComplete(response: Response): boolean {
  if (isBunBlob(response) || isDecoded(response)) return true;
  const { body } = response;
  // A body that is in use can't be sent, which is for the server to say.
  return !body || body.locked || response.bodyUsed || !isCopyable(response);
}

export function copyOf(
  response: Response,
  body: BodyInit | null,
  extra?: Record<string, string>,
): Response {
  const { status, statusText, headers } = response;
  // workerd has options of its own, such as `encodeBody`, which pass only with the Response itself.
  const init = "webSocket" in response ? response : { status, statusText, headers };
  const copy = new Response(body, init);
  for (const name in extra) copy.headers.set(name, extra[name]);
  return copy;
}

/** The response with these headers too, where that can be done. */
export function withHeaders(response: Response, extra?: Record<string, string>): Response {
  if (extra === undefined) return response;
  try {
    // One with no body may be a constant that serves every client, and one from `fetch` is immutable.
    if (!isBunBlob(response) && response.status !== 101 && (!response.body || response.url)) {
      const copy = copyOf(response, response.body, extra);
      if (isDecoded(response)) ENCODING_HEADERS.forEach((name) => copy.headers.delete(name));
      return copy;
    }
    for (const name in extra) response.headers.set(name, extra[name]);
  } catch { /* It is sent as it is. */ }
  return response;
}

const ENCODING_HEADERS = ["content-encoding", "content-length"];
