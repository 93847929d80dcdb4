// Giving a response another body, and getting rid of one.

import { ignore } from "../../internal/callback.ts";
import { isObject } from "../../internal/check.ts";
import { read } from "../../internal/errors/classes.ts";
import { dropStream, isWebStream, readAll, readerOf } from "../../internal/streams.ts";
import { safeClone } from "../_keep_alive.ts";

const BODILESS = new Set([101, 103, 204, 205, 304]);

export function hasBody(response: Response): boolean {
  return isObject(response.body) && !BODILESS.has(response.status);
}

/** Whether there is anything to read, as far as the headers say. */
export function hasContent(response: Response): boolean {
  return hasBody(response) && response.headers.get("content-length") !== "0";
}

/** A Response like `original`, with this body. */
export function withBody(original: Response, body: BodyInit): Response {
  const { status, statusText, headers } = original;
  // Servers send statuses and reasons that the constructor refuses.
  const init = {
    status: status >= 200 && status <= 599 ? status : 500,
    statusText: /^[\t -~]*$/.test(statusText ?? "") ? statusText : "",
    headers: new Headers(headers),
  };
  const { url, redirected, type } = original;
  return copyMetadata(new Response(body, init), { url, redirected, type, status, statusText });
}

/** Gives a response, and each clone of it, values that its constructor can't. */
export function copyMetadata(response: Response, metadata: Partial<Response>): Response {
  for (const [name, value] of Object.entries(metadata)) {
    if (value === undefined || value === read(response, name)) continue;
    Object.defineProperty(response, name, { value, configurable: true });
  }
  const { clone } = response;
  const value = () => copyMetadata(clone.call(response), metadata);
  return Object.defineProperty(response, "clone", { value, configurable: true, writable: true });
}

/** Frees a response's connection. `controller` is that of its `fetch`. */
export function discard(response: Response, controller: AbortController | undefined): void {
  const { body } = response;
  // In node-fetch 2, destroying the body leaves its socket open.
  if (isObject(body) && !isWebStream(body) && !read(body, "readableFlowing")) controller?.abort();
  if (!read(body, "readableFlowing")) dropStream(body);
}

const SHORT_BYTES = 64 * 1024;
/** How long a short body may lag behind its headers, in ms. */
const SHORT_WAIT = 50;

/**
 * Frees the connection of a response that is likely to be replaced by a retry's. A short body is
 * taken in, so that it can still be read if no retry follows; any other is dropped.
 * @returns The function that stops this, for when the response's fate is settled.
 */
export function setAside(response: Response, drop: () => void): () => void {
  const { body } = response;
  if (!isObject(body) || response.bodyUsed || read(body, "locked")) return ignore;
  if (Number(response.headers.get("content-length")) > SHORT_BYTES) return (drop(), ignore);

  // What a clone reads is queued for the original. node-fetch takes in a short body by itself.
  const clone = isWebStream(body) || response instanceof Response ? safeClone(response) : undefined;
  const reader = clone && readerOf(clone.body);
  const stop = () => {
    clearTimeout(timer);
    reader?.cancel();
  };
  const giveUp = () => {
    stop();
    if (!read(body, "writableEnded")) drop();
  };
  const timer = setTimeout(giveUp, SHORT_WAIT);
  if (reader) readAll(reader, SHORT_BYTES).then((chunks) => chunks ? stop() : giveUp(), stop);
  return stop;
}
