// Real servers on loopback. Each serves `handler(request, readBody)`, which returns `{ status, body }`,
// where the body is text or a ReadableStream. With `null` for options, it has no guard.

import { serve } from "@hono/node-server";
import express from "express";
import Fastify from "fastify";
import { Hono } from "hono";
import assert from "node:assert/strict";
import { createServer } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { text } from "node:stream/consumers";
import { pipeline, Readable } from "node:stream";
import { fastifyHook, honoMiddleware, middleware, protect } from "../../server/mod.ts";
import { delay } from "../_helpers.ts";
import { fetchHttp2 } from "./contract/_clients.ts";

const hostname = "127.0.0.1";

function failed(error) {
  console.error(error);
  return new Response("failed", { status: 500 });
}

export async function listening(server) {
  if (!server.listening) await new Promise((resolve) => server.once("listening", resolve));
  const close = () => {
    server.close();
    server.closeAllConnections?.();
  };
  return { port: server.address().port, close };
}

export const onNode = (listener) => listening(createServer(listener).listen(0, hostname));

/** The runtime's own server for a fetch handler, or Hono's for Node. */
export function onFetch(fetch, forBun = {}) {
  if (globalThis.Bun) {
    const server = Bun.serve({ hostname, port: 0, fetch, error: failed, ...forBun });
    return { port: server.port, close: () => void server.stop(true) };
  }
  if (!globalThis.Deno) return listening(serve({ hostname, port: 0, fetch }));
  const server = Deno.serve({ hostname, port: 0, onListen() {}, onError: failed }, fetch);
  return { port: server.addr.port, close: () => void server.shutdown() };
}

const toResponse = ({ status, body }) => new Response(body, { status });

function write(response, { status = 200, body }) {
  response.statusCode = status;
  response.setHeader("content-type", "text/plain");
  if (typeof body === "string") response.end(body);
  else pipeline(Readable.fromWeb(body), response, () => {});
}

const protecting = (fetch, options) => options === null ? fetch : protect(fetch, options);

/** A listener for node:http or node:http2. Without a guard, it deals with errors as the guard does. */
function listenerOf(handler, options) {
  const guard = options === null ? undefined : middleware(options);
  return (request, response) => {
    const next = async () => write(response, await handler(request, () => text(request)));
    if (guard) return guard(request, response, next);
    next().catch((error) => {
      console.error(error);
      response.statusCode = 500;
      response.setHeader("content-type", "text/plain; charset=utf-8");
      response.end("Internal Server Error\n");
    });
  };
}

const honoRoute = (handler) => async (c) => {
  return toResponse(await handler(c.req, () => c.req.text()));
};

export const SERVERS = {
  [globalThis.Bun ? "Bun.serve" : globalThis.Deno ? "Deno.serve" : "Hono's Node server"](
    handler,
    options,
  ) {
    const fetch = async (request) => toResponse(await handler(request, () => request.text()));
    return onFetch(protecting(fetch, options));
  },

  "Hono"(handler, options) {
    const app = new Hono().onError(failed).all("*", honoRoute(handler));
    return onFetch(protecting(app.fetch, options));
  },

  "Hono's middleware"(handler, options) {
    const app = new Hono().onError(failed);
    // The tests' functions take a request, as the last of their arguments but `onRefusal`'s error.
    const adapted = Object.entries(options ?? {}).map(([name, option]) => [
      name,
      typeof option === "function"
        ? (...args) => option(...args.slice(0, -1), args.at(-1).req)
        : option,
    ]);
    if (options !== null) app.use(honoMiddleware(Object.fromEntries(adapted)));
    return onFetch(app.all("*", honoRoute(handler)).fetch);
  },

  "node:http": (handler, options) => onNode(listenerOf(handler, options)),

  async "node:http2"(handler, options) {
    const server = createHttp2Server(listenerOf(handler, options)).listen(0, hostname);
    const sessions = [];
    server.on("session", (session) => sessions.push(session));
    const { port, close } = await listening(server);
    return { port, isHttp2: true, close: () => (close(), sessions.forEach((it) => it.destroy())) };
  },

  "Express"(handler, options) {
    const app = express();
    if (options !== null) app.use(middleware(options));
    app.use(async (request, response) =>
      write(response, await handler(request, () => text(request)))
    );
    app.use((error, _request, response, _next) => {
      console.error(error);
      response.status(500).end("failed");
    });
    return onNode(app);
  },

  async "Fastify"(handler, options) {
    const app = Fastify().addContentTypeParser("*", (_request, _body, done) => done(null));
    if (options !== null) app.addHook("onRequest", fastifyHook(options));
    app.all("/*", async (request, reply) => {
      const { status = 200, body } = await handler(request, () => text(request.raw));
      return reply.code(status).send(typeof body === "string" ? body : Readable.fromWeb(body));
    });
    await app.listen({ host: hostname, port: 0 });
    return listening(app.server);
  },
};

/**
 * Calls `body(get, port, server)` while the server runs. What servers log of failures is kept off the
 * screen, in `server.log`.
 */
export async function using(starting, body) {
  const server = { ...await starting, log: [] };
  const { port, close, isHttp2 } = server;
  const { error } = console;
  console.error = (...args) => server.log.push(args);
  const get = (path = "/", init = {}) =>
    (isHttp2 ? fetchHttp2 : fetch)(`http://${hostname}:${port}${path}`, init);
  try {
    await body(get, port, server);
  } finally {
    console.error = error;
    close();
  }
}

/** Waits until `actual()` has these fields. */
export async function eventually(actual, expected) {
  const pick = (all) => Object.fromEntries(Object.keys(expected).map((key) => [key, all[key]]));
  for (const end = Date.now() + 10_000; Date.now() < end; await delay(2)) {
    if (JSON.stringify(pick(actual())) === JSON.stringify(expected)) return;
  }
  assert.deepEqual(pick(actual()), expected);
}
