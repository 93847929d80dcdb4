import { read } from "./classes.ts";

/** How Node, Deno (now and earlier) and browsers word a failed `fetch`. */
const MESSAGES = new RegExp(
  "^(fetch failed$|Fetch failed: |terminated$|error sending request|error reading a body from connection|" +
    "request or response body error|Failed to fetch|Load failed|NetworkError when|network error$)",
);

/** Bun sets a code: the system's, its own, or OpenSSL's. Other `ERR_` codes are misuse of an API. */
const CODES = /^(?!ERR_(?!TLS_|SSL_|SOCKET_|HTTP2_))./;

/** The codes that mean the network when they are not on a TypeError, as with `node-fetch`. */
const SYSTEM_CODES =
  /^(ECONN|ENET|EHOST|EPIPE$|ETIMEDOUT$|ENOTFOUND$|EAI_AGAIN$|UND_ERR_(SOCKET|\w+_TIMEOUT)$|Connection|FailedToOpenSocket$)/;

/** Whether `fetch`, or reading its body, failed for the network's sake. Those are TypeErrors too. */
export function isNetworkError(error: unknown): boolean {
  const code = read(error, "code");
  const isTypeError = read(error, "name") === "TypeError";
  if (typeof code === "string" && (isTypeError ? CODES : SYSTEM_CODES).test(code)) return true;
  // The one that isn't a TypeError: workerd's.
  if (read(error, "message") === "Network connection lost.") return true;
  return isTypeError && MESSAGES.test(String(read(error, "message")));
}
