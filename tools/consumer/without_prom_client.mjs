// Runs where the package is installed and prom-client has been removed.

import assert from "node:assert/strict";
import "@sentinel-ts/sentinel/circuit";
import "@sentinel-ts/sentinel/policy";
import "@sentinel-ts/sentinel/redis";
import "@sentinel-ts/sentinel/retry";
import { createFetch } from "@sentinel-ts/sentinel/http";

const response = await createFetch({ fetch: () => new Response("hello") })("http://127.0.0.1/");
assert.equal(await response.text(), "hello");

// Proves that prom-client is really out of reach.
await assert.rejects(import("@sentinel-ts/sentinel"), /prom-client/);
