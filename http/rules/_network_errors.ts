// What an error of `fetch` says about trying again, in the words of each runtime.

import { isNetworkError } from "../../internal/errors/network.ts";
import { isTransient } from "../../internal/errors/tags.ts";
import { isTimeout, read } from "../../internal/errors/classes.ts";
import { findCause } from "../../internal/errors/find.ts";

const anyOf = (...patterns: string[]) => new RegExp(patterns.join("|"));

// These look like network failures but would only happen again.
const PERMANENT_CODES = anyOf(
  // A redirect that is forbidden or endless, and a request that Node refuses to send.
  "^(UnexpectedRedirect|TooManyRedirects)$",
  "^UND_ERR_(INVALID_ARG|NOT_SUPPORTED|REQ_CONTENT_LENGTH_MISMATCH)$",
  // A certificate that isn't trusted, by OpenSSL's names.
  "^(CERT_|ERR_TLS_CERT_|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)_)",
  "^(DEPTH_ZERO_SELF_SIGNED_CERT|SELF_SIGNED_CERT_IN_CHAIN|HOSTNAME_MISMATCH)$",
  "^(INVALID_CA|INVALID_PURPOSE|PATH_LENGTH_EXCEEDED)$",
  // A server that speaks no TLS, or none that we do.
  "^ERR_SSL_(WRONG_VERSION_NUMBER|UNSUPPORTED_PROTOCOL|TLSV1_ALERT_PROTOCOL_VERSION)$",
);
const PERMANENT_MESSAGES = anyOf(
  "^(unexpected redirect|redirect count exceeded|Fetch failed: .*redirect)",
  "^(bad port$|Fetch failed: Requests to port \\d+ are blocked)",
  "invalid peer certificate: |corrupt message of type InvalidContentType",
  "^EPROTO: The TLS handshake failed",
);

const UNSENT_CODES = anyOf(
  "^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|ConnectionRefused|FailedToOpenSocket)$",
  "^(HTTP2RefusedStream|ERR_HTTP2_GOAWAY_SESSION)$",
);
const UNSENT_MESSAGES = anyOf(
  ": client error \\(Connect\\): ",
  "^Client network socket disconnected before secure TLS connection",
  // By RFC 9113, section 8.7, a server has done nothing with a stream that it refuses.
  "NGHTTP2_REFUSED_STREAM|refused stream before processing",
);

/** Whether an error of `fetch`, or of a body function, may pass by itself. */
export function isWorthRetrying(error: unknown): boolean {
  return isTransient(error) || (!!findCause(error, isTemporary) && !isPermanent(error));
}

/** Whether a failure to connect lies in how one of the two sides is set up. */
export function isPermanent(error: unknown): boolean {
  return !!findCause(error, (cause) =>
    PERMANENT_CODES.test(String(read(cause, "code"))) ||
    PERMANENT_MESSAGES.test(String(read(cause, "message"))));
}

/** Whether no connection was made, or HTTP/2 refused the stream. Browsers don't say. */
export function neverArrived(error: unknown): boolean {
  return !!findCause(error, (cause) => {
    // Node tries each of a host's addresses, and gathers the errors.
    const errors = read(cause, "errors");
    return Array.isArray(errors) && errors.length > 0 ? errors.every(isUnsent) : isUnsent(cause);
  });
}

function isTemporary(cause: object): boolean {
  // The code is node-fetch's for a body that was cut.
  return isNetworkError(cause) || isTimeout(cause) ||
    read(cause, "code") === "ERR_STREAM_PREMATURE_CLOSE";
}

function isUnsent(cause: unknown): boolean {
  return UNSENT_CODES.test(String(read(cause, "code"))) ||
    /^(connect|getaddrinfo)$/.test(String(read(cause, "syscall"))) ||
    UNSENT_MESSAGES.test(String(read(cause, "message")));
}
