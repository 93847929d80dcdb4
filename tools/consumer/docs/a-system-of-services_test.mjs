import assert from "node:assert/strict";
import { once } from "node:events";
import process from "node:process";
import { test } from "node:test";
import { serve } from "@hono/node-server";
import { json, mockService, until } from "./harness.mjs";

test("a system of services", async (t) => {
  const stock = await mockService(t);
  const listen = async (fetch) => {
    const server = serve({ fetch, hostname: "127.0.0.1", port: 0, overrideGlobalObjects: false });
    await once(server, "listening");
    t.after(() => server.close().closeAllConnections());
    return `http://127.0.0.1:${server.address().port}`;
  };
  process.env.STOCK_URL = stock.url;
  const { orders, stockApi } = await import("./a-system-of-services/each-service-behind-it.mjs");
  process.env.ORDERS_URL = await listen(orders);
  const { gateway, ordersApi } = await import("./a-system-of-services/the-gateway.mjs");
  const url = await listen(gateway);
  const statusOf = async (path, headers) => {
    const response = await fetch(url + path, { headers });
    await response.arrayBuffer();
    return response.status;
  };

  await t.test("the backend hears the edge's deadline and priority, not a stranger's", async () => {
    stock.answer(json(200));
    assert.equal(await statusOf("/checkout"), 200);
    assert.equal(
      await statusOf("/browse", { priority: "u=1, rank=0", "x-timeout-ms": "99999" }),
      200,
    );
    const [checkout, browse] = stock.requests.map(({ headers }) => headers);
    assert.match(checkout.priority, /^u=1, rank=\d+$/);
    assert.match(browse.priority, /^u=3, rank=\d+$/);
    assert.ok(Number(browse["x-timeout-ms"]) < 1_500);
  });

  await t.test("a failure is retried at one level only", async () => {
    stock.answer(json(500));
    assert.equal(await statusOf("/browse"), 502);
    assert.deepEqual([stock.requests.length, ordersApi.snapshot().retries], [3, 0]);
  });

  await t.test("a backend that sheds opens no circuit", async () => {
    stock.answer(json(503, {}, { "retry-after-ms": "1" }));
    for (let i = 0; i < 30; i++) assert.equal(await statusOf("/browse"), 502);
    assert.deepEqual([stockApi, ordersApi].map((api) => api.snapshot().circuitState), [0, 0]);
  });

  await t.test("a backend that hangs costs the user a 504 by the deadline", async () => {
    stock.answer(() => {});
    assert.equal(await statusOf("/browse"), 504);
    await until(() => stock.requests[0].isClosed);
  });
});
