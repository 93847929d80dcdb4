// On the real loop, with copies of the package that are loaded as on other runtimes.

import assert from "node:assert/strict";
import { test } from "node:test";
import { compose } from "../../../policy/mod.ts";
import { secondCopy } from "../../_second_copy.ts";
import { ok, request } from "../_direct.ts";

async function loadedWith(name, value) {
  const real = Object.getOwnPropertyDescriptor(globalThis, name);
  Object.defineProperty(globalThis, name, { value, configurable: true });
  try {
    return await secondCopy("server");
  } finally {
    if (real) Object.defineProperty(globalThis, name, real);
    else delete globalThis[name];
  }
}

/** The statuses of a burst in which each handler takes twice `maxLag`. */
async function statusesOfBurst({ protect }) {
  const handler = protect(() => {
    for (const end = performance.now() + 2; performance.now() < end;);
    return ok();
  }, { policy: compose(), maxLag: 1 });
  const responses = await Promise.all(Array.from({ length: 10 }, () => handler(request())));
  return [...new Set(responses.map(({ status }) => status))];
}

test("a runtime without setImmediate sheds too", async () => {
  assert.deepEqual(await statusesOfBurst(await loadedWith("setImmediate", undefined)), [200, 503]);
});

test("on Cloudflare Workers, maxLag does nothing", async () => {
  const server = await loadedWith("navigator", { userAgent: "Cloudflare-Workers" });
  assert.deepEqual(await statusesOfBurst(server), [200]);
});
