// Real servers on loopback. Each serves `handler(request)`, which returns `{ status, body }`, where
// the body is text or a ReadableStream.

import { serve } from "@hono/node-server";
import express from "express";
import Fastify from "fastify";
import { Hono } from "hono";
import assert from "node:assert/strict";
import { createServer } from "node:http";
import { pipeline, Readable } from "node:stream";
import { fastifyHook, middleware, protect } from "../../server/mod.ts";
import { delay } from "../_helpers.ts";

const hostname = "127.0.0.1";
const failed = () => new Response("failed", { status: 500 });

export async function listening(server) {
  if (!server.listening) await new Promise((resolve) => server.once("listening", resolve));
  const close = () => {
    server.close();
    server.closeAllConnections();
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

export const SERVERS = {
  [globalThis.Bun ? "Bun.serve" : globalThis.Deno ? "Deno.serve" : "Hono's Node server"]: (
    handler,
    options,
  ) => onFetch(protect(async (request) => toResponse(await handler(request)), options)),

  "Hono"(handler, options) {
    const app = new Hono().onError(failed)
      .all("*", async (c) => toResponse(await handler(c.req)));
    return onFetch(protect(app.fetch, options));
  },

  "node:http"(handler, options) {
    const guard = middleware(options);
    return onNode((request, response) =>
      guard(request, response, async () => write(response, await handler(request)))
    );
  },

  "Express"(handler, options) {
    const app = express().set("env", "test").use(middleware(options));
    return onNode(app.use(async (request, response) => write(response, await handler(request))));
  },

  async "Fastify"(handler, options) {
    const app = Fastify().addHook("onRequest", fastifyHook(options));
    app.all("/*", async (request, reply) => {
      const { status = 200, body } = await handler(request);
      return reply.code(status).send(typeof body === "string" ? body : Readable.fromWeb(body));
    });
    await app.listen({ host: hostname, port: 0 });
    return listening(app.server);
  },
};

/** Calls `body(get, port)` while the server runs, and keeps what servers log of failures off the screen. */
export async function using(starting, body) {
  const { port, close } = await starting;
  const { error } = console;
  console.error = () => {};
  try {
    await body((path = "/", init = {}) => fetch(`http://${hostname}:${port}${path}`, init), port);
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
