// Turns a request's body into one that each attempt can send, or finds that there is only one.

import { relay, sourceOf } from "../../internal/abort.ts";
import { dropStream, readAll, readerOf } from "../../internal/streams.ts";
import { safeClone } from "../_keep_alive.ts";
import type { FetchInit } from "../options.ts";

export type Body = RequestInit["body"];

/** A body that is ready to send. */
export interface Payload {
  /** Absent if there is none, or if the Request sends its own. */
  readonly body: FetchInit["body"];
  /** Whether it may be sent again. */
  readonly isReplayable: boolean;
  /** The Content-Type of a body that was turned into bytes. */
  readonly type?: string | undefined;
}

/** Whether the body says what its Content-Type is. A string's `text/plain` is only a guess. */
export function hasOwnType(body: Body): boolean {
  return body instanceof FormData || body instanceof URLSearchParams ||
    (body instanceof Blob && body.type !== "");
}

/** Copies a body that its owner could change while the request waits, as `fetch` does. */
export function snapshot(body: FetchInit["body"]): FetchInit["body"] {
  if (body instanceof ArrayBuffer) return body.slice(0);
  if (ArrayBuffer.isView(body)) {
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice();
  }
  if (body instanceof URLSearchParams) return new URLSearchParams(body);
  if (!(body instanceof FormData)) return body;
  const copy = new FormData();
  body.forEach((value, name) => copy.append(name, value));
  return copy;
}

/** Whether a body from `init` can be sent again and is no larger than `maxBytes`. */
export function fits(body: FetchInit["body"], maxBytes: number): boolean {
  if (body === undefined || body === null || typeof body === "function") return true;
  // No character takes more than three bytes, so most strings needn't be encoded to tell.
  if (typeof body === "string" && body.length * 3 <= maxBytes) return true;
  if (typeof body === "string" && body.length > maxBytes) return false;
  const size = sizeOf(body);
  return size !== undefined && size <= maxBytes;
}

function sizeOf(body: unknown): number | undefined {
  if (typeof body === "string") return new TextEncoder().encode(body).length;
  if (body instanceof ArrayBuffer || ArrayBuffer.isView(body)) return body.byteLength;
  if (body instanceof Blob) return body.size;
  if (body instanceof URLSearchParams) return body.toString().length;
  if (!(body instanceof FormData)) return undefined;
  let size = 0;
  body.forEach((value, name) => size += sizeOf(name)! + sizeOf(value)!);
  return size;
}

/** Encodes a form once, since each encoding draws a new boundary. */
export async function encodeForm(form: FormData): Promise<Payload> {
  const encoded = new Response(form);
  const type = encoded.headers.get("content-type") ?? undefined;
  return buffered([await encoded.arrayBuffer()], type);
}

/** As a Blob, since Node can't send an ArrayBuffer again to follow a 307 or 308. */
function buffered(chunks: BlobPart[], type: string | undefined): Payload {
  const blob = new Blob(chunks);
  // Deno sends an empty Blob in chunks, with no Content-Length.
  return { body: blob.size > 0 ? blob : new Uint8Array(0), type, isReplayable: true };
}

/**
 * Reads a Request's body into bytes, unless it is larger than `maxBytes`. It reads a clone, so that
 * a larger one is still sent by the Request itself, with its Content-Length.
 */
export async function bufferRequest(
  request: Request,
  maxBytes: number,
  signal: AbortSignal,
): Promise<Payload> {
  const tooLarge = { body: undefined, isReplayable: false };
  if (Number(request.headers.get("content-length")) > maxBytes) return tooLarge;

  const type = request.headers.get("content-type") ?? undefined;
  const clone = safeClone(request);
  if (!clone.body) return { body: undefined, isReplayable: true };
  const reader = readerOf(clone.body);
  const cancel = (reason?: unknown) => {
    reader.cancel(reason);
    dropStream(request.body, reason);
  };
  const link = relay(sourceOf(signal), { abort: cancel });
  try {
    const chunks = await readAll(reader, maxBytes);
    if (chunks === undefined) return tooLarge;
    cancel();
    // A form can't be read without its boundary, even if `init` replaces the Request's headers.
    return buffered(chunks as BlobPart[], type?.startsWith("multipart/") ? type : undefined);
  } finally {
    link?.unlink();
  }
}
