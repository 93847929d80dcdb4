// One tenant that fills the event loop, with no rate limit to stop it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { served, steady } from "../_scenes.ts";
import { burn, play, protect, wait } from "../_virtual_loop.ts";

const HANDLERS = {
  "computes": () => (burn(5), new Response(null)),
  "awaits first": () => wait(20).then(HANDLERS.computes),
};
const byKey = { key: (_request, call) => call.key };

for (const [name, handler] of Object.entries(HANDLERS)) {
  test(`where a handler ${name}, the key that sends the most is shed first`, async () => {
    const flood = steady(3_200, 1.25, { key: "big" });
    const others = [1, 2, 3, 4].flatMap((i) =>
      steady(30, 100, { at: 1_000 + 23 * i, key: `${i}` })
    );
    await play(protect(handler, byKey), [...flood, ...others]);
    assert.ok(served(others).length >= 0.95 * others.length, `${served(others).length} of 120`);
    assert.ok(served(flood).length >= 500, `${served(flood).length}`);
  });
}

test("it loses nothing while the loop has time", async () => {
  const calls = [...steady(450, 6.5, { key: "big" }), ...steady(10, 300, { key: "small" })];
  await play(protect(HANDLERS["awaits first"], byKey), calls);
  assert.equal(served(calls).length, calls.length);
});
