import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { json, mockService, start, withoutLagShedding } from "./harness.mjs";

const [ACME, GLOBEX] = ["key-1", "key-2"];

const APP = "./tenants/a-shared-api.mjs";

async function startApi(t, app = APP) {
  const reports = await mockService(t);
  const { url } = await start(t, app, { REPORTS_URL: reports.url });
  const get = (key, path = "/report") =>
    fetch(url + path, { headers: { "x-api-key": key } }).then(async (it) => (await it.text(), it));
  return { reports, get };
}

test("a tenant that spends its allowance gets 429, and is told what is left", async (t) => {
  const { reports, get } = await startApi(t);
  reports.answer(json(200));
  assert.equal((await get("guessed")).status, 401);
  assert.match((await get(ACME, "/export")).headers.get("ratelimit"), /;r=500;/);
  for (let i = 0; i < 5; i++) assert.equal((await get(ACME, "/export")).status, 200);
  const refused = await get(ACME, "/export");
  assert.deepEqual([refused.status, refused.headers.has("retry-after")], [429, true]);
  assert.match((await get(GLOBEX)).headers.get("ratelimit"), /;r=599;/);
});

test("a flood within the allowance doesn't hold up another tenant", async (t) => {
  const { reports, get } = await startApi(t, withoutLagShedding(APP));
  let free = 0;
  // One worker, which takes 40 ms.
  reports.answer((response) => {
    free = Math.max(free, performance.now()) + 40;
    setTimeout(json(200), free - performance.now(), response);
  });
  const [flood, others] = [[], []];
  for (let i = 0; i < 100; i++, await sleep(30)) {
    for (let j = 0; j < 4; j++) flood.push(get(ACME));
    if (i % 10 === 9) others.push(get(GLOBEX));
  }
  const [flooded, spared] = await Promise.all([flood, others].map((each) => Promise.all(each)));
  assert.deepEqual([...new Set(flooded.map(({ status }) => status))].sort(), [200, 503]);
  const [less, more] = [flooded, spared].map((all) =>
    all.filter(({ ok }) => ok).length / all.length
  );
  assert.ok(
    more >= 0.8 && more > less,
    `${more} of the other tenant's, and ${less} of the flood's`,
  );
});

test("one tenant's failures open only its own circuit", async (t) => {
  const { reports, get } = await startApi(t);
  reports.answer((response) => json(response.req.url === "/acme" ? 500 : 200)(response));
  for (let i = 0; i < 10; i++) assert.equal((await get(ACME)).status, 502);
  assert.deepEqual([(await get(ACME)).status, (await get(GLOBEX)).status], [503, 200]);
});

test("all of an IPv6 customer's addresses share an allowance", async (t) => {
  const { app } = await import("./tenants/anonymous-clients.mjs");
  const server = app.listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  const logIn = async (address) => {
    const init = { method: "POST", headers: { "x-forwarded-for": address } };
    return (await fetch(`http://127.0.0.1:${server.address().port}/login`, init)).status;
  };
  for (let i = 1; i <= 5; i++) assert.equal(await logIn(`2001:db8:0:${i}::1`), 200);
  assert.deepEqual([await logIn("2001:db8:0:6::1"), await logIn("2001:db8:1::1")], [429, 200]);
});
