// What is particular to `middleware` and `fastifyHook`.

import express from "express";
import Fastify from "fastify";
import assert from "node:assert/strict";
import { once } from "node:events";
import { ServerResponse } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { test } from "node:test";
import { WebSocket, WebSocketServer } from "ws";
import { Observer } from "../../../observer/mod.ts";
import { Timeout } from "../../../policy/mod.ts";
import { contextOf, fastifyHook, middleware } from "../../../server/mod.ts";
import { deferred, delay, errorOf } from "../../_helpers.ts";
import { eventually, listening, onNode, using } from "../_servers.ts";

const app = () => express().set("env", "test");

test("a callback that answers after the 504 doesn't throw, and its headers aren't sent", () => {
  const called = deferred();
  const server = app()
    .use((_request, response, next) => (response.set("x-earlier", "kept"), next()))
    .use(middleware({ policy: new Timeout(5) }))
    .use((_request, response) => called.resolve(response.set("content-encoding", "gzip")));
  return using(onNode(server), async (get) => {
    const response = await get();
    assert.deepEqual([response.status, await response.text()], [504, "Gateway Timeout\n"]);
    assert.equal(response.headers.get("x-earlier"), "kept");
    const late = await called.promise;
    late.status(200).json({ late: true });
    await new Promise((resolve) => late.writeHead(200).end("late", resolve));
  });
});

test("a handler that throws after the headers is a failure", () => {
  const policy = new Observer();
  const sent = deferred();
  const server = app().use(middleware({ policy })).use(async (_request, response) => {
    response.write("half");
    await sent.promise;
    throw new Error("Too late for a 500");
  });
  return using(onNode(server), async (get) => {
    const response = await get();
    sent.resolve();
    await errorOf(response.text());
    await eventually(() => policy.snapshot(), { failures: 1, cancellations: 0, inFlight: 0 });
  });
});

test("a client that left during an earlier middleware takes no permit", () => {
  const policy = new Observer();
  const arrived = deferred();
  const server = app()
    .use((_request, response, next) => (response.on("close", () => next()), arrived.resolve()))
    .use(middleware({ policy }));
  return using(onNode(server), async (get) => {
    const client = new AbortController();
    const leaving = errorOf(get("/", { signal: client.signal }));
    await arrived.promise;
    client.abort();
    await leaving;
    await eventually(() => policy.snapshot(), { cancellations: 1, inFlight: 0 });
  });
});

test("pipelined requests give their permits back when the connection ends", () => {
  const policy = new Observer();
  const guard = middleware({ policy, maxLag: 0 });
  let arrived = 0;
  const listener = (request, response) => guard(request, response, () => arrived++);
  return using(onNode(listener), async (_get, port) => {
    const socket = connect(port, "127.0.0.1");
    socket.write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(3));
    await eventually(() => ({ isServing: arrived > 0 }), { isServing: true });
    socket.destroy();
    await eventually(() => policy.snapshot(), { inFlight: 0 });
    assert.equal(policy.snapshot().cancellations, arrived);
  });
});

test("a handler on node:http that throws at once is a 500", () => {
  const guard = middleware();
  const listener = (request, response) => guard(request, response, () => JSON.parse("{"));
  return using(onNode(listener), async (get) => {
    const response = await get();
    assert.deepEqual([response.status, await response.text()], [500, "Internal Server Error\n"]);
  });
});

test("with no options, a handler on node:http that throws halfway has its response broken off", () => {
  const [guard, sent] = [middleware(), deferred()];
  const listener = (request, response) =>
    guard(request, response, () => (response.write("half"), sent.promise));
  return using(onNode(listener), async (get) => {
    const response = await get();
    sent.reject(new Error("Too late for a 500"));
    await errorOf(response.text());
  });
});

test("what a handler on node:http throws after its response is logged", () => {
  const guard = middleware();
  const listener = (request, response) =>
    guard(request, response, () => (response.end("ok"), JSON.parse("{")));
  return using(onNode(listener), async (get) => {
    const logged = [];
    console.error = (_text, error) => logged.push(error.name);
    assert.equal(await (await get()).text(), "ok");
    assert.deepEqual(logged, ["SyntaxError"]);
  });
});

test("onRefusal may write the response itself", () => {
  const policy = new Observer({ control: () => true });
  const onRefusal = (_error, _request, response) => response.status(503).json({ busy: true });
  return using(onNode(app().use(middleware({ policy, onRefusal }))), async (get) => {
    assert.deepEqual(await (await get()).json(), { busy: true });
  });
});

