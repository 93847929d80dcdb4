import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { createServer } from "node:net";
import { test } from "node:test";
import { inspect } from "node:util";
import { WebSocket as Ws } from "ws";
import { connectWebSocket } from "../../../http/mod.ts";
import { compose, RetryError, Timeout, TimeoutError } from "../../../policy/mod.ts";
import { Hedge } from "../../../retry/mod.ts";
import { delay, errorOf } from "../../_helpers.ts";
import { deadUrl, listen, quickly, spy, stall, until } from "../_server.ts";

/** Completes the handshake, with a greeting in the same packet, and answers a close. */
function accept(socket, request, more = "", greeting = "\x81\x02hi") {
  const key = /sec-websocket-key: (\S+)/i.exec(request)[1];
  const protocol = /sec-websocket-protocol: (\w+)/i.exec(request)?.[1];
  const hash = createHash("sha1").update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`);
  const head = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
    (protocol ? `Sec-WebSocket-Protocol: ${protocol}\r\n` : "") +
    `Sec-WebSocket-Accept: ${hash.digest("base64")}\r\n\r\n`;
  socket.write(Buffer.from(`${head}${greeting}${more}`, "latin1"));
  socket.once("data", () => socket.end(Buffer.from([0x88, 0])));
}

const refuse = (socket) => socket.end("HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n");

/** A server that gives the answers to handshakes in turn, and the last for ever. */
function serve(answers, port) {
  const server = createServer((socket) =>
    socket.once("data", (request) => {
      (answers.length > 1 ? answers.shift() : answers[0])(socket, String(request));
    })
  );
  return listen(server, port);
}

async function withServer(answers, body) {
  const server = await serve(answers);
  try {
    await body(server);
  } finally {
    await server.close();
  }
}

const next = (socket, type) =>
  new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }));

function close(socket) {
  const closed = next(socket, "close");
  socket.close();
  return closed;
}

const CLASSES = [["ws", Ws], ...globalThis.WebSocket ? [["the global class", undefined]] : []];

for (const [name, WebSocket] of CLASSES) {
  test(`${name}: it reaches a server that comes up late, and misses no message`, async () => {
    const url = (await deadUrl()).replace("http", "ws");
    let starting;
    const onRetry = () => void (starting ??= serve([accept], Number(new URL(url).port)));
    const policy = quickly({ maxRetries: 100, retryStrategy: () => 20, onRetry });
    try {
      const socket = await connectWebSocket(url, { policy, WebSocket, protocols: ["chat"] });
      assert.deepEqual([socket.readyState, socket.protocol], [1, "chat"]);
      assert.equal((await next(socket, "message")).data, "hi");
      await close(socket);
    } finally {
      await (await starting).close();
    }
  });

  test(`${name}: a close that comes with the handshake reaches the caller, in order`, () => {
    const hangUp = (socket, request) => accept(socket, request, "\x88\x02\x03\xe8");
    return withServer([hangUp], async ({ url }) => {
      const policy = { run: (task, context) => task(context).then((socket) => delay(50, socket)) };
      const socket = await connectWebSocket(url, { policy, WebSocket });
      const seen = [];
      socket.onmessage = ({ data }) => seen.push(data);
      socket.onclose = ({ code }) => seen.push(code);
      await until(() => seen.length === 2);
      assert.deepEqual(seen, ["hi", 1000]);
    });
  });

  test(`${name}: a close with no message that comes with the handshake is a failed attempt`, () => {
    const hangUp = (socket, request) => accept(socket, request, "\x88\x02\x03\xf5", "");
    return withServer([hangUp, accept], async ({ url }) => {
      const seen = spy();
      const socket = await connectWebSocket(url, { policy: compose(quickly(), seen), WebSocket });
      assert.deepEqual([socket.readyState, seen.errors.length], [1, 1]);
      assert.equal((await next(socket, "message")).data, "hi");
      await close(socket);
    });
  });

  test(`${name}: headers go with the handshake`, () => {
    let handshake;
    return withServer(
      [(socket, request) => accept(socket, handshake = request)],
      async ({ url }) => {
        const headers = new Headers({ authorization: "Bearer key" });
        const socket = await connectWebSocket(url, { headers, protocols: "chat", WebSocket });
        assert.match(handshake, /\r\nauthorization: Bearer key\r\n/i);
        assert.equal(socket.protocol, "chat");
        await close(socket);
      },
    );
  });

  test(`${name}: stalled and refused handshakes are retried, and only one socket stays`, () =>
    withServer([stall, refuse, accept], async ({ url, sockets }) => {
      const policy = compose(quickly({ maxRetries: 20 }), new Timeout(300));
      const socket = await connectWebSocket(url, { policy, WebSocket });
      await until(() => sockets.size === 1);
      assert.equal(socket.readyState, 1);
      await close(socket);
    }));

  test(`${name}: a stalled handshake times out and is closed`, () =>
    withServer([stall], async ({ url, sockets }) => {
      const connecting = connectWebSocket(url, { policy: new Timeout(100), WebSocket });
      await assert.rejects(connecting, TimeoutError);
      await until(() => sockets.size === 0);
    }));

  test(`${name}: the losers of a hedge are closed`, () =>
    withServer([stall, accept], async ({ url, sockets }) => {
      const policy = new Hedge({ delay: 1, maxHedges: 3 });
      const socket = await connectWebSocket(url, { policy, WebSocket });
      await until(() => sockets.size === 1);
      assert.equal(socket.readyState, 1);
      await close(socket);
    }));

  test(`${name}: an open socket that the policy drops is closed`, () =>
    withServer([accept], async ({ url, sockets }) => {
      const policy = { run: (task, context) => task(context).then(() => Promise.reject("no")) };
      assert.equal(await errorOf(connectWebSocket(url, { policy, WebSocket })), "no");
      await until(() => sockets.size === 0);
    }));

  test(`${name}: an abort ends the connecting, but not a socket that was returned`, () =>
    withServer([accept, stall], async ({ url, sockets }) => {
      const controller = new AbortController();
      const options = { signal: controller.signal, WebSocket };
      const socket = await connectWebSocket(url, options);
      const failing = errorOf(connectWebSocket(url, options));
      await until(() => sockets.size === 2);
      controller.abort("stop");
      assert.equal(await failing, "stop");
      await until(() => sockets.size === 1);
      assert.equal(socket.readyState, 1);
      await close(socket);
    }));

  test(`${name}: its errors show no query`, async () => {
    const url = `${await deadUrl()}?token=SECRET`;
    const error = await errorOf(connectWebSocket(url, { policy: quickly(), WebSocket }));
    assert.ok(error instanceof RetryError);
    assert.match(error.message, /Cannot connect to ws:\/\/127\.0\.0\.1:\d+\/: /);
    assert.doesNotMatch(inspect(error, { depth: 9 }), /SECRET/);
  });

  test(`${name}: a bad subprotocol is not retried`, async () => {
    const options = { policy: quickly(), WebSocket, protocols: ["a", "a"] };
    await assert.rejects(connectWebSocket(await deadUrl(), options), { name: "SyntaxError" });
  });
}

test("bad URLs and options are refused before the run", async () => {
  const policy = spy();
  for (const url of ["no url", "sentinel:80"]) {
    await assert.rejects(connectWebSocket(url, { policy, WebSocket: Ws }), TypeError);
  }
  await assert.rejects(connectWebSocket(await deadUrl(), { protocol: "a" }), /"protocols"/);
  assert.deepEqual(policy.keys, []);
});

test("without a global WebSocket it says what to pass", async () => {
  const original = Object.getOwnPropertyDescriptor(globalThis, "WebSocket");
  delete globalThis.WebSocket;
  try {
    await assert.rejects(connectWebSocket(await deadUrl()), /"ws" package.*"WebSocket" option/);
  } finally {
    if (original) Object.defineProperty(globalThis, "WebSocket", original);
  }
});

test("a class that can't send headers is refused, and its socket closed", async () => {
  let closes = 0;
  class Silent {
    addEventListener() {}
    close = () => closes++;
  }
  class AsInBrowsers extends EventTarget {
    constructor(_url, protocols) {
      super();
      throw new DOMException(`The subprotocol '${protocols}' is invalid.`, "SyntaxError");
    }
  }
  for (const WebSocket of [Silent, AsInBrowsers]) {
    const options = { WebSocket, headers: { a: "1" } };
    await assert.rejects(
      connectWebSocket("ws://sentinel.invalid/", options),
      /can't send "headers"/,
    );
  }
  assert.equal(closes, 1);
});
