// A trivial server: cost_target.mjs BUILD SERVER GUARD. It prints its port, then its CPU time in µs
// for each line of input, and exits when that closes.

import { createServer } from "node:http";
import process from "node:process";
import { pathToFileURL } from "node:url";

const [build, server, guard] = process.argv.slice(2);
const load = (entry) => import(pathToFileURL(`${build}/bundled/${entry}`));
const { fastifyHook, honoMiddleware, middleware, protect } = await load("server/mod.js");
const { Observer } = await load("mod.js");
const host = "127.0.0.1";

const options = {
  default: {},
  preset: { policy: new Observer({ preset: "standard" }), trust: true },
}[guard];

function onNode(listener) {
  const http = createServer(listener);
  return new Promise((resolve) => http.listen(0, host, () => resolve(http.address().port)));
}

const onFetch = (fetch) =>
  globalThis.Bun
    ? Bun.serve({ hostname: host, port: 0, fetch }).port
    : Deno.serve({ hostname: host, port: 0, onListen() {} }, fetch).addr.port;

const listen = {
  fetch() {
    const handler = () => new Response("ok");
    return onFetch(options ? protect(handler, options) : handler);
  },
  async hono() {
    const app = new (await import("hono")).Hono();
    if (options) app.use(honoMiddleware(options));
    return onFetch(app.get("/", (c) => c.text("ok")).fetch);
  },
  http() {
    if (!options) return onNode((_request, response) => response.end("ok"));
    const guarded = middleware(options);
    return onNode((request, response) => guarded(request, response, () => response.end("ok")));
  },
  async express() {
    const app = (await import("express")).default();
    if (options) app.use(middleware(options));
    if (guard === "express-rate-limit") {
      app.use((await import("express-rate-limit")).rateLimit({ limit: 1e9, legacyHeaders: false }));
    }
    return onNode(app.get("/", (_request, response) => response.send("ok")));
  },
  async fastify() {
    const app = (await import("fastify")).default();
    if (options) app.addHook("onRequest", fastifyHook(options));
    if (guard === "under-pressure") {
      // The check is made for each request, and never refuses.
      await app.register(import("@fastify/under-pressure"), { maxEventLoopDelay: 1e9 });
    }
    app.get("/", () => "ok");
    await app.listen({ host, port: 0 });
    return app.server.address().port;
  },
}[server];

console.log(String(await listen()));
process.stdin.on("end", () => process.exit()).on("data", () => {
  const { user, system } = process.cpuUsage();
  console.log(String(user + system));
});
