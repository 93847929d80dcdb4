// The adapters fit the servers' own types, with no cast.

import express, { type Request as ExpressRequest } from "express";
import Fastify, { type FastifyRequest } from "fastify";
import { Hono } from "hono";
import { createServer, type IncomingMessage } from "node:http";
import { Observer } from "../../observer/mod.ts";
import { contextOf, fastifyHook, middleware, protect } from "../../server/mod.ts";

Deno.serve(protect(() => new Response()));
Deno.serve(protect((request) => new Response(request.url), {
  key: (request) => request.headers.get("x-api-key"),
}));
Deno.serve(protect((_request, _info: Deno.ServeHandlerInfo<Deno.NetAddr>) => new Response(), {
  key: (_request, info) => info.remoteAddr.hostname,
}));

const hono = new Hono().get("/", (c) => c.text(contextOf(c.req)?.key ?? ""));
Deno.serve(protect(hono.fetch, { policy: new Observer() }));

const guard = middleware({ key: (request) => request.socket.remoteAddress });
createServer((request, response) => guard(request, response, () => response.end()));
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
  .get("/", { onRequest: fastifyHook() }, (request) => request.hostname);

// @ts-expect-error: no such priority
protect(() => new Response(), { priority: () => "urgent" });
// @ts-expect-error: a key is known at once
middleware({ key: () => Promise.resolve("key") });
