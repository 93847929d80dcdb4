// Every kind of Response reaches the client as it would without `protect`.

import assert from "node:assert/strict";
import { createServer } from "node:net";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { RateLimiter } from "../../../circuit/mod.ts";
import { protect } from "../../../server/mod.ts";
import { delay } from "../../_helpers.ts";
import { listening, onFetch, using } from "../_servers.ts";
import { openConnection } from "../contract/_clients.ts";

const path = fileURLToPath(import.meta.url);

function reusingItsBuffer(wait, highWaterMark) {
  const [buffer, letters] = [new Uint8Array(2), [..."abc"]];
  const pull = async (controller) => {
    await wait();
    if (letters.length === 0) controller.close();
    else controller.enqueue(buffer.fill(letters.shift().charCodeAt(0)));
  };
  return new Response(new ReadableStream({ pull }, { highWaterMark }));
}

const OWN = {
  "JSON": () => Response.json({ a: 1 }, { status: 201, headers: { "x-a": "1" } }),
  "a long string": () => new Response("x".repeat(300_000)),
  "bytes": () => new Response(Uint8Array.of(0, 65, 66).subarray(1)),
  "a Blob": () => new Response(new Blob(["a", "b".repeat(100_000)], { type: "text/csv" })),
  "a form": () => new Response(new URLSearchParams({ a: "1" })),
  "a redirect": () => Response.redirect("http://localhost/there", 307),
  "a 304": () => new Response(null, { status: 304 }),
  "a stream of a stated length": () =>
    new Response(reusingItsBuffer(() => delay(1), 0).body, {
      headers: { "content-length": "6", "content-type": "text/csv" },
    }),
  "a source that reuses its buffer": () => reusingItsBuffer(() => delay(1), 1),
  ...globalThis.Deno && { "a file": () => new Response(Deno.openSync(path).readable) },
  ...globalThis.Bun && {
    "a file": () => new Response(Bun.file(path)),
    "a generator": () =>
      new Response((async function* () {
        yield "a";
        yield await delay(1, "b");
      })()),
    "a direct stream": () => {
      const pull = async (sink) => (sink.write("a"), await delay(1), sink.write("b"), sink.close());
      return new Response(new ReadableStream({ type: "direct", pull }));
    },
  },
};

const zipped = gzipSync("hello").toString("latin1");

/** What an upstream server sends, to be passed on from `fetch`. */
const PROXIED = {
  "200": "200 OK\r\ncontent-length: 2\r\n\r\nok",
  "999": "999 Denied\r\ncontent-length: 2\r\n\r\nno",
  "204": "204 No Content\r\n\r\n",
  "205": "205 Reset Content\r\ncontent-length: 0\r\n\r\n",
  "an odd reason": "200 Tr\xe8s bien\r\ncontent-length: 2\r\n\r\nok",
  // Node's servers send the decoded body as gzip, with or without a guard.
  ...(globalThis.Deno || globalThis.Bun) && {
    "gzip": `200 OK\r\ncontent-encoding: gzip\r\ncontent-length: ${zipped.length}\r\n\r\n${zipped}`,
  },
};

async function seenThrough(fetch) {
  let seen;
  await using(onFetch(fetch), async (_get, _port, server) => {
    const connection = openConnection(server);
    const { status, headers, body, isWhole } = await connection.send({}).ended;
    connection.close();
    const type = headers["content-type"]?.replace(" ", "");
    const { location, "content-encoding": encoding, "content-length": length } = headers;
    seen = { status, body, isWhole, type, location, encoding, length, logged: server.log.length };
  });
  return seen;
}

async function assertUnchanged(handler) {
  const bare = await seenThrough(handler);
  const policy = new RateLimiter({ limit: 9, interval: 1_000 });
  for (const options of [{}, { policy, rateLimitHeaders: true }]) {
    const guarded = await seenThrough(protect(handler, options));
    // A body that is all there may gain its length.
    assert.deepEqual({ ...guarded, length: bare.length && guarded.length }, bare);
  }
}

for (const [name, handler] of Object.entries(OWN)) {
  test(`${name} is sent as without the guard`, () => assertUnchanged(handler));
}

for (const [name, text] of Object.entries(PROXIED)) {
  test(`a proxied response, ${name}, is sent as without the guard`, () => {
    const answer = `HTTP/1.1 ${text.replace("\r\n", "\r\nconnection: close\r\n")}`;
    const upstream = createServer((socket) =>
      socket.on("error", () => {}).once("data", () => socket.end(answer, "latin1"))
    );
    return using(listening(upstream.listen(0, "127.0.0.1")), (get) => assertUnchanged(() => get()));
  });
}

test("a source that fills its buffer again as soon as it is read loses nothing", async () => {
  const seen = await seenThrough(protect(() => reusingItsBuffer(() => {}, 0)));
  assert.equal(seen.body, "aabbcc");
});
