import assert from "node:assert/strict";
import { test } from "node:test";
import { RejectedError, Timeout } from "../../../policy/mod.ts";
import { fastifyHook } from "../../../server/mod.ts";
import { onFakeClock } from "../../_helpers.ts";
import { emit, nodePair, refusing, settled } from "../_direct.ts";

const bug = new Error("A bug");
const throwing = (error) => () => {
  throw error;
};

/** Gives the hook a request, and a reply that notes what it is told. */
async function pass(options, handler = () => {}) {
  const { request, response: raw } = nodePair();
  const seen = { statusCode: 200, headers: { "x-earlier": "kept" }, sent: [], done: [] };
  const code = (statusCode) => (seen.statusCode = statusCode, reply);
  const reply = {
    raw,
    code,
    status: code,
    header: (name, value) => (seen.headers[name] = value, reply),
    getHeaders: () => seen.headers,
    removeHeader: (name) => delete seen.headers[name],
    send: (payload) => (seen.sent.push(payload), reply),
  };
  fastifyHook({ maxLag: 0, ...options })({ raw: request }, reply, (error) => {
    seen.done.push(error);
    if (error === undefined) return handler(reply);
  });
  await settled();
  return Object.assign(seen, { reply, raw });
}

test("a hook that is called without `done` says so", () => {
  assert.throws(() => fastifyHook()({}, {}), /Cannot serve request: "done" must be a function/);
});

test("the options' functions get the request and the reply", async () => {
  let args;
  const { reply, done } = await pass({ skip: (...given) => args = given });
  assert.deepEqual([Object.keys(args[0]), args[1], done], [["raw"], reply, [undefined]]);
});

test("a refusal is sent through the reply, which an onSend hook may still change", async () => {
  const seen = await pass({ policy: refusing(new RejectedError()) });
  assert.deepEqual([seen.statusCode, seen.sent, seen.done], [503, ["Service Unavailable\n"], []]);
  assert.equal(seen.headers["retry-after"], "1");
  seen.reply.code(529);
  assert.equal(seen.statusCode, 529);
});

test(
  "a 504 has none of the handler's headers, and the handler can't answer after it",
  onFakeClock(async (clock) => {
    const seen = await pass({ policy: new Timeout(100) }, (reply) => reply.header("etag", "1"));
    await clock.tickAsync(100);
    assert.equal(seen.reply.code(201).status(202).send("late"), seen.reply);
    assert.deepEqual([seen.statusCode, seen.sent], [504, ["Gateway Timeout\n"]]);
    assert.deepEqual(Object.keys(seen.headers), ["x-earlier", "content-type"]);

    await emit(seen.raw.end("the 504"), "finish");
    seen.raw.end("late");
    assert.equal(seen.raw.body, "the 504");
  }),
);

test("an error before the handler goes to `done`, as an Error", async () => {
  assert.equal((await pass({ key: throwing(bug) })).done[0], bug);
  const { done: [error], sent } = await pass({ key: throwing(404) });
  assert.deepEqual([error instanceof Error, error.message, error.cause, sent], [
    true,
    "404",
    404,
    [],
  ]);
});

test("a later error is the reply, or breaks off one that has begun", async () => {
  const early = await pass({}, throwing(bug));
  assert.deepEqual([early.done, early.sent, early.raw.destroyed], [[undefined], [bug], false]);
  const late = await pass({}, ({ raw }) => (raw.writeHead(200), throwing(bug)()));
  assert.deepEqual([late.done, late.sent, late.raw.destroyed], [[undefined], [], true]);
});
