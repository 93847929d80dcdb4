import { isNetworkError } from "../internal/network_error.ts";
import { isTransient } from "../internal/tags.ts";
import { read } from "../internal/errors.ts";
import { findCause } from "../internal/find_error.ts";

// These look like network failures but would only happen again: a redirect that is forbidden or
// endless, and a request that Node refuses to send.
const LASTING_CODES =
  /^(UnexpectedRedirect|TooManyRedirects|UND_ERR_(INVALID_ARG|NOT_SUPPORTED|REQ_CONTENT_LENGTH_MISMATCH))$/;
const LASTING_MESSAGES = /^(unexpected redirect|redirect count exceeded|Fetch failed: .*redirect)/;

/** Whether an error of `fetch`, or of a body function, may pass by itself. */
export function isWorthRetrying(error: unknown): boolean {
  return isTransient(error) || (!!findCause(error, isPassing) && !findCause(error, isLasting));
}

function isPassing(cause: object): boolean {
  return isNetworkError(cause) || read(cause, "name") === "TimeoutError";
}

function isLasting(cause: object): boolean {
  return LASTING_CODES.test(String(read(cause, "code"))) ||
    LASTING_MESSAGES.test(String(read(cause, "message")));
}
