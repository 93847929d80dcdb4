import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent, get } from "node:http";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Hono } from "hono";
import { QueueFullError } from "@sentinel-ts/sentinel";
import { json, metric, mockService, start, until, withoutLagShedding } from "./harness.mjs";

const APP = "./protect-a-server/a-whole-server.mjs";
const statusOf = (url, init) => fetch(url, init).then(async (it) => (await it.text(), it.status));

async function startBoth(t, app = APP) {
  const stock = await mockService(t);
  return { stock, ...await start(t, app, { STOCK_URL: stock.url }) };
}

test("a flood is shed with Retry-After, and checkout and the health check are served", async (t) => {
  const { stock, url } = await startBoth(t, withoutLagShedding(APP));
  let free = 0;
  // One worker, which takes 20 ms.
  stock.answer((response) => {
    free = Math.max(free, performance.now()) + 20;
    setTimeout(json(200), free - performance.now(), response);
  });
  const [flood, checkouts, checks] = [[], [], []];
  for (let i = 0; i < 100; i++, await sleep(30)) {
    for (let j = 0; j < 6; j++) flood.push(fetch(`${url}/stock`).then((it) => (it.text(), it)));
    if (i % 5 === 0) checkouts.push(statusOf(`${url}/checkout`));
    if (i % 5 === 1) checks.push(statusOf(`${url}/health`));
  }
  const responses = await Promise.all(flood);
  const refused = responses.filter(({ status }) => status === 503);
  assert.ok(refused.length > 0 && responses.some(({ ok }) => ok));
  assert.ok(refused.every(({ headers }) => headers.has("retry-after")));
  assert.ok(responses.every(({ status }) => [200, 503, 504].includes(status)));
  const served = (await Promise.all(checkouts)).filter((status) => status === 200);
  // There is room for a quarter of all. A slow machine may cost a few their deadline.
  assert.ok(served.length >= 0.6 * checkouts.length, `${served.length} of ${checkouts.length}`);
  assert.deepEqual(await Promise.all(checks), Array(20).fill(200));
});

test("a stock service that hangs is a 504, and a client that leaves ends the call", async (t) => {
  const { stock, url } = await startBoth(t);
  stock.answer(() => {});
  const client = new AbortController();
  const left = assert.rejects(fetch(`${url}/stock`, { signal: client.signal }));
  await until(() => stock.requests.length > 0);
  client.abort();
  await left;
  await until(() => stock.requests[0].isClosed);
  await until(async () => await metric(url, "requests_cancellations_total") === 1);
  assert.equal(await statusOf(`${url}/stock`), 504);
});

test("on SIGTERM a request under way is answered, and a busy keep-alive client is let go", async (t) => {
  const { stock, url, child, exited } = await startBoth(t);
  stock.answer(json(200), (response) => {
    child.kill("SIGTERM");
    setTimeout(json(200), 200, response);
  });
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  t.after(() => agent.destroy());
  const seen = [];
  for (;;) {
    const [response] = await once(get(`${url}/stock`, { agent }), "response").catch(() => []);
    if (!response) break;
    await once(response.resume(), "end");
    seen.push(`${response.statusCode} ${response.headers.connection}`);
  }
  assert.deepEqual(seen, ["200 keep-alive", "200 keep-alive", "503 close"]);
  assert.deepEqual(await exited, [0, null]);
});

test("Express and Fastify answer a nested refusal with 503, and a bug with 500", async (t) => {
  const [express, fastify, deno] = await Promise.all(
    ["", "-2", "-3"].map((which) => import(`./protect-a-server/other-servers${which}.mjs`)),
  );
  const route = ({ url }) =>
    Promise.reject(url === "/bug" ? new Error("A bug") : new QueueFullError());
  const server = express.app.set("env", "test").get("/:any", route).use(express.onError)
    .listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => (server.close().closeAllConnections(), fastify.app.close()));
  const origins = [
    `http://127.0.0.1:${server.address().port}`,
    await fastify.app.get("/:any", route).listen({ host: "127.0.0.1", port: 0 }),
  ];
  for (const origin of origins) {
    const { status, headers } = await fetch(`${origin}/busy`);
    assert.deepEqual([status, headers.get("retry-after")], [503, "1"]);
    assert.equal(await statusOf(`${origin}/bug`), 500);
  }
  assert.equal(await (await deno.handler(new Request("http://localhost/"))).text(), "Hello");
});

test("open streams leave room for the other routes", async () => {
  const { guard, streams } = await import("./protect-a-server/streams-and-long-polls.mjs");
  const app = new Hono().use(guard)
    .get("/events", streams, () => new Response(new ReadableStream()))
    .get("/", (c) => c.text("ok"));
  const open = [];
  for (let i = 0; i < 50; i++) open.push(await app.request("/events"));
  assert.ok(open.every(({ ok }) => ok));
  assert.equal((await app.request("/")).status, 200);
  await Promise.all(open.map(({ body }) => body.cancel()));
});
