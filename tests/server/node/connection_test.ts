// What is particular to HTTP/2 and HTTP/1.0.

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect as connectHttp2, createServer } from "node:http2";
import { connect } from "node:net";
import { test } from "node:test";
import { Observer } from "../../../observer/mod.ts";
import { contextOf, middleware } from "../../../server/mod.ts";
import { deferred } from "../../_helpers.ts";
import { eventually, listening, onNode, using } from "../_servers.ts";

function onHttp2(handler, body) {
  const policy = new Observer();
  const guard = middleware({ policy, maxLag: 0 });
  const server = createServer((request, response) =>
    guard(request, response, () => handler(request, response))
  );
  return using(listening(server.listen(0, "127.0.0.1")), async (_get, port) => {
    const session = connectHttp2(`http://127.0.0.1:${port}`).on("error", () => {});
    const send = (method = "GET") =>
      session.request({ ":method": method, ":path": "/" }).on("error", () => {}).resume();
    const counts = (expected) => eventually(() => policy.snapshot(), { ...expected, inFlight: 0 });
    await body({ send, session, policy, counts }).finally(() => session.destroy());
  });
}

const beginEvents = (_request, response) => void response.writeHead(200).write("data: 1\n\n");

test("HEAD of an event stream gives its permit back, and stops its handler", () => {
  const called = deferred();
  const handler = (request, response) => {
    called.resolve(contextOf(request).signal);
    response.writeHead(200, { "content-type": "text/event-stream" });
  };
  return onHttp2(handler, async ({ send, counts }) => {
    await once(send("HEAD"), "response");
    await counts({ successes: 1 });
    const signal = await called.promise;
    await eventually(() => signal, { aborted: true });
  });
});

test("however a client leaves a stream, it is a cancellation", async () => {
  const ways = [
    (stream) => stream.close(8),
    (stream) => stream.destroy(new Error("Enough")),
    (_stream, session) => session.destroy(),
  ];
  for (const leave of ways) {
    await onHttp2(beginEvents, async ({ send, session, counts }) => {
      const stream = send();
      await once(stream, "data");
      leave(stream, session);
      await counts({ cancellations: 1 });
    });
  }
});

test("a response that its handler destroys is a failure", async () => {
  for (const error of [undefined, new Error("No disk")]) {
    const begun = deferred();
    const handler = (
      request,
      response,
    ) => (beginEvents(request, response), begun.resolve(response));
    await onHttp2(handler, async ({ send, counts }) => {
      await once(send(), "data");
      (await begun.promise).destroy(error);
      await counts({ failures: 1 });
    });
  }
});

test("a shutdown's refusal tells the client to go away", () =>
  onHttp2(assert.fail, async ({ send, session, policy }) => {
    await policy.shutdown();
    const [[headers]] = await Promise.all([once(send(), "response"), once(session, "goaway")]);
    assert.equal(headers[":status"], 503);
  }));

// The others' node:http has no socket of its own to reset.
const skip = Boolean(globalThis.Bun || globalThis.Deno);

test("on HTTP/1.0, a body that is cut doesn't end as a whole one does", { skip }, () => {
  const policy = new Observer();
  const guard = middleware({ policy, maxLag: 0 });
  const listener = (request, response) => guard(request, response, () => response.write("half"));
  return using(onNode(listener), async (_get, port) => {
    const socket = connect(port, "127.0.0.1");
    socket.write("GET / HTTP/1.0\r\n\r\n");
    await once(socket, "data");
    policy.shutdown({ timeout: 0 });
    await assert.rejects(once(socket, "end"), { code: "ECONNRESET" });
  });
});
