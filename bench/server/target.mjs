// The server under load: target.mjs BUILD SERVER PROTECTION HANDLER. It prints its port, and exits
// when its input closes.

import { createServer } from "node:http";
import process from "node:process";
import { pathToFileURL } from "node:url";

const [build, server, protection, handler] = process.argv.slice(2);
const { fastifyHook, middleware, protect } = await import(pathToFileURL(`${build}/server/mod.js`));
const host = "127.0.0.1";

function burn(ms = 5) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Each calls `answer` when its work is done. */
const work = {
  computes(answer) {
    burn();
    return answer();
  },
  async awaits(answer) {
    await wait(20);
    burn();
    return answer();
  },
  async awaitsLong(answer) {
    await wait(100 + Math.random() * 100);
    burn();
    return answer();
  },
  async awaitsTwice(answer) {
    await wait(10);
    burn();
    await wait(10);
    return answer();
  },
  besideJob: (answer) => wait(20).then(answer),
}[handler];

if (handler === "besideJob") setInterval(() => burn(150), 200);

const respond = () => work(() => new Response("ok"));
const fetch = protection === "none" ? respond : protect(respond);

const listen = {
  "Deno.serve": () => Deno.serve({ hostname: host, port: 0, onListen() {} }, fetch).addr.port,
  "Bun.serve": () => Bun.serve({ hostname: host, port: 0, fetch }).port,
  "node:http"() {
    const guard = protection === "none" ? (_request, _response, next) => next() : middleware();
    const http = createServer((request, response) =>
      guard(request, response, () => work(() => response.end("ok")))
    );
    return new Promise((resolve) => http.listen(0, host, () => resolve(http.address().port)));
  },
  async Fastify() {
    const app = (await import("fastify")).default();
    if (protection === "Sentinel") app.addHook("onRequest", fastifyHook());
    if (protection.startsWith("under-pressure")) {
      const often = protection.endsWith("tuned") ? { sampleInterval: 50 } : {};
      await app.register(import("@fastify/under-pressure"), { maxEventLoopDelay: 100, ...often });
    }
    app.get("/", () => work(() => "ok"));
    await app.listen({ host, port: 0 });
    return app.server.address().port;
  },
}[server];

console.log(String(await listen()));
process.stdin.on("end", () => process.exit()).resume();
