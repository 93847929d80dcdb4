import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import Stripe from "stripe";
import { CircuitOpenError } from "@sentinel-ts/sentinel";
import { json, mockService, until } from "./harness.mjs";

const reset = (response) => response.destroy();
const times = (count, call) => Promise.allSettled(Array.from({ length: count }, call));

test("a JSON API", async (t) => {
  const api = await mockService(t);
  process.env.USERS_URL = api.url;
  // Each scene has a copy of the module, and so an Observer of its own.
  let copies = 0;
  const load = async (t) => {
    const module = await import(`./call-a-service/a-json-api.mjs?${copies++}`);
    t.after(() => module.usersApi.unregister());
    return module;
  };

  await t.test("a 404 is no user and no failure", async (t) => {
    const { getUser, usersApi } = await load(t);
    api.answer(json(404));
    assert.equal(await getUser("a/b"), undefined);
    assert.deepEqual(api.requests.map(({ url }) => url), ["/users/a%2Fb"]);
    assert.equal(usersApi.snapshot().errors, 0);
  });

  await t.test("a 503 and a body that breaks off are retried", async (t) => {
    const { getUser } = await load(t);
    const cut = (response) => response.writeHead(200).write("{", () => response.destroy());
    api.answer(json(503), cut, json(200, { name: "guest" }));
    assert.deepEqual(await getUser("1"), { name: "guest" });
  });

  await t.test("a POST is sent again with the same key", async (t) => {
    const { createUser } = await load(t);
    api.answer(json(503), json(201, { id: 1 }));
    assert.deepEqual(await createUser("guest"), { id: 1 });
    const [first, second] = api.requests.map(({ headers }) => headers["idempotency-key"]);
    assert.match(first, /^[\da-f-]{36}$/);
    assert.equal(second, first);
  });

  let count = 0;
  const BUSY_OR_FLAKY = {
    "shedding": json(503, {}, { "retry-after-ms": "5" }),
    "429s": json(429),
    "a failure of every fifth call": (response) => json(++count % 5 === 0 ? 500 : 200)(response),
  };
  for (const [name, answer] of Object.entries(BUSY_OR_FLAKY)) {
    await t.test(`the circuit stays closed through ${name}`, async (t) => {
      const { getUser, usersApi } = await load(t);
      api.answer(answer);
      for (let round = 0; round < 6; round++) {
        await times(10, () => getUser("1"));
        assert.equal(usersApi.snapshot().circuitState, 0);
      }
      assert.ok(api.requests.length >= 30);
    });
  }

  await t.test("an outage opens it, and the service is used again when it is back", async (t) => {
    const { getUser } = await load(t);
    api.answer(reset);
    const isRefused = ({ reason }) => reason instanceof CircuitOpenError;
    await until(async () => (await times(10, () => getUser("1"))).every(isRefused));
    api.answer(json(200));
    await until(() => getUser("1").catch(() => false));
  });
});

test("with the replicas down, the standby answers every call", async (t) => {
  const [one, two, standby] = [await mockService(t), await mockService(t), await mockService(t)];
  Object.assign(process.env, { STOCK_URLS: `${one.url},${two.url}`, STANDBY_URL: standby.url });
  const { getStock } = await import("./call-a-service/replicas-and-a-standby.mjs");
  const source = async () => await (await getStock("a/b")).json();
  for (const replica of [one, two]) replica.answer(json(200, "replica"));
  standby.answer(json(200, "standby"));
  assert.equal(await source(), "replica");

  for (const replica of [one, two]) replica.answer(reset);
  for (let i = 0; i < 16; i++) assert.equal(await source(), "standby", `call ${i}`);
  assert.equal(standby.requests[0].url, "/stock/a%2Fb");

  two.answer(json(200, "replica"));
  await until(async () => await source() === "replica");
});

test("a dead host opens only its own circuit", async (t) => {
  const [dead, sound] = [await mockService(t), await mockService(t)];
  const { crawl } = await import("./call-a-service/many-hosts.mjs");
  dead.answer(reset);
  sound.answer(json(200));
  const isRefused = ({ reason }) => reason instanceof CircuitOpenError;
  await until(async () => (await times(10, () => crawl(dead.url))).every(isRefused));
  assert.equal((await crawl(sound.url)).status, 200);
});

test("an SDK", async (t) => {
  const api = await mockService(t);
  const { charge } = await import("./call-a-service/an-sdk.mjs");
  const { hostname: host, port } = new URL(api.url);
  const stripe = new Stripe("sk_test_key", { host, port, protocol: "http", telemetry: false });
  const keys = () => api.requests.map(({ headers }) => headers["idempotency-key"]);

  await t.test("a payment whose answer is lost is sent again with the same key", async () => {
    api.answer(reset, json(500, { error: {} }), json(200, { id: "one" }));
    assert.equal((await charge(stripe, 500)).id, "one");
    assert.deepEqual(keys(), Array(3).fill(keys()[0]));
    assert.match(keys()[0], /^[\da-f-]{36}$/);
  });

  await t.test("a declined card is the SDK's own error, after one request", async () => {
    api.answer(json(402, { error: { type: "card_error" } }));
    await assert.rejects(charge(stripe, 500, "order-1"), { type: "StripeCardError" });
    assert.deepEqual(keys(), ["order-1"]);
  });
});
