// What a handler does after its 504.

import Fastify from "fastify";
import assert from "node:assert/strict";
import { PassThrough, Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { test } from "node:test";
import { Timeout } from "../../../policy/mod.ts";
import { fastifyHook, middleware } from "../../../server/mod.ts";
import { deferred, delay } from "../../_helpers.ts";
import { tap } from "../_direct.ts";
import { eventually, onNode, using } from "../_servers.ts";

/** Gives `body` the response of a handler that has been answered for. */
function afterTimeout(body) {
  const [guard, closed] = [middleware({ policy: new Timeout(5), maxLag: 0 }), deferred()];
  const listener = (request, response) =>
    guard(request, response, () => void response.on("close", () => closed.resolve(response)));
  return using(onNode(listener), async (get) => {
    assert.equal(await (await get()).text(), "Gateway Timeout\n");
    await body(await closed.promise);
  });
}

function rows() {
  const seen = { count: 0 };
  const source = Readable.from((function* () {
    while (++seen.count < 100_000) yield "row\n";
  })());
  return { seen, source };
}

test("a source that is piped to it is stopped, and one in a pipeline is closed", async () => {
  await afterTimeout(async (response) => {
    const { seen, source } = rows();
    source.pipe(response);
    await delay(20);
    assert.ok(seen.count < 100, `${seen.count} rows were read`);
  });
  await afterTimeout(async (response) => {
    const { seen, source } = rows();
    await pipeline(source, response).catch(() => {});
    await eventually(() => source, { destroyed: true });
    assert.ok(seen.count < 100, `${seen.count} rows were read`);
  });
});

test("a source that others share goes on for them", () =>
  afterTimeout(async (response) => {
    const [news, other] = [new PassThrough({ objectMode: true }), { count: 0 }];
    news.on("data", () => other.count++).pipe(response);
    await delay(1);
    news.resume();
    for (let i = 0; i < 100; i++) news.write("item");
    await eventually(() => other, { count: 100 });
  }));

test("a loop that heeds back pressure, or its callbacks, comes to an end", () =>
  afterTimeout(async (response) => {
    let writes = 0;
    while (response.write("row") && writes < 1_000) writes++;
    assert.ok(writes < 100);
    assert.ok(await new Promise((resolve) => response.write("row", resolve)) instanceof Error);
  }));

test("an event stream that begins too late hears that its response has closed", () =>
  afterTimeout((response) => new Promise((resolve) => response.once("close", resolve))));

test("on Fastify, any kind of stream that is sent too late is closed", async () => {
  const [file, web, wrapped] = [rows().source, tap(), tap()];
  for (const payload of [file, web.body, new Response(wrapped.body)]) {
    const late = deferred();
    const app = Fastify().addHook("onRequest", fastifyHook({ policy: new Timeout(5), maxLag: 0 }));
    app.get("/", () => late.promise);
    assert.equal((await app.inject("/")).statusCode, 504);
    late.resolve(payload);
  }
  await eventually(() => ({ closed: [file.destroyed, web.isCancelled, wrapped.isCancelled] }), {
    closed: [true, true, true],
  });
});
