import assert from "node:assert/strict";
import { test } from "node:test";
import { assertPlayed, bundle, requireTool, startUpstream } from "./harness.mjs";

const load = (code) => import(`data:text/javascript,${encodeURIComponent(code)}`);

for (const minify of [false, true]) {
  test(`an ES module for Node runs${minify ? ", minified" : ""}`, async (t) => {
    const upstream = await startUpstream();
    t.after(upstream.close);

    const code = await bundle('export * from "./scenes.mjs"', { platform: "node", minify });

    assertPlayed(await (await load(code)).play(upstream.url));
  });
}

test("a bundle that both imports and requires the package has one copy", async () => {
  const code = await bundle(`
    export { Retry as imported } from "@sentinel-ts/sentinel/retry";
    export const required = require("@sentinel-ts/sentinel/retry").Retry;
  `);

  const { imported, required } = await load(code);

  assert.equal(imported, required);
});

test("the root entry runs in a CommonJS bundle for Node", async () => {
  const source = 'export * from "@sentinel-ts/sentinel"';
  const code = await bundle(source, { platform: "node", format: "cjs" });
  const module = {};
  new Function("module", "require", code)(module, requireTool);

  const observer = new module.exports.Observer();
  observer.register();
  await observer.run(() => {});

  const scrape = await module.exports.metricsHandler()(new Request("http://127.0.0.1/metrics"));
  assert.match(await scrape.text(), /^sentinel_successes_total 1$/m);
});
