import assert from "node:assert/strict";
import { test } from "node:test";
import { connectWebSocket } from "../../../http/mod.ts";
import { compose } from "../../../policy/mod.ts";
import { deferred, errorOf, failWith } from "../../_helpers.ts";
import { finishing } from "../_mocks.ts";
import { mockSockets } from "../_socket.ts";

const ADDRESS = "ws://sentinel.invalid/";

for (const kind of ["ws", "standard"]) {
  test(`${kind}: what comes with the handshake reaches the caller once, in order`, async () => {
    const { WebSocket } = mockSockets(kind, (socket) => {
      socket.open();
      socket.fire("message", { data: "hi" });
      socket.fire("error", { data: "oops" });
      socket.hangUp();
    });
    const socket = await connectWebSocket(ADDRESS, { WebSocket, policy: compose() });
    const [seen, closed] = [[], deferred()];
    for (const type of ["message", "error", "close"]) {
      socket.addEventListener(type, ({ data }) => seen.push(data ?? type));
    }
    socket.addEventListener("close", closed.resolve);
    socket.fire("message", { data: "held too" });
    assert.deepEqual(seen, []);
    await closed.promise;
    socket.fire("message", { data: "at once" });
    assert.deepEqual(seen, ["hi", "oops", "close", "held too", "at once"]);
  });

  test(`${kind}: a socket that closes at once without a message is a failed attempt`, async () => {
    const { WebSocket, sockets } = mockSockets(kind, (socket) => (socket.open(), socket.hangUp()));
    await assert.rejects(connectWebSocket(ADDRESS, { WebSocket, policy: compose() }), {
      message: `Cannot connect to ${ADDRESS}: the server closed the connection at once`,
    });
    assert.equal(sockets[0].isClosed, true);
  });
}

test("ws stops reading until the caller listens, and its other events pass", async () => {
  let pings = 0;
  const { WebSocket } = mockSockets("ws", (socket) => {
    socket.open();
    socket.fire("message");
    socket.on("ping", () => pings++).fire("ping");
  });
  const socket = await connectWebSocket(ADDRESS, { WebSocket });
  assert.deepEqual([socket.isPaused, pings, socket.fire("message")], [true, 1, true]);
  await new Promise((resolve) => socket.once("message", resolve));
  assert.equal(socket.isPaused, false);
});

test("a ws that the policy drops reads on, to hear the reply to its close", async () => {
  const { WebSocket, sockets } = mockSockets("ws", (socket) => socket.open());
  const policy = finishing((outcome) => outcome.then(failWith("no")));
  assert.equal(await errorOf(connectWebSocket(ADDRESS, { WebSocket, policy })), "no");
  assert.deepEqual([sockets[0].isClosed, sockets[0].isPaused], [true, false]);
});

test("a class with only the three methods that are asked for works", async () => {
  class WebSocket {
    addEventListener = (type, listener) => type === "open" && queueMicrotask(listener);
    removeEventListener() {}
    close() {}
  }
  assert.ok(await connectWebSocket(ADDRESS, { WebSocket, policy: compose() }) instanceof WebSocket);
});
