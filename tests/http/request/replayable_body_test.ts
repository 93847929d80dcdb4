import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { createFetch } from "../../../http/mod.ts";
import { TimeoutError } from "../../../policy/mod.ts";
import { deferred, errorOf } from "../../_helpers.ts";
import { quickly, reset, statusOf, withHeaders, withServer } from "../_server.ts";

const quickFetch = createFetch({ policy: quickly() });
const TEXT = "héllo wörld ".repeat(20_000);
const bytes = (text) => new TextEncoder().encode(text);
const streamOf = (...texts) =>
  new ReadableStream({
    pull: (stream) => texts.length > 0 ? stream.enqueue(bytes(texts.shift())) : stream.close(),
  });
const put = (body, init) => ({ method: "PUT", body, ...init });

function form() {
  const form = new FormData();
  form.append("name", "é");
  form.append("file", new Blob([TEXT], { type: "text/csv" }), "a.csv");
  return form;
}

/** Sends a request that takes three attempts, checks that they are alike, and returns one. */
async function replayed(argumentsFor) {
  let first;
  await withServer([503, reset, 200], async ({ url, requests }) => {
    assert.equal(await statusOf(quickFetch(...argumentsFor(url))), 200);
    assert.equal(requests.length, 3);
    first = requests[0];
    for (const { body, headers } of requests) {
      assert.ok(body.equals(first.body));
      assert.equal(headers["content-type"], first.headers["content-type"]);
    }
  });
  return first;
}

const BODIES = {
  "a string": () => TEXT,
  "bytes": () => bytes(TEXT),
  "an ArrayBuffer": () => bytes(TEXT).buffer,
  "a view of part of a buffer": () =>
    new DataView(bytes(`<${TEXT}>`).buffer, 1, bytes(TEXT).length),
  "a Blob": () => new Blob([TEXT]),
};

for (const [kind, make] of Object.entries(BODIES)) {
  test(`${kind} arrives whole on each attempt, from init or in a Request`, async () => {
    assert.equal(String((await replayed((url) => [url, put(make())])).body), TEXT);
    assert.equal(String((await replayed((url) => [new Request(url, put(make()))])).body), TEXT);
  });
}

for (
  const [where, wrap] of [["init", (...call) => call], [
    "a Request",
    (...call) => [new Request(...call)],
  ]]
) {
  test(`FormData in ${where} keeps one boundary, which its Content-Type names`, async () => {
    const { body, headers } = await replayed((url) => wrap(url, put(form())));
    const parsed = await new Response(body, {
      headers: { "content-type": headers["content-type"] },
    })
      .formData();
    assert.deepEqual([parsed.get("name"), parsed.get("file").name], ["é", "a.csv"]);
    assert.equal(await parsed.get("file").text(), TEXT);
  });

  test(`URLSearchParams and a Blob in ${where} keep their Content-Type`, async () => {
    const params = await replayed((url) => wrap(url, put(new URLSearchParams({ a: "é" }))));
    assert.equal(String(params.body), "a=%C3%A9");
    assert.match(params.headers["content-type"], /^application\/x-www-form-urlencoded/);
    const blob = await replayed((url) => wrap(url, put(new Blob(["x"], { type: "image/png" }))));
    assert.equal(blob.headers["content-type"], "image/png");
  });
}

test("a Request made from a stream is buffered and replayed", async () => {
  const request = (url) => [new Request(url, put(streamOf("a", "b"), { duplex: "half" }))];
  assert.equal(String((await replayed(request)).body), "ab");
});

test("a body function makes a body for each attempt", async () => {
  for (const make of [() => streamOf("a", "b"), () => Promise.resolve("ab")]) {
    assert.equal(String((await replayed((url) => [url, put(make)])).body), "ab");
  }
});

test("a body function that throws ends the run", () =>
  withServer([200], async ({ url, requests }) => {
    const error = new Error("no such file");
    assert.equal(await errorOf(quickFetch(url, put(() => Promise.reject(error)))), error);
    assert.deepEqual(requests, []);
  }));

test("a Request without a body is retried", async () => {
  assert.equal((await replayed((url) => [new Request(url, { method: "DELETE" })])).body.length, 0);
});

