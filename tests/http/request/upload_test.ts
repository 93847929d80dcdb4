import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { test } from "node:test";
import { createFetch } from "../../../http/mod.ts";
import { mocked, streamOf, textOf, withGlobal } from "../_mocks.ts";
import { NOWHERE, stub } from "../_server.ts";

const put = (body, more) => ({ method: "PUT", body, ...more });

/** Node's Request has `duplex`, and tells a stream from other bodies only by this refusal. */
class NodeRequest extends Request {
  #isFromStream;
  constructor(input, init) {
    if (input instanceof NodeRequest && init?.mode === "no-cors") {
      if (!["GET", "HEAD", "POST"].includes(init.method ?? input.method)) {
        throw new TypeError("The method is unsupported in no-cors mode");
      }
      if (input.#isFromStream) throw new TypeError("If request is made from ReadableStream, …");
    }
    if (input instanceof NodeRequest && input.body?.locked) throw new TypeError("Already used");
    super(input, init);
    this.#isFromStream = init?.body instanceof ReadableStream;
  }
  get duplex() {
    return "half";
  }
}

const isNode = "duplex" in Request.prototype;
const asOnNode = (body) => () => isNode ? body() : withGlobal("Request", NodeRequest, body);

async function sent(...call) {
  const { send, calls } = mocked([200], { maxReplayBytes: 1 });
  await send(...call);
  return calls[0].init;
}

/** Named for the function of Node's that keeps a copy of each upload. */
function httpNetworkOrCacheFetch(body) {
  const [copy, upload] = body.tee();
  return [copy, upload];
}

const textsOf = (branches) =>
  Promise.all(branches.map(async (branch) => {
    const reader = branch.getReader();
    return new TextDecoder().decode((await reader.read()).value);
  }));

test("duplex is set for a stream of either kind, and for no other body", async () => {
  for (const body of [streamOf("x"), Readable.from(["x"])]) {
    assert.equal((await sent(NOWHERE, put(body))).duplex, "half");
  }
  assert.equal((await sent(NOWHERE, put("x"))).duplex, undefined);
  assert.equal((await sent(NOWHERE, put(new Blob(["x"])))).duplex, undefined);
});

test("where fetch keeps no copy, a stream goes as it is", async () => {
  const stream = streamOf("abc");
  assert.equal((await sent(NOWHERE, put(stream))).body === stream, !isNode);
  const request = new Request(NOWHERE, put(streamOf("abc"), { duplex: "half" }));
  assert.equal("body" in await sent(request), isNode);
});

test(
  "Node's copy of a stream is dropped, and a wrapper's clone is not",
  asOnNode(async () => {
    const upload = async () => (await sent(NOWHERE, put(streamOf("abc")))).body;
    assert.deepEqual(await textsOf(httpNetworkOrCacheFetch(await upload())), ["", "abc"]);
    const piped = (await upload()).pipeThrough(new TransformStream());
    assert.deepEqual(await textsOf(httpNetworkOrCacheFetch(piped)), ["", "abc"]);
    assert.deepEqual(await textsOf((await upload()).tee()), ["abc", "abc"]);
  }),
);

test(
  "so is that of a Request's stream, while any other body stays in its Request",
  asOnNode(async () => {
    const streaming = () => new Request(NOWHERE, put(streamOf("abc"), { duplex: "half" }));
    const { body } = await sent(streaming());
    assert.deepEqual(await textsOf(httpNetworkOrCacheFetch(body)), ["", "abc"]);
    assert.equal((await sent(streaming(), { body: "other" })).body, "other");

    const whole = new Request(NOWHERE, { method: "POST", body: "abc" });
    assert.equal((await sent(whole)).body, undefined);
    assert.equal(await textOf(whole.body), "abc");
    for (const input of [NOWHERE, new Request(NOWHERE)]) {
      assert.equal((await sent(input)).body, undefined);
    }
  }),
);

test(
  "on Node, another fetch gets a Node stream as it is, and follows no redirect unasked",
  asOnNode(async () => {
    const cases = [
      [NOWHERE, undefined, "error"],
      [NOWHERE, "follow", "follow"],
      [new Request(NOWHERE), undefined, "error"],
      [new Request(NOWHERE, { redirect: "manual" }), undefined, undefined],
    ];
    for (const [input, redirect, expected] of cases) {
      const stream = Readable.from(["abc"]);
      const init = await sent(input, put(stream, { redirect }));
      assert.deepEqual([init.body === stream, init.redirect], [true, expected]);
    }
  }),
);

test(
  "Node's own fetch gets it as a web stream, without a copy",
  asOnNode(() => {
    let seen;
    return withGlobal("fetch", stub((_, init) => (seen = init, new Response())), async () => {
      await createFetch()(NOWHERE, put(Readable.from(["abc"])));
      assert.deepEqual(await textsOf(httpNetworkOrCacheFetch(seen.body)), ["", "abc"]);
      assert.equal(seen.redirect, undefined);
    });
  }),
);
