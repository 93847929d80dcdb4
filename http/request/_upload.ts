// Node tees each body that it uploads, in case of a redirect, and so keeps a copy of all of it. A
// stream is never sent again, so its copy is of no use.

import { messageOf } from "../../internal/errors/classes.ts";
import { dropStream, isStream, isWebStream, readerOf, streamOf } from "../../internal/streams.ts";

/** `given`, with what it takes to send a stream, its own or the Request's, without buffering it. */
export function allowingStream(
  given: RequestInit,
  request: Request | undefined,
  isGlobalFetch: boolean,
): RequestInit {
  if (!given.body && request === undefined) return given;
  const init: RequestInit & { duplex?: string } = { ...given };
  const keepsCopy = "duplex" in Request.prototype;
  if (keepsCopy && init.body === undefined && request?.body && holdsStream(request)) {
    init.body = request.body;
  }
  if (!isStream(init.body)) return init;
  init.duplex ??= "half";
  if (!keepsCopy) return init;
  if (isGlobalFetch || isWebStream(init.body)) {
    init.body = withoutCopy(streamOf(readerOf(init.body)));
  } else if ((request?.redirect ?? "follow") === "follow") {
    // Another `fetch` may need its Node stream as it is. Undici makes no copy if redirects are errors.
    init.redirect ??= "error";
  }
  return init;
}

/**
 * Makes a stream give up the copy that `fetch` takes of it. A wrapper of `fetch` that clones the
 * request makes the very same call of `tee`, and may read its branch only after the whole upload, so
 * only the stack tells the two apart. Node's one way to take no copy is `redirect: "error"`, which
 * loses a 303. Should Node rename its function, uploads are buffered as without Sentinel, and whole.
 */
function withoutCopy<T>(stream: ReadableStream<T>): ReadableStream<T> {
  const { tee, pipeThrough } = ReadableStream.prototype;
  stream.tee = () => {
    const branches = tee.call(stream);
    if (String(new Error().stack).includes("httpNetworkOrCacheFetch")) dropStream(branches[0]);
    return branches;
  };
  // A Request that is made from another pipes its body through a new stream.
  stream.pipeThrough = (...args) => withoutCopy(pipeThrough.apply(stream, args)) as never;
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
