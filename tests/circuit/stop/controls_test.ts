import assert from "node:assert/strict";
import { test } from "node:test";
import { whenClosed } from "../../../circuit/mod.ts";
import { deferred, delay } from "../../_helpers.ts";

test("whenClosed stops both phases once its signal aborts", () => {
  const controller = new AbortController();
  const control = whenClosed(controller.signal);
  assert.deepEqual([control("newRequest"), control("retry")], [false, false]);
  controller.abort();
  assert.deepEqual([control("newRequest"), control("retry")], [true, true]);
});

test("whenClosed stops once its promise settles, either way", async () => {
  for (const settle of ["resolve", "reject"]) {
    const done = deferred();
    const control = whenClosed(done.promise);
    assert.equal(control("retry"), false);
    done[settle]();
    await delay(0);
    assert.equal(control("retry"), true);
  }
});

test("a controller in place of its signal is refused", () => {
  assert.throws(() => whenClosed(new AbortController()), /an AbortSignal, or a promise/);
});
