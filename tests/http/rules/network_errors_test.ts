import assert from "node:assert/strict";
import { test } from "node:test";
import { transient } from "../../../retry/mod.ts";
import { errorOf, failWith } from "../../_helpers.ts";
import { coded, mocked } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

const failed = (cause) => new TypeError("fetch failed", { cause });
const saying = (message) => new Error(message);

async function check(errors, attempts, init) {
  for (const error of errors) {
    const { send, calls } = mocked([failWith(error)], { retryUnprocessed: true });
    await errorOf(send(NOWHERE, init));
    const { code, message } = error.cause ?? error;
    assert.equal(calls.length, attempts, code ?? message);
  }
}

const WHOLE_CODES = [
  ...["UnexpectedRedirect", "TooManyRedirects"],
  ...["UND_ERR_INVALID_ARG", "UND_ERR_NOT_SUPPORTED", "UND_ERR_REQ_CONTENT_LENGTH_MISMATCH"],
  ...["DEPTH_ZERO_SELF_SIGNED_CERT", "SELF_SIGNED_CERT_IN_CHAIN", "HOSTNAME_MISMATCH"],
  ...["INVALID_CA", "INVALID_PURPOSE", "PATH_LENGTH_EXCEEDED"],
  ...["ERR_SSL_WRONG_VERSION_NUMBER", "ERR_SSL_UNSUPPORTED_PROTOCOL"],
  "ERR_SSL_TLSV1_ALERT_PROTOCOL_VERSION",
];

test("a failure whose code says that it would happen again is not retried", () => {
  const codes = [
    ...WHOLE_CODES,
    ...["CERT_HAS_EXPIRED", "ERR_TLS_CERT_ALTNAME_INVALID"],
    ...["UNABLE_TO_GET_ISSUER_CERT_LOCALLY", "UNABLE_TO_VERIFY_LEAF_SIGNATURE"],
  ];
  return check(codes.map(coded).map(failed), 1);
});

test("nor is one whose message says so", () => {
  const messages = [
    ...["unexpected redirect", "redirect count exceeded", "bad port"],
    "Fetch failed: Maximum number of redirects (20) reached",
    "Fetch failed: Requests to port 25 are blocked",
    "client error (Connect): invalid peer certificate: UnknownIssuer",
    "client error (Connect): received corrupt message of type InvalidContentType",
    "EPROTO: The TLS handshake failed",
  ];
  return check(messages.map(saying).map(failed), 1);
});

test("other network failures and timeouts are retried, and so is what is marked transient", () =>
  check([
    ...["ECONNRESET", "ERR_SSL_DECRYPTION_FAILED_OR_BAD_RECORD_MAC"].map(coded).map(failed),
    failed(saying("other side closed")),
    coded("ERR_STREAM_PREMATURE_CLOSE"),
    new Error("Cannot sign", { cause: new DOMException("Too slow", "TimeoutError") }),
    transient(failed(coded("CERT_HAS_EXPIRED"))),
  ], 3));

test("an error that isn't the network's is not retried", () =>
  check([saying("No"), new TypeError("x is not a function")], 1));

const POST = { method: "POST" };
const UNCONNECTED = [
  ...["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"],
  ...["ConnectionRefused", "FailedToOpenSocket"],
];
const during = (syscall) => Object.assign(coded("ETIMEDOUT"), { syscall });
const gathered = (...errors) => new AggregateError(errors, "All addresses failed");

test("a POST is retried when the runtime says that no connection was made", () =>
  check(
    [
      ...UNCONNECTED.map(coded),
      during("connect"),
      during("getaddrinfo"),
      saying(
        "error sending request for url (http://a.invalid/): client error (Connect): dns error",
      ),
      gathered(coded("ECONNREFUSED"), during("connect")),
      Object.assign(gathered(), { code: "ECONNREFUSED" }),
    ].map(failed),
    3,
    POST,
  ));

test("a POST is not retried when a connection may have been made", () =>
  check(
    [
      ...["ECONNRESET", "PROXY_ECONNREFUSED", "ConnectionRefusedStream"].map(coded),
      ...["read", "disconnect", "connected"].map(during),
      saying(
        "error sending request for url (http://a.invalid/): client error (SendRequest): closed",
      ),
      Object.assign(gathered(coded("ECONNREFUSED"), during("read")), { code: "ECONNREFUSED" }),
      gathered(),
    ].map(failed),
    1,
    POST,
  ));