test("a Request whose body is being read is refused", () =>
  withServer([200], async ({ url, requests }) => {
    for (const method of ["PUT", "POST"]) {
      const request = new Request(url, { method, body: "x" });
      request.body.getReader();
      await assert.rejects(quickFetch(request), TypeError);
    }
    assert.deepEqual(requests, []);
  }));

test("a stream is sent once", () =>
  withServer([503], async ({ url, requests }) => {
    assert.equal(await statusOf(quickFetch(url, put(streamOf("a", "b")))), 503);
    assert.deepEqual(requests.map(({ body }) => String(body)), ["ab"]);
  }));

test("a streamed upload follows a 303 when it is told to", () =>
  withServer([withHeaders(303, { location: "/done" }), 200], async ({ url, requests }) => {
    assert.equal(await statusOf(quickFetch(url, put(streamOf("a"), { redirect: "follow" }))), 200);
    assert.deepEqual(requests.map(({ method }) => method), ["PUT", "GET"]);
  }));

test("a body past maxReplayBytes is sent once, whole", async () => {
  const fetch = createFetch({ policy: quickly(), maxReplayBytes: 4 });
  const calls = [
    [(url) => [url, put("éé")], "éé", 3],
    [(url) => [url, put("ééé")], "ééé", 1],
    [(url) => [url, put(bytes("abcde"))], "abcde", 1],
    [(url) => [url, put(new Blob(["abcde"]))], "abcde", 1],
    [(url) => [new Request(url, put("abcd"))], "abcd", 3],
    [(url) => [new Request(url, put(streamOf("abc", "de", "f"), { duplex: "half" }))], "abcdef", 1],
  ];
  for (const [call, text, attempts] of calls) {
    await withServer([503], async ({ url, requests }) => {
      await statusOf(fetch(...call(url)));
      assert.deepEqual(requests.map(({ body }) => String(body)), Array(attempts).fill(text));
    });
  }
});

test("a Request that is sent once keeps its Content-Length, and follows a 307", async () => {
  for (const method of ["PUT", "POST"]) {
    await withServer([withHeaders(307, { location: "/b" }), 503], async ({ url, requests }) => {
      const fetch = createFetch({ policy: quickly(), maxReplayBytes: 4 });
      assert.equal(await statusOf(fetch(new Request(url, { method, body: TEXT }))), 503);
      const lengths = requests.map(({ headers }) => Number(headers["content-length"]));
      assert.deepEqual(lengths, Array(2).fill(bytes(TEXT).length));
    });
  }
});

test("changing a body after the call changes no attempt", () =>
  withServer([503], async ({ url, requests }) => {
    const buffer = Buffer.from("before");
    const params = new URLSearchParams("before=1");
    const fields = new FormData();
    fields.set("before", "1");
    const sending = [buffer, params, fields].map((body) => statusOf(quickFetch(url, put(body))));
    buffer.fill(0);
    params.delete("before");
    fields.delete("before");
    await Promise.all(sending);
    assert.deepEqual(requests.map(({ body }) => body.includes("before")), Array(9).fill(true));
  }));

test("a default Content-Type yields to a form's, but not to a string's", () =>
  withServer([200], async ({ url, requests }) => {
    const fetch = createFetch({ headers: { "content-type": "application/json" } });
    await statusOf(fetch(url, put("{}")));
    await statusOf(fetch(url, put(form())));
    await statusOf(fetch(url, { method: "POST", body: form() }));
    const types = requests.map(({ headers }) => headers["content-type"].split(";")[0]);
    assert.deepEqual(types, ["application/json", "multipart/form-data", "multipart/form-data"]);
  }));

test("buffering a stalled Request ends on an abort or a timeout, and cancels its stream", () =>
  withServer([200], async ({ url, requests }) => {
    const cancelled = deferred();
    const stalled = (source) =>
      new Request(url, put(new ReadableStream(source), { duplex: "half" }));
    const controller = new AbortController();
    const sending = quickFetch(stalled({ cancel: cancelled.resolve }), {
      signal: controller.signal,
    });
    controller.abort("stop");
    assert.equal(await errorOf(sending), "stop");
    await cancelled.promise;
    await assert.rejects(quickFetch(stalled(), { timeout: 5 }), TimeoutError);
    assert.deepEqual(requests, []);
  }));
