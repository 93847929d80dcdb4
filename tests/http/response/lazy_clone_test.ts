import assert from "node:assert/strict";
import { test } from "node:test";
import { errorOf, failWith, onFakeClock } from "../../_helpers.ts";
import { fed, fedByNode, mocked, textOf } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

const FORM = { "content-type": "application/x-www-form-urlencoded" };
const classifying = (answer, look, options) =>
  mocked([answer], { classify: async (response) => void await look(response), ...options }).send(
    NOWHERE,
  );

test("classify may read the body in any way, and the caller still gets it", async () => {
  const methods = ["arrayBuffer", "blob", "bytes", "formData", "json", "text"];
  const looks = [
    ...methods.filter((name) => name in Response.prototype).map((name) => (response) =>
      response[name]()
    ),
    ({ body }) => textOf(body),
    (response) => response.clone().text(),
  ];
  for (const look of looks) {
    const response = await classifying(() => new Response("1", { headers: FORM }), look);
    assert.equal(await response.text(), "1", `${look}`);
  }
});

test("what classify gets acts as one Response", () =>
  classifying(() => new Response("x", { status: 201 }), async (response) => {
    assert.deepEqual([response.constructor, response.status], [Response, 201]);
    assert.equal(response.body, response.body);
    assert.equal(await response.text(), "x");
    assert.equal(response.bodyUsed, true);
  }));

test("a body that classify doesn't ask for is not copied", async () => {
  const body = fed();
  const response = await classifying(body.answer, ({ status, headers }) => [status, headers]);
  assert.equal(response.body, body.stream);
});

test(
  "a copy that classify leaves half read doesn't keep the connection",
  onFakeClock(async (clock) => {
    for (const look of [({ body }) => body.getReader().read(), (response) => response.clone()]) {
      const body = fed();
      body.send("part");
      (await classifying(body.answer, look)).body.cancel();
      await clock.runAllAsync();
      assert.equal(body.isCancelled, true);
    }
  }),
);

test("classify may read a Node stream, or a body that isn't there", async () => {
  const { stream, answer } = fedByNode();
  stream.end("abc");
  for (const [each, text] of [[answer, "abc"], [204, ""]]) {
    const response = await classifying(each, async (copy) => assert.equal(await copy.text(), text));
    assert.equal(await response.text(), text);
  }
});

test("classify's error over a Node stream is the call's, and closes the request", async () => {
  const [{ stream, answer }, error] = [fedByNode(), new Error("my bug")];
  const { send, calls } = mocked([answer], { classify: failWith(error) });
  assert.equal(await errorOf(send(NOWHERE)), error);
  assert.deepEqual([calls.length, calls[0].init.signal.aborted, stream.destroyed], [1, true, true]);
});
