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

/** Whether the server is to have this very Response, since there is no stream to follow. */
export function isComplete(response: Response): boolean {
  try {
    if (isBunBlob(response) || isDecoded(response)) return true;
    const { body } = response;
    // A body that is in use can't be sent, which is for the server to say.
    if (!body || body.locked || response.bodyUsed) return true;
    // `fetch` passes on what the constructor refuses, such as the status 999.
    if (response.url) copyOf(response, "");
    return false;
  } catch {
    return true;
  }
}

export function copyOf(
  response: Response,
  body: BodyInit | null,
  extra?: Record<string, string>,
): Response {
  const { status, statusText } = response;
  // Hono's server for Node keeps the very Headers that it is given, which may be immutable.
  const headers = extra ? new Headers(response.headers) : response.headers;
  // workerd has options of its own, such as `encodeBody`, which pass only with the Response itself.
  const copy = new Response(
    body,
    "webSocket" in response ? response : { status, statusText, headers },
  );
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
