import assert from "node:assert/strict";
import { test } from "node:test";
import { contextOf, protect } from "../../../server/mod.ts";
import { secondCopy } from "../../_second_copy.ts";
import { ok, request } from "../_direct.ts";

test("the context is found by the request or its wrapper, and by another copy of the package", async () => {
  const raw = request();
  await protect(ok, { key: () => "client" })(raw);
  assert.equal(contextOf(raw).key, "client");
  assert.equal(contextOf({ raw }), contextOf(raw));
  assert.equal((await secondCopy("server")).contextOf(raw), contextOf(raw));
});

test("what is no object is refused", () => {
  assert.throws(() => contextOf(7), /^TypeError: Cannot get context: "request" must/);
});
