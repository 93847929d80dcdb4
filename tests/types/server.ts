// The adapters fit the servers' own types, with no cast.

import express, { type Request as ExpressRequest } from "express";
import Fastify, { type FastifyRequest } from "fastify";
import { type Context, Hono } from "hono";
import { createServer, type IncomingMessage } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { metricsHandler, Observer } from "../../observer/mod.ts";
import {
  contextOf,
  fastifyHook,
  honoMiddleware,
  ipKey,
  middleware,
  protect,
  responseFor,
} from "../../server/mod.ts";

Deno.serve(protect(() => new Response()));
Deno.serve(protect((request) => new Response(request.url), {
  key: (request) => request.headers.get("x-api-key"),
}));
Deno.serve(protect((_request, _info: Deno.ServeHandlerInfo<Deno.NetAddr>) => new Response(), {
  key: (_request, info) => ipKey(info.remoteAddr.hostname),
}));

const hono = new Hono().get("/", (c) => c.text(contextOf(c.req)?.key ?? ""));
Deno.serve(protect(hono.fetch, { policy: new Observer() }));

new Hono<{ Variables: { tenant: string } }>()
  .use(honoMiddleware())
  .use(honoMiddleware({ key: (c) => c.req.header("x-api-key"), cost: (c) => c.req.path.length }))
  .use("/api/*", honoMiddleware({ key: (c: Context) => c.get("tenant") }))
  .get("/", honoMiddleware({ deadline: 100 }), (c) => c.text(contextOf(c)?.key ?? c.get("tenant")))
  .onError((error, c) => responseFor(error) ?? c.text("Failed", 500));
new Hono<{ Variables: { tenant: string } }>().use(honoMiddleware({ key: (c) => c.get("tenant") }));

const guard = middleware({ key: (request) => ipKey(request.socket.remoteAddress) });
createServer((request, response) => guard(request, response, () => response.end()));
createHttp2Server((request, response) => middleware()(request, response, () => response.end()));
middleware({ skip: (request: IncomingMessage) => request.httpVersion === "1.0" });

express()
  .use(middleware())
  .use(middleware({ key: (request) => request.ip }))
  .use("/api", middleware({ key: (request: ExpressRequest) => request.get("x-api-key") }))
  .get("/", middleware(), (request, response) => void response.json(request.query));

Fastify()
  .addHook("onRequest", fastifyHook())
  .addHook("onRequest", fastifyHook({ key: (request) => request.ip }))
  .addHook("onRequest", fastifyHook({ key: (request: FastifyRequest) => request.hostname }))
  .get("/metrics", metricsHandler())
  .get("/", { onRequest: fastifyHook() }, (request) => request.hostname);

// @ts-expect-error: no such priority
protect(() => new Response(), { priority: () => "urgent" });
// @ts-expect-error: a key is known at once
middleware({ key: () => Promise.resolve("key") });
