import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimitError, RejectedError } from "../../../policy/mod.ts";
import { refusingByKey, scene } from "../_scenes.ts";

/** Refuses the calls, and says whether `key` then yields to another on a busy loop at `at`. */
async function yields(key, refused, at, error = new RateLimitError()) {
  let left = refused.length;
  const policy = refusingByKey(() => left-- > 0 && error);
  const [suspect, other] = [{ at, key }, { at, key: "other" }];
  await scene([refused, { at, ms: 60, key: "blocker" }, suspect, other], { policy });
  return suspect.order > other.order;
}

test("a key that was over its rate limit counts as low priority for 5 s", async () => {
  assert.equal(await yields("a", [{ at: 0, key: "a" }], 4_900), true);
  assert.equal(await yields("a", [{ at: 0, key: "a" }], 5_000), false);
});

test("another key doesn't, nor a request without one, nor one that was refused otherwise", async () => {
  assert.equal(await yields("b", [{ at: 0, key: "a" }], 100), false);
  assert.equal(await yields(undefined, [{ at: 0 }], 100), false);
  assert.equal(await yields("a", [{ at: 0, key: "a" }], 100, new RejectedError()), false);
});

test("of over 1000 keys, the one that was refused longest ago is forgotten", async () => {
  const keys = ["a", "b", "c", "a", ...Array.from({ length: 998 }, (_, i) => `${i}`)];
  let left = keys.length;
  const policy = refusingByKey(() => left-- > 0 && new RateLimitError());
  const later = ["a", "c", "b"].map((key) => ({ at: 2_000, key }));
  const refused = keys.map((key, i) => ({ at: i - i % 100, key }));
  await scene([refused, { at: 2_000, ms: 60 }, later], { policy });
  assert.deepEqual(later.map(({ order }) => order), [2, 3, 1]);
});
