// Another version of the package may be loaded beside this one, so these names are a format.

import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, retry, TimeoutError } from "../../../mod.ts";
import "../../../server/mod.ts";

const key = (name) => Symbol.for(`sentinel.${name}`);
const keysOf = (object) =>
  Object.getOwnPropertySymbols(object).map((symbol) => Symbol.keyFor(symbol) ?? "")
    .filter((name) => name.startsWith("sentinel.")).map((name) => name.slice(9)).sort();

test("what copies share is under fixed global keys", () => {
  assert.deepEqual(keysOf(globalThis), [
    "audiences",
    "branch",
    "clientErrors",
    "clock",
    "fatals",
    "misuses",
    "requestContexts",
    "transients",
    "waits",
  ]);
});

test("a copy finds another's tags there", () => {
  const error = retry.retryAfter(retry.transient(retry.clientError(new Error("down"))), 5);
  for (const tag of ["fatals", "transients", "clientErrors"]) {
    assert.ok(globalThis[key(tag)].has(error), tag);
  }
  assert.equal(globalThis[key("waits")].get(error), 5);
});

test("contexts, compositions and errors are known by fixed keys", async () => {
  assert.deepEqual(keysOf(await compose().run((context) => context)), ["attempt"]);
  assert.deepEqual(keysOf(compose(compose(), compose())), ["parts", "takes"]);
  assert.deepEqual(keysOf(retry.Retry.prototype), ["around"]);
  assert.ok({ [key("TimeoutError")]: true } instanceof TimeoutError);
});
