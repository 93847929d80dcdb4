import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { json, metric, mockService, start, until } from "./harness.mjs";

const APP = "./in-production/metrics-logs-and-a-debug-page.mjs";

test("the app retries, and exports every metric that the page names", async (t) => {
  const { url } = await start(t, APP);
  await until(async () => await metric(url, "stock_retries_total") > 0);

  const page = readFileSync(
    "node_modules/@sentinel-ts/sentinel/docs/guide/in-production.md",
    "utf8",
  );
  const scrape = await (await fetch(`${url}/metrics`)).text();
  for (const name of page.match(/stock_\w+/g)) assert.match(scrape, RegExp(`^${name}\\b`, "m"));
});

test("in an outage, the log and the debug page name the cause", async (t) => {
  const app = await start(t, APP, { FAILING: "1" });
  await until(() => /CIRCUIT_OPEN/.test(app.output) && /source: 'stock'/.test(app.output));
  const { state, warnings } = await (await fetch(`${app.url}/debug`)).json();
  assert.deepEqual([state.circuitBreaker.openedBy.message, warnings], ["The service is down", []]);
});

test("at SIGTERM, a request under way finishes with its retry, and the process ends", async (t) => {
  const stock = await mockService(t);
  stock.answer(json(503, {}, { "retry-after": "1" }), json(200, { left: 7 }));
  const app = await start(t, "./in-production/shutting-down.mjs", { STOCK_URL: stock.url });
  const answer = fetch(app.url);
  await until(() => stock.requests.length === 1);

  app.child.kill("SIGTERM");

  assert.deepEqual(await (await answer).json(), { left: 7 });
  assert.deepEqual(await app.exited, [0, null]);
});
