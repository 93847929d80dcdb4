import assert from "node:assert/strict";
import { test } from "node:test";
import { Timeout } from "../../../policy/mod.ts";
import { delay, onFakeClock, watch } from "../../_helpers.ts";
import { errorFor, fed, foreignRequest, mocked, streamOf, textOf } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

const OTHER = "http://other.invalid/";
const put = (body, more) => ({ method: "PUT", body, ...more });
const post = (body) => ({ method: "POST", body });

async function sent(options, ...call) {
  const { send, calls } = mocked([200], options);
  await send(...call);
  return calls[0];
}

test("a default Content-Type yields to a body's own, and that to the request's", async () => {
  const form = new FormData();
  form.set("a", "1");
  const own = { headers: { "content-type": "text/own" } };
  const cases = [
    [put("x"), "text/default"],
    [put(new Blob(["x"])), "text/default"],
    [put(new Blob(["x"], { type: "image/png" })), undefined],
    [put(new URLSearchParams("a=1")), undefined],
    [post(form), undefined],
    [put(form), "multipart/form-data"],
    [put(form, own), "text/own"],
    [put(new URLSearchParams("a=1"), own), "text/own"],
  ];
  for (const [init, type] of cases) {
    const call = await sent({ headers: { "content-type": "text/default" } }, NOWHERE, init);
    assert.equal(call.init.headers.get("content-type")?.split(";")[0], type);
  }
});

test("a Request that is sent once goes itself, with no body beside it", async () => {
  const request = new Request(NOWHERE, post("x"));
  const { input, init } = await sent({}, request);
  assert.deepEqual([input === request, "body" in init], [true, false]);
});

test(
  "a body that is made too late is cancelled, and not prepared or sent",
  onFakeClock(async (clock) => {
    const body = fed();
    let prepared = 0;
    const { send, calls } = mocked([200], {
      policy: new Timeout(10),
      prepare: () => void prepared++,
    });
    watch(send(NOWHERE, put(() => delay(20, body.stream))));
    await clock.runAllAsync();
    assert.deepEqual([body.isCancelled, prepared, calls], [true, 0, []]);
  }),
);

test("a prepare that returns no other Request leaves the body as it was given", async () => {
  const blob = new Blob(["abc"]);
  const prepare = async (request) => request.headers.set("signed", await request.text());
  const { input, init } = await sent({ prepare, maxReplayBytes: 1 }, NOWHERE, put(blob));
  assert.deepEqual([input, init.method, init.headers.get("signed")], [NOWHERE, "PUT", "abc"]);
  assert.equal(init.body, blob);
});

test("a prepared request without a body goes by its URL", async () => {
  const calls = [
    [NOWHERE, { method: "POST" }],
    [new Request(NOWHERE)],
    [new Request(NOWHERE, { method: "HEAD" })],
  ];
  for (const prepare of [() => {}, (request) => new Request(request)]) {
    for (const call of calls) {
      const { input, init } = await sent({ prepare }, ...call);
      assert.deepEqual([input, init.body], [NOWHERE, undefined]);
    }
  }
});

test("a prepared form goes with the boundary that its Content-Type names", async () => {
  const form = new FormData();
  form.set("a", "1");
  const { init } = await sent(
    { prepare: (request) => void request.headers.get("content-type") },
    NOWHERE,
    post(form),
  );
  assert.equal((await new Response(init.body, init).formData()).get("a"), "1");
});

test("prepare's Request replaces the call's options, but not those that only fetch knows", async () => {
  const prepare = () => new Request(OTHER, { headers: { a: "1" } });
  const call = put("x", { redirect: "manual", extra: 7 });
  const { input, init } = await sent({ prepare }, NOWHERE, call);
  assert.deepEqual([input, [...init.headers], init.extra], [OTHER, [["a", "1"]], 7]);
  assert.deepEqual([init.method, init.redirect, init.body], [undefined, undefined, undefined]);
});

test("its body goes as bytes if the call's was whole and it fits, and else in the Request", async () => {
  const prepare = () => new Request(OTHER, post("abcd"));
  const { input, init } = await sent({ prepare }, NOWHERE, put("x"));
  assert.deepEqual([input, init.method, await init.body.text()], [OTHER, "POST", "abcd"]);

  const cases = [
    [{ prepare, maxReplayBytes: 3 }, NOWHERE, put("x")],
    [{ prepare }, NOWHERE, put(streamOf("x"))],
    [{ prepare() {} }, NOWHERE, put(streamOf("abcd"))],
    [{ prepare() {} }, new Request(NOWHERE, post("abcd"))],
  ];
  for (const call of cases) {
    const { input, init } = await sent(...call);
    assert.deepEqual([input instanceof Request, init.signal.aborted], [true, false]);
    // On Node, a Request's stream is passed beside it.
    assert.equal(await textOf(init.body ?? input.body), "abcd");
  }
});

test("a Request of another make from prepare goes by its URL, with its stream", async () => {
  const prepare = () => foreignRequest(OTHER, { method: "PUT", text: "abcd" });
  const { input, init } = await sent({ prepare, maxReplayBytes: 3 }, NOWHERE);
  assert.deepEqual([input, init.method, await textOf(init.body)], [OTHER, "PUT", "abcd"]);
});

test("an error names the method and URL that prepare chose", async () => {
  const prepare = () => foreignRequest(OTHER, { method: "patch" });
  assert.equal((await errorFor(500, { prepare })).message, `PATCH ${OTHER} answered 500`);
});

test("a prepare that uses up a stream, or returns no Request, is told so", async () => {
  const prepare = async (request) => void await request.text();
  await assert.rejects(sent({ prepare }, NOWHERE, put(streamOf("x"))), {
    name: "TypeError",
    message: `Cannot fetch: "prepare" read the request's body. Read a clone of it`,
  });
  await assert.rejects(
    sent({ prepare: () => OTHER }, NOWHERE),
    /Cannot fetch: "prepare's result" must be a Request, or undefined, got /,
  );
});
