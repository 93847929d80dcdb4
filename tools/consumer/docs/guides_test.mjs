import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { metric, start, until } from "./harness.mjs";

const APP = "./getting-started/2-guard-a-call.mjs";

test("getting started: the app retries, and exports every metric that the page names", async (t) => {
  const { url } = await start(t, APP);
  await until(async () => await metric(url, "sentinel_retries_total") > 0);
  await until(async () => await metric(url, "sentinel_successes_total") > 0);

  const page = readFileSync("node_modules/@sentinel-ts/sentinel/docs/getting-started.md", "utf8");
  const scrape = await (await fetch(`${url}/metrics`)).text();
  for (const name of page.match(/sentinel_\w+/g)) assert.match(scrape, RegExp(`^${name}\\b`, "m"));
});

test("getting started: a service that is down opens the circuit", async (t) => {
  const app = await start(t, APP, { FAILING: "1" });
  await until(() => /^CircuitOpenError/m.test(app.output));
  assert.equal(await metric(app.url, "sentinel_circuit_state"), 2);
});

/** The page's code for a library, and for Sentinel in its place. */
const both = (library) =>
  Promise.all(["", "-2"].map((which) => import(`./from-other-libraries/${library}${which}.mjs`)));

const down = new Error("down");

for (const library of ["cockatiel", "p-retry"]) {
  test(`${library} and Sentinel both make four attempts, and throw the last error`, async () => {
    await Promise.all((await both(library)).map(async ({ call }) => {
      let attempts = 0;
      await assert.rejects(
        call(() => (attempts++, Promise.reject(down))),
        (error) => error === down,
      );
      assert.equal(attempts, 4);
    }));
  });
}

test("opossum and Sentinel both fall back, and stop calling after ten failures", async () => {
  for (const { call } of await both("opossum")) {
    let calls = 0;
    for (let i = 0; i < 15; i++) {
      assert.equal(await call(() => (calls++, Promise.reject(down))), "guest");
    }
    assert.equal(calls, 10);
  }
});

test("p-limit and Sentinel both run five at once", async () => {
  for (const { call } of await both("p-limit")) {
    let running = 0;
    const counts = await Promise.all(Array.from({ length: 12 }, () =>
      call(async () => {
        const count = ++running;
        await sleep(1);
        running--;
        return count;
      })));
    assert.equal(Math.max(...counts), 5);
  }
});
