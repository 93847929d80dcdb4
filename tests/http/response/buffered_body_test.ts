import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { test } from "node:test";
import { errorOf, onFakeClock, watch } from "../../_helpers.ts";
import { bytes, fed, foreign, mocked } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

test("buffered: chunks are joined in order, up to maxResponseBytes", async () => {
  const sent = (maxResponseBytes) => {
    const body = Readable.from([bytes("a"), "é", bytes("cd")]);
    return mocked([foreign({ body })], { until: "buffered", maxResponseBytes }).send(NOWHERE);
  };
  assert.equal(await (await sent(5)).text(), "aécd");
  await assert.rejects(sent(4), {
    name: "RangeError",
    message: 'Cannot buffer the response: its body is larger than "maxResponseBytes" (4)',
  });
});

test("buffered: a TypeError of a body's is the network's, and other errors stay as they are", async () => {
  const failure = async (error) => {
    const answer = () =>
      new Response(new ReadableStream({ pull: (stream) => stream.error(error) }));
    const { send, calls } = mocked([answer], { until: "buffered", throwLastError: true });
    return [await errorOf(send(NOWHERE)), calls.length];
  };
  for (const [error, attempts] of [[new TypeError("terminated"), 3], [new Error("No"), 1]]) {
    assert.deepEqual(await failure(error), [error, attempts]);
  }
  const corrupt = new TypeError("corrupt deflate stream");
  const [{ message, cause }, attempts] = await failure(corrupt);
  assert.match(message, /reading a body.*: corrupt deflate stream$/);
  assert.deepEqual([cause, attempts], [corrupt, 3]);
});

test(
  "idleTimeout bounds each read, and sets no timer between reads",
  onFakeClock(async (clock) => {
    const body = fed();
    const reader = (await mocked([body.answer], { idleTimeout: 100 }).send(NOWHERE)).body
      .getReader();
    const first = reader.read();
    await clock.tickAsync(99);
    body.send("x");
    assert.deepEqual((await first).value, bytes("x"));
    await clock.tickAsync(1);
    assert.deepEqual([clock.countTimers(), body.pulls], [0, 1]);

    const second = watch(reader.read());
    await clock.tickAsync(100);
    const { message, timeout } = second.error;
    assert.deepEqual([message, timeout], ["Timed out: the body sent nothing for 100 ms", 100]);
    assert.equal(body.reason, second.error);
  }),
);

test(
  "without it, a buffered body may take any time",
  onFakeClock(async (clock) => {
    const body = fed();
    const responding = mocked([body.answer], { until: "buffered" }).send(NOWHERE);
    await clock.tickAsync(3_600_000);
    body.send("x");
    body.end();
    assert.equal(await (await responding).text(), "x");
  }),
);

test("a body that is announced as too large is refused at its headers, and not retried", async () => {
  for (const more of [{}, { "content-encoding": "gzip" }]) {
    const body = fed(200, { "content-length": 1e10, ...more });
    const { send, calls } = mocked([body.answer], { until: "buffered" });
    await assert.rejects(send(NOWHERE), RangeError);
    assert.deepEqual([calls.length, body.pulls, body.isCancelled], [1, 0, true]);
  }
});

test("the length of a HEAD, or of an encoded body that fits, is no reason", async () => {
  const encoded = { "content-length": 21, "content-encoding": "gzip" };
  for (const [method, headers] of [["HEAD", { "content-length": 1e10 }], ["GET", encoded]]) {
    const answer = () => new Response("x", { headers });
    const { send } = mocked([answer], { until: "buffered", maxResponseBytes: 1 });
    assert.equal((await send(NOWHERE, { method })).status, 200);
  }
});
