import assert from "node:assert/strict";
import { test } from "node:test";
import { connectWebSocket } from "../../../http/mod.ts";
import { compose, Timeout } from "../../../policy/mod.ts";
import { errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";
import { coded, withGlobal } from "../_mocks.ts";
import { quickly, spy } from "../_server.ts";
import { mockSockets } from "../_socket.ts";

const ADDRESS = "ws://sentinel.invalid/";
const open = (socket) => socket.open();

test("http and https become ws and wss, and the run's key is the origin", async () => {
  for (const [given, scheme] of [["ws", "ws"], ["wss", "wss"], ["http", "ws"], ["https", "wss"]]) {
    const { WebSocket } = mockSockets("standard", open);
    const policy = spy();
    const { url } = await connectWebSocket(new URL(`${given}://a.invalid/http?b`), {
      WebSocket,
      policy,
    });
    assert.deepEqual([url, policy.keys], [`${scheme}://a.invalid/http?b`, [
      `${scheme}://a.invalid`,
    ]]);
  }
});

test("any other URL is refused, and quoted without its query", async () => {
  const { WebSocket } = mockSockets("standard", open);
  for (const url of ["ftp://a.invalid/", "news://a.invalid/"]) {
    await assert.rejects(connectWebSocket(`${url}?key`, { WebSocket }), {
      name: "TypeError",
      message: `Cannot connect WebSocket: "url" must be a ws: or wss: URL, got "${url}"`,
    });
  }
});

test("the global class is the default", () => {
  const { WebSocket, sockets } = mockSockets("standard", open);
  return withGlobal(
    "WebSocket",
    WebSocket,
    async () => assert.equal(await connectWebSocket(ADDRESS), sockets[0]),
  );
});

for (const kind of ["ws", "standard"]) {
  test(`${kind}: protocols and headers go where the class takes them`, async () => {
    const cases = [
      [{}, [], undefined],
      [{ protocols: "a" }, ["a"], undefined],
      [{ protocols: ["a", "b"], headers: [["Key", "1"]] }, ["a", "b"], { key: "1" }],
    ];
    for (const [options, protocols, headers] of cases) {
      const { WebSocket } = mockSockets(kind, open);
      const socket = await connectWebSocket(ADDRESS, { WebSocket, ...options });
      assert.deepEqual([socket.protocols, socket.headers, socket.isClosed], [
        protocols,
        headers,
        false,
      ]);
    }
  });

  test(`${kind}: a handshake's error or close says why, without secrets`, async () => {
    const error = new Error(`at ${ADDRESS}?key`);
    const cases = [
      ["error", { message: `no ${ADDRESS}?key`, error }, `no ${ADDRESS}`, `at ${ADDRESS}`],
      ["error", { message: "" }, "the connection failed"],
      ["close", {}, "the connection failed"],
    ];
    for (const [type, fields, why, cause] of cases) {
      const { WebSocket } = mockSockets(kind, (socket) => socket.fire(type, fields));
      const failure = await errorOf(
        connectWebSocket(`${ADDRESS}?key`, { WebSocket, policy: compose() }),
      );
      assert.equal(failure.message, `Cannot connect to ${ADDRESS}: ${why}`);
      assert.deepEqual(["cause" in failure, failure.cause?.message], [cause !== undefined, cause]);
    }
  });

  test(
    `${kind}: a socket is closed as soon as its attempt fails or times out`,
    onFakeClock(async (clock) => {
      const { WebSocket, sockets } = mockSockets(kind, (socket) => socket.fire("error"), hang);
      watch(connectWebSocket(ADDRESS, { WebSocket, policy: compose(quickly(), new Timeout(10)) }));
      await clock.tickAsync(15);
      assert.deepEqual(sockets.map(({ isClosed }) => isClosed), [true, true, false]);
    }),
  );
}

test("a failure that would happen again is not retried", async () => {
  for (const [code, attempts] of [["CERT_HAS_EXPIRED", 1], ["ECONNRESET", 3]]) {
    const { WebSocket, sockets } = mockSockets(
      "ws",
      (socket) => socket.fire("error", { error: coded(code) }),
    );
    await errorOf(connectWebSocket(ADDRESS, { WebSocket, policy: quickly() }));
    assert.equal(sockets.length, attempts);
  }
});

test("a socket that is returned has none of our listeners", async () => {
  const { WebSocket } = mockSockets("ws", open);
  assert.deepEqual((await connectWebSocket(ADDRESS, { WebSocket })).eventNames(), []);
});

test("what a class throws after reading the headers is its own error, without secrets", async () => {
  class WebSocket {
    constructor(url, _protocols, { headers }) {
      throw new SyntaxError(`No ${Object.keys(headers)} for ${url}`);
    }
  }
  await assert.rejects(connectWebSocket(`${ADDRESS}?key`, { WebSocket, headers: { a: "1" } }), {
    name: "SyntaxError",
    message: `No a for ${ADDRESS}`,
  });
});

test("a socket that ignored the headers is closed without an unhandled error", async () => {
  const { WebSocket: Base, sockets } = mockSockets("ws", hang);
  let isHeard;
  class WebSocket extends Base {
    constructor(url) {
      super(url);
    }
    close() {
      isHeard = this.fire("error");
    }
  }
  await assert.rejects(connectWebSocket(ADDRESS, { WebSocket, headers: {} }), {
    message: `Cannot connect WebSocket: this WebSocket class can't send "headers"`,
  });
  assert.deepEqual([sockets.length, isHeard], [1, true]);
});

test(
  "a context, a copy of one or its signal passes on its abort and its deadline",
  onFakeClock(async (clock) => {
    for (
      const pick of [(context) => context, (all) => ({ ...all }), ({ signal }) => ({ signal })]
    ) {
      const { WebSocket, sockets } = mockSockets("standard", () => {});
      let seen;
      const policy = { run: (task, run) => (seen = [run.remaining, run.key], task(run)) };
      const connect = (context) =>
        connectWebSocket(ADDRESS, Object.assign(pick(context), { WebSocket, policy }));
      const run = watch(new Timeout(100).run(connect, { key: "alice" }));
      await clock.tickAsync(100);
      assert.deepEqual(seen, [100, "ws://sentinel.invalid"]);
      assert.deepEqual([run.error.timeout, sockets[0].isClosed], [100, true]);
    }
  }),
);
