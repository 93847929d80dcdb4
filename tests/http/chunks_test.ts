import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { test } from "node:test";
import { hang } from "../_helpers.ts";
import { bytes, fed, fedByNode, foreign, mocked } from "./_mocks.ts";
import { NOWHERE } from "./_server.ts";

// The two ways in which a body is passed on.
for (const options of [{ until: "streamed" }, { idleTimeout: 60_000 }]) {
  const name = Object.keys(options)[0];
  const bodyOf = async (answer) => (await mocked([answer], options).send(NOWHERE)).body;

  test(`${name}: a byte stream takes a BYOB reader, which hears of its end`, async () => {
    const body = fed(200, {}, "bytes");
    const reader = (await bodyOf(foreign({ body: body.stream }))).getReader({ mode: "byob" });
    body.send("abc");
    assert.deepEqual((await reader.read(new Uint8Array(9))).value, bytes("abc"));
    const last = reader.read(new Uint8Array(9));
    body.end();
    assert.equal((await last).done, true);
  });

  test(`${name}: any other body's chunks come as bytes, and aren't taken from their owner`, async () => {
    const chunk = bytes("a");
    const reader = (await bodyOf(foreign({ body: Readable.from([chunk, "é"]) }))).getReader();
    assert.equal((await reader.read()).value, chunk);
    assert.deepEqual((await reader.read()).value, bytes("é"));
    assert.equal((await reader.read()).done, true);
  });

  test(`${name}: cancelling reaches a web stream, a Node stream and an iterator`, async () => {
    const [web, node] = [fed(), fedByNode()];
    let hasReturned = false;
    const iterable = (more) =>
      foreign({ body: { [Symbol.asyncIterator]: () => ({ next: hang, ...more }) } });
    const answers = [
      web.answer,
      node.answer,
      iterable({ return: () => hasReturned = true }),
      iterable(),
    ];
    for (const answer of answers) await (await bodyOf(answer)).cancel("enough");
    assert.deepEqual([web.reason, node.stream.destroyed, hasReturned], ["enough", true, true]);
  });
}

test("an async iterable is uploaded as a stream, and an array is not", async () => {
  for (const [body, duplex] of [[Readable.from(["x"]), "half"], [["x"], undefined]]) {
    const { send, calls } = mocked([200]);
    await send(NOWHERE, { method: "PUT", body });
    assert.equal(calls[0].init.duplex, duplex);
  }
});
