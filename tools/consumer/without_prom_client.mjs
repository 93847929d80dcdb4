// Runs where the package is installed and prom-client is not.

import assert from "node:assert/strict";
import "@sentinel-ts/sentinel/redis";
import { http, observer } from "./portable.mjs";

const fetch = http.createFetch({
  policy: new observer.Observer(),
  fetch: () => new Response("hello"),
});
assert.equal(await (await fetch("http://127.0.0.1/")).text(), "hello");

// Proves that prom-client is really out of reach.
await assert.rejects(import("@sentinel-ts/sentinel"), /prom-client/);
