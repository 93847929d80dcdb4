import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Timeout } from "../../mod.ts";
import { errorOf, hang } from "../_helpers.ts";

test("a context has one signal, however often it is read, and each reading hears the abort", async () => {
  const [controller, reason] = [new AbortController(), new Error("stop")];
  const signals = [];
  const run = compose(new Timeout(60_000)).run((context) => {
    signals.push(context.signal, context.signal);
    return hang();
  }, { signal: controller.signal });
  controller.abort(reason);
  assert.equal(await errorOf(run), reason);
  assert.equal(signals[0], signals[1]);
  assert.equal(signals[0].reason, reason);
});
