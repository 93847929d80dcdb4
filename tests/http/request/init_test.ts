import assert from "node:assert/strict";
import { test } from "node:test";
import { foreignRequest, mocked, textOf } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

/** What `fetch` is given for this call, but for its headers and signal. */
async function sent(...call) {
  const { send, calls } = mocked([200]);
  await send(...call);
  const { headers: _, signal: __, ...options } = calls[0].init;
  return [calls[0].input, options];
}

const USUAL = {
  method: "GET",
  redirect: "follow",
  cache: "default",
  credentials: "same-origin",
  mode: "cors",
  integrity: "",
  keepalive: false,
  referrer: "about:client",
  referrerPolicy: "",
};

const UNUSUAL = {
  method: "HEAD",
  redirect: "manual",
  cache: "no-store",
  credentials: "include",
  mode: "same-origin",
  integrity: "sha256-abc",
  keepalive: true,
  referrer: `${NOWHERE}from`,
  referrerPolicy: "origin",
};

test("a Request of another make goes as its URL, and the options that need saying", async () => {
  assert.deepEqual(await sent(foreignRequest(NOWHERE, UNUSUAL)), [NOWHERE, UNUSUAL]);
  for (const fields of [USUAL, {}, { mode: "navigate" }]) {
    assert.deepEqual(await sent(foreignRequest(NOWHERE, fields)), [NOWHERE, {}]);
  }
});

test("init overrides its options", async () => {
  const request = foreignRequest(NOWHERE, { redirect: "manual" });
  assert.deepEqual(await sent(request, { redirect: "error" }), [NOWHERE, { redirect: "error" }]);
});

test("what lacks a Request's url, method or clone is taken for a URL", async () => {
  for (const name of ["url", "method", "clone"]) {
    const fields = { method: "PUT", [name]: undefined, toString: () => `${NOWHERE}text` };
    assert.deepEqual(await sent(foreignRequest(NOWHERE, fields)), [`${NOWHERE}text`, {}]);
  }
});

test("its body goes as bytes, or as its stream if it is too large to keep", async () => {
  const cases = [["PUT", "abcd", 3, 4], ["POST", "abcd", 1, 4], ["PUT", "abcde", 1, undefined]];
  for (const [method, text, attempts, size] of cases) {
    const { send, calls } = mocked([503], { maxReplayBytes: 4 });
    await send(foreignRequest(NOWHERE, { method, text }));
    const { body } = calls[0].init;
    assert.deepEqual([calls.length, body.size, await textOf(body)], [attempts, size, text]);
  }
});
