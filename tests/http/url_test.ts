import assert from "node:assert/strict";
import { test } from "node:test";
import { mocked, withGlobal } from "./_mocks.ts";
import { NOWHERE } from "./_server.ts";

test("an invalid URL is quoted without its secrets", async () => {
  await assert.rejects(mocked([200]).send("/users?key=1"), {
    name: "TypeError",
    message: 'Cannot fetch: Invalid URL "/users"',
  });
});

test("on a page, a URL may be relative", () =>
  withGlobal("location", { href: `${NOWHERE}shop/cart` }, async () => {
    const { send, calls } = mocked([200]);
    await send("items?page=2");
    assert.equal(calls[0].input, `${NOWHERE}shop/items?page=2`);
  }));
