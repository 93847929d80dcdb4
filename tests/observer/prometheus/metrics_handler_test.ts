import assert from "node:assert/strict";
import { test } from "node:test";
import express from "express";
import { Gauge, Registry } from "prom-client";
import { listen } from "../../../examples/demo/listen.ts";
import { metricsHandler, Observer } from "../../../mod.ts";
import { deferred, failWith } from "../../_helpers.ts";

async function get(listener) {
  const server = await listen(listener);
  try {
    const response = await fetch(`${server.url}/metrics`);
    const type = response.headers.get("content-type");
    return { status: response.status, type, text: await response.text() };
  } finally {
    await server.close();
  }
}

const SERVERS = {
  "node:http": (handler) => handler,
  "Express": (handler) => express().get("/metrics", handler),
};

for (const [name, mount] of Object.entries(SERVERS)) {
  test(`${name} serves a scrape`, async () => {
    const registry = new Registry();
    new Observer({ constLabels: { city: "Zürich" } }).register(registry);
    assert.deepEqual(await get(mount(metricsHandler(registry))), {
      status: 200,
      type: registry.contentType,
      text: await registry.metrics(),
    });
  });

  test(`${name} answers 500 when a metric fails to collect`, async () => {
    const registry = new Registry();
    const collect = failWith(new Error("boom"));
    new Gauge({ name: "g", help: "h", registers: [registry], collect });
    const { status, text } = await get(mount(metricsHandler(registry)));
    assert.deepEqual([status, text], [500, "Cannot collect metrics: boom\n"]);
  });
}

test("a response that something else has sent meanwhile is left alone", async () => {
  const handled = deferred();
  const { status } = await get((request, response) => {
    handled.resolve(metricsHandler(new Registry())(request, response));
    response.writeHead(504).end();
  });
  assert.equal(status, 504);
  assert.equal(await handled.promise, undefined);
});

test("the second argument of Deno.serve or Bun.serve is not taken for a response", async () => {
  const info = { remoteAddr: { hostname: "127.0.0.1" } };
  const response = await metricsHandler(new Registry())(new Request("http://localhost/"), info);
  assert.equal(response.status, 200);
});

test("a failed scrape is plain text, whatever the registry's format", async () => {
  const registry = new Registry(Registry.OPENMETRICS_CONTENT_TYPE);
  new Gauge({ name: "g", help: "h", registers: [registry], collect: failWith(new Error("boom")) });
  assert.equal((await get(metricsHandler(registry))).type, "text/plain;charset=UTF-8");
});
