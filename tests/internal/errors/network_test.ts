// A failed `fetch` is a TypeError, as a bug is. Only the bug may be a panic.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer, RecoveredPanic } from "../../../mod.ts";
import { errorOf, failWith } from "../../_helpers.ts";

const isPanic = async (error) =>
  await errorOf(new Observer().run(failWith(error))) instanceof RecoveredPanic;
const coded = (Class, code) => Object.assign(new Class("failed"), { code });

test("each runtime's wording of a failed fetch is no panic, but a bug that quotes it is", async () => {
  const whole = ["fetch failed", "terminated", "network error", "Network connection lost."];
  const beginnings = [
    "Fetch failed: ",
    "error sending request",
    "error reading a body from connection",
    "request or response body error",
    "Failed to fetch",
    "Load failed",
    "NetworkError when",
  ];
  for (const message of [...whole, ...beginnings.map((start) => `${start} the host`)]) {
    assert.equal(await isPanic(new TypeError(message)), false, message);
    assert.equal(await isPanic(new TypeError(`The ${message}`)), true, message);
  }
  for (const message of whole) assert.equal(await isPanic(new TypeError(`${message}.x`)), true);
  assert.equal(await isPanic(new RangeError("fetch failed")), true);
});

test("a TypeError's code means the network, unless it names a misuse of an API", async () => {
  const network = [
    "ECONNRESET",
    "CERT_ERR_X",
    "ERR_TLS_X",
    "ERR_SSL_X",
    "ERR_SOCKET_X",
    "ERR_HTTP2_X",
  ];
  for (const code of network) assert.equal(await isPanic(coded(TypeError, code)), false, code);
  for (const code of ["ERR_INVALID_ARG_TYPE", "ERR_INVALID_URL", "", 20]) {
    assert.equal(await isPanic(coded(TypeError, code)), true, String(code));
  }
});

test("on any other error only the system's codes mean the network", async () => {
  const whole = ["EPIPE", "ETIMEDOUT", "ENOTFOUND", "EAI_AGAIN", "FailedToOpenSocket"];
  const undici = ["UND_ERR_SOCKET", "UND_ERR_HEADERS_TIMEOUT"];
  const families = ["ECONNRESET", "ENETUNREACH", "EHOSTDOWN", "ConnectionRefused"];
  for (const code of [...whole, ...undici, ...families]) {
    assert.equal(await isPanic(coded(RangeError, code)), false, code);
    assert.equal(await isPanic(coded(RangeError, `NOT_${code}`)), true, code);
  }
  for (const code of [...whole, ...undici]) {
    assert.equal(await isPanic(coded(RangeError, `${code}_X`)), true, code);
  }
});
