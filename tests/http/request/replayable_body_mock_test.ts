import assert from "node:assert/strict";
import { test } from "node:test";
import { bytes, fed, mocked, streamOf, textOf } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

const put = (body, more) => ({ method: "PUT", body, ...more });
const streaming = (body, more) => new Request(NOWHERE, put(body, { duplex: "half", ...more }));

async function attemptsOf(maxReplayBytes, ...call) {
  const { send, calls } = mocked([503], { maxReplayBytes });
  await send(...call);
  return calls.length;
}

function form() {
  const form = new FormData();
  form.append("a", "é");
  form.append("b", new Blob(["cd"]));
  return form;
}

test("a body of just maxReplayBytes is sent again, and one of a byte more is not", async () => {
  const calls = {
    "ASCII": () => [NOWHERE, put("abcdef")],
    "other text": () => [NOWHERE, put("€€")],
    "an ArrayBuffer": () => [NOWHERE, put(new ArrayBuffer(6))],
    "a view": () => [NOWHERE, put(new Uint16Array(3))],
    "a Blob": () => [NOWHERE, put(new Blob(["abcdef"]))],
    "URLSearchParams": () => [NOWHERE, put(new URLSearchParams("ab=cde"))],
    "a form's names and values": () => [NOWHERE, put(form())],
    "a Request": () => [streaming(streamOf("abcdef"))],
    "a Request with a length": () => [streaming("abcdef", { headers: { "content-length": "6" } })],
  };
  for (const [kind, call] of Object.entries(calls)) {
    assert.deepEqual(
      [await attemptsOf(6, ...call()), await attemptsOf(5, ...call())],
      [3, 1],
      kind,
    );
  }
});

test("no body or a function is always sent again, and a stream never", async () => {
  for (const body of [undefined, null, () => "abc"]) {
    assert.equal(await attemptsOf(0, NOWHERE, put(body)), 3);
  }
  assert.equal(await attemptsOf(0, new Request(NOWHERE, put())), 3);
  assert.equal(await attemptsOf(Infinity, NOWHERE, put(streamOf("x"))), 1);
});

test("a Request that says it is too large, or won't be repeated, is not waited for", async () => {
  const stalled = (more) => streaming(fed().stream, more);
  assert.equal(await attemptsOf(5, stalled({ headers: { "content-length": "6" } })), 1);
  assert.equal(await attemptsOf(5, stalled({ method: "POST" })), 1);
});

test("a body is sent as it was at the call", async () => {
  const [buffer, view] = [bytes("abc"), bytes("<abc>")];
  const [params, fields] = [new URLSearchParams("a=abc"), new FormData()];
  fields.set("a", "abc");
  const { send, calls } = mocked([200]);
  const sending = [buffer.buffer, view.subarray(1, 4), params, fields].map((body) =>
    send(NOWHERE, { method: "POST", body })
  );
  for (const each of [buffer, view]) each.fill(0);
  for (const each of [params, fields]) each.delete("a");
  await Promise.all(sending);
  const seen = calls.map(({ init: { body } }) => body.get?.("a") ?? textOf(body));
  assert.deepEqual(await Promise.all(seen), Array(4).fill("abc"));
});

test("a form, and a Blob with a type, say their own Content-Type", async () => {
  const { send, calls } = mocked([200], { headers: { "content-type": "text/default" } });
  const bodies = [form(), new URLSearchParams(), new Blob([], { type: "a/b" }), new Blob([]), "x"];
  for (const body of bodies) await send(NOWHERE, { method: "POST", body });
  assert.deepEqual(calls.map(({ init }) => init.headers.has("content-type")), [
    false,
    false,
    false,
    true,
    true,
  ]);
});

test("a buffered body goes as a Blob, for Node's redirects, or as no bytes, for Deno's length", async () => {
  const { send, calls } = mocked([200]);
  for (const text of ["x", ""]) await send(streaming(streamOf(text)));
  assert.ok(calls[0].init.body instanceof Blob);
  assert.deepEqual(calls[1].init.body, new Uint8Array(0));
});

test("of a Request's Content-Type, only a form's outlives the headers of init", async () => {
  for (const [type, sent] of [["multipart/mixed; boundary=b", true], ["text/x", false]]) {
    const { send, calls } = mocked([200]);
    await send(streaming("x", { headers: { "content-type": type } }), { headers: {} });
    assert.equal(calls[0].init.headers.get("content-type"), sent ? type : null);
  }
});

test("init's body replaces a Request's, and a buffered Request is used up", async () => {
  const { send, calls } = mocked([200]);
  const request = streaming(streamOf("own"));
  await send(request, { body: "other" });
  await send(request);
  assert.deepEqual([calls[0].init.body, await textOf(calls[1].init.body)], ["other", "own"]);
  assert.equal(request.bodyUsed, true);
});
