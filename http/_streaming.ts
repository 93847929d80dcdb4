// Node keeps a copy of all that it uploads, in case of a redirect, unless redirects are errors. A
// stream can't be sent again anyway, so all that is lost by saying so is following a 303.

import { messageOf } from "../internal/errors.ts";
import { type Body, isStream } from "./_body.ts";

/** The options that send a stream without buffering it; none for other bodies. */
export function streamingOptions(body: Body, request: Request | undefined): object | undefined {
  const keepsCopy = "duplex" in Request.prototype && (request?.redirect ?? "follow") === "follow";
  if (isStream(body)) return keepsCopy ? { duplex: "half", redirect: "error" } : { duplex: "half" };
  if (keepsCopy && body === undefined && request?.body && holdsStream(request)) {
    return { redirect: "error" };
  }
  return undefined;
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