test("a request's body is whole after its wait in the queue", () => {
  const policy = new Observer({ maxConcurrency: 1 });
  const blocker = deferred();
  policy.run(() => blocker.promise);
  const server = app().use(middleware({ policy }), express.text({ type: () => true }))
    .use((request, response) => response.send(request.body));
  return using(onNode(server), async (get) => {
    const responding = get("/", { method: "POST", body: "x".repeat(50_000) });
    await eventually(() => policy.snapshot(), { pending: 1 });
    blocker.resolve();
    assert.equal((await (await responding).text()).length, 50_000);
  });
});

async function onFastify(fastify) {
  await fastify.listen({ host: "127.0.0.1", port: 0 });
  return listening(fastify.server);
}

test("Fastify's 504 passes its onSend hooks, and the late handler can't overtake it", () => {
  const sending = deferred();
  const fastify = Fastify().addHook("onRequest", fastifyHook({ policy: new Timeout(5) }));
  fastify.addHook("onSend", async (_request, reply, payload) => {
    if (reply.statusCode !== 504) return payload;
    sending.resolve();
    await delay(5);
    reply.header("x-hook", "ran");
    return payload;
  });
  fastify.get("/", (_request, reply) => sending.promise.then(() => (reply.status(201), "late")));
  return using(onFastify(fastify), async (get) => {
    const response = await get();
    assert.deepEqual([response.status, await response.text()], [504, "Gateway Timeout\n"]);
    assert.equal(response.headers.get("x-hook"), "ran");
  });
});

test("Fastify's inject is a run too", async () => {
  const policy = new Observer();
  const fastify = Fastify().addHook("onRequest", fastifyHook({ policy, key: ({ ip }) => ip }));
  fastify.get("/", (request) => contextOf(request).key);
  assert.equal((await fastify.inject("/")).body, "127.0.0.1");
  await eventually(() => policy.snapshot(), { successes: 1, inFlight: 0 });
});

test("a guard that is mounted twice takes one permit", () => {
  const policy = new Observer({ maxConcurrency: 1, maxQueue: 0 });
  const guard = middleware({ policy });
  const server = app().use(guard).get("/", guard, (_request, response) => response.send("ok"));
  return using(onNode(server), async (get) => {
    assert.equal(await (await get()).text(), "ok");
    await eventually(() => policy.snapshot(), { successes: 1, rejections: 0, inFlight: 0 });
  });
});

test("a WebSocket that is routed through the guard holds no permit while it is open", async () => {
  const policy = new Observer({ maxConcurrency: 1, maxQueue: 0 });
  const sockets = new WebSocketServer({ noServer: true });
  const server = Fastify().addHook("onRequest", fastifyHook({ policy, maxLag: 0 }));
  // As @fastify/websocket and express-ws do it.
  server.server.on("upgrade", (request, socket, head) => {
    const response = new ServerResponse(request);
    response.assignSocket(socket);
    server.routing(Object.assign(request, { handshake: [socket, head] }), response);
  });
  server.get("/", ({ raw }, reply) => {
    reply.hijack();
    sockets.handleUpgrade(raw, ...raw.handshake, (socket) => socket.send("hello"));
  });
  await server.listen({ host: "127.0.0.1", port: 0 });
  await using(listening(server.server), async (_get, port) => {
    const clients = [];
    for (const successes of [1, 2]) {
      clients.push(new WebSocket(`ws://127.0.0.1:${port}`));
      assert.equal(String(await once(clients.at(-1), "message").then(([data]) => data)), "hello");
      await eventually(() => policy.snapshot(), { successes, inFlight: 0 });
    }
    await Promise.all(clients.map((client) => (client.close(), once(client, "close"))));
  });
});

test("a request that only asks for an upgrade keeps its permit", () => {
  const policy = new Observer();
  const called = deferred();
  const server = app().use(middleware({ policy })).use((_request, response) =>
    called.resolve(response)
  );
  return using(onNode(server), async (_get, port) => {
    const socket = connect(port, "127.0.0.1");
    socket.write(
      "GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n",
    );
    const response = await called.promise;
    await delay(5);
    assert.equal(policy.snapshot().inFlight, 1);
    response.end();
    await eventually(() => policy.snapshot(), { successes: 1, inFlight: 0 });
    socket.destroy();
  });
});

test("on HTTP/2, a client that leaves a stream is a cancellation", async () => {
  const policy = new Observer();
  const server = Fastify({ http2: true }).addHook("onRequest", fastifyHook({ policy }));
  server.get("/", (_request, reply) => void reply.hijack().raw.write("first"));
  const session = connectHttp2(await server.listen({ host: "127.0.0.1", port: 0 }));
  try {
    const stream = session.request({ ":path": "/" }).on("error", () => {});
    await once(stream, "data");
    stream.close(8);
    await eventually(() => policy.snapshot(), { cancellations: 1, failures: 0, inFlight: 0 });
  } finally {
    session.destroy();
    await server.close();
  }
});
