import assert from "node:assert/strict";
import { test } from "node:test";
import { createFetch } from "../../../http/mod.ts";
import { hang } from "../../_helpers.ts";
import { mocked, textOf, withGlobal } from "../_mocks.ts";
import { NOWHERE, quickly, stub } from "../_server.ts";

test("a URL of another scheme goes to fetch once, outside the policy", async () => {
  for (const [scheme, attempts] of [["http", 3], ["https", 3], ["ftp", 1], ["web+http", 1]]) {
    const { send, calls } = mocked([503]);
    await send(`${scheme}://sentinel.invalid/`);
    assert.equal(calls.length, attempts, scheme);
  }
});

test("an Idempotency-Key makes a POST safe to repeat, unless it is empty", async () => {
  for (const [key, attempts] of [["order-1", 3], ["", 1]]) {
    const { send, calls } = mocked([503]);
    await send(NOWHERE, { method: "POST", headers: { "idempotency-key": key } });
    assert.equal(calls.length, attempts);
  }
});

test("each request runs under the policy that is picked for it", async () => {
  const policies = { GET: quickly(), PUT: quickly({ maxRetries: 1 }) };
  const { send, calls } = mocked([503], { policy: ({ method }) => policies[method] });
  for (const [method, attempts] of [["GET", 3], ["PUT", 2], ["GET", 3]]) {
    await send(NOWHERE, { method });
    assert.equal(calls.splice(0).length, attempts);
  }
});

test("it has the properties of the runtime's fetch, such as Bun's preconnect", () =>
  withGlobal("fetch", Object.assign(stub(200), { preconnect: hang }), () => {
    assert.equal(createFetch().preconnect, hang);
  }));

test("a form that may be repeated is encoded once", async () => {
  const { send, calls } = mocked([503, 200]);
  const body = new FormData();
  body.set("a", "1");
  await send(NOWHERE, { method: "PUT", body });
  const [first, second] = await Promise.all(calls.map(({ init }) => textOf(init.body)));
  assert.equal(first, second);
  assert.equal((await new Response(second, calls[1].init).formData()).get("a"), "1");
});
