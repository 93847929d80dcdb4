import assert from "node:assert/strict";
import { test } from "node:test";
import { mocked } from "../_mocks.ts";
import { NOWHERE, spy } from "../_server.ts";

test("a policy sees a failing status as an HttpStatusError", async () => {
  const policy = spy();
  const { send } = mocked([[503, { "retry-after": "2" }]], { policy });
  const returned = await send(`${NOWHERE}users?key=1`, { method: "delete" });
  const [{ name, message, status, retryAfterMs, response }] = policy.errors;
  assert.deepEqual([name, status, retryAfterMs], ["HttpStatusError", 503, 2_000]);
  assert.equal(message, `DELETE ${NOWHERE}users answered 503`);
  assert.equal(response, returned);
});
