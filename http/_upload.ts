// Node tees each body that it uploads, in case of a redirect, and so keeps a copy of all of it. A
// stream is never sent again, so its copy is of no use.

import { messageOf } from "../internal/errors.ts";
import type { Body } from "./_body.ts";
import { dropStream, isStream, isWebStream, readerOf, streamOf } from "./_chunks.ts";

/** Up to here the copy is left alone, for a wrapper of `fetch` that clones requests to log them. */
const MAX_COPY_BYTES = 8 * 1024 * 1024;

/** Adds to `init` what it takes to send a stream, its own or the Request's, without buffering it. */
export function allowStream(
  init: RequestInit & { duplex?: string },
  request: Request | undefined,
  isGlobalFetch: boolean,
): void {
  const keepsCopy = "duplex" in Request.prototype;
  if (keepsCopy && init.body === undefined && request?.body && holdsStream(request)) {
    init.body = request.body;
  }
  if (!isStream(init.body)) return;
  init.duplex ??= "half";
  if (!keepsCopy) return;
  if (isGlobalFetch || isWebStream(init.body)) init.body = withoutCopy(init.body);
  // Another `fetch` may need its Node stream as it is. Undici makes no copy if redirects are errors.
  else if ((request?.redirect ?? "follow") === "follow") init.redirect ??= "error";
}

/** The same bytes, in a stream whose `tee` gives up a first branch that nobody reads. */
function withoutCopy(body: Body): ReadableStream<Uint8Array> {
  const reader = readerOf(body);
  let copy: ReadableStream | undefined;
  let size = 0;
  const stream = streamOf({
    async read() {
      const next = await reader.read();
      size += next.done ? 0 : next.value.length;
      if (size > MAX_COPY_BYTES && copy !== undefined) {
        dropStream(copy);
        copy = undefined;
      }
      return next;
    },
    cancel: reader.cancel,
  });
  stream.tee = () => {
    const branches = ReadableStream.prototype.tee.call(stream);
    copy = branches[0];
    return branches;
  };
  return stream;
}

/**
 * Whether a Request was made from a stream. Only the constructor can tell: it refuses one in
 * "no-cors" mode. The lock makes it refuse any other body too, rather than use it up.
 */
function holdsStream(request: Request): boolean {
  const lock = request.body!.getReader();
  try {
    new Request(request, { method: "POST", mode: "no-cors" });
    return false;
  } catch (error) {
    return messageOf(error).includes("ReadableStream");
  } finally {
    lock.releaseLock();
  }
}
