import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";
import { hang } from "../../_helpers.ts";
import { fed, fedByNode, mocked } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

const listeners = (signal) => getEventListeners(signal, "abort").length;
const FORM = { "content-type": "application/x-www-form-urlencoded" };

async function fetched(answer, options) {
  const caller = new AbortController();
  const { send, calls } = mocked([answer], options);
  const response = await send(NOWHERE, { signal: caller.signal });
  return { caller, response, signal: calls[0].init.signal };
}

test("the caller's abort reaches fetch's signal after the run, with its reason", async () => {
  for (const options of [{}, { idleTimeout: 100 }]) {
    const { caller, signal } = await fetched(fed().answer, options);
    caller.abort("stop");
    assert.equal(signal.reason, "stop");
  }
});

test("each method that reads a whole body gives it, and leaves the caller's signal", async () => {
  const methods = ["arrayBuffer", "blob", "bytes", "formData", "json", "text"];
  for (const name of methods.filter((name) => name in Response.prototype)) {
    const make = () => new Response("1", { headers: FORM });
    const { caller, response } = await fetched(make);
    assert.equal(listeners(caller.signal), 1);
    assert.equal(String(await response[name]()), String(await make()[name]()));
    assert.equal(listeners(caller.signal), 0, name);
  }
});

test("a body that is absent or in memory leaves nothing on the caller's signal", async () => {
  for (const [body, until] of [[null, "headers"], ["x", "buffered"]]) {
    const { caller } = await fetched(() => new Response(body), { until });
    assert.equal(listeners(caller.signal), 0, until);
  }
});

test("a response gains no method that it lacked, and a wrapper may replace its own", async () => {
  assert.equal((await fetched(fedByNode().answer)).response.formData, undefined);
  const { response } = await fetched(fed().answer);
  response.json = hang;
  Object.defineProperty(response, "text", { get: () => hang });
  assert.deepEqual([response.json, response.text], [hang, hang]);
});
