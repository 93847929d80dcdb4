import assert from "node:assert/strict";
import { test } from "node:test";
import {
  after,
  anyOf,
  onError,
  onPanic,
  unlessError,
  unlessTransient,
} from "../../../circuit/mod.ts";
import { RecoveredPanic } from "../../../policy/mod.ts";
import { transient } from "../../../retry/mod.ts";
import { onFakeClock } from "../../_helpers.ts";

class NotFound extends Error {}
const wrap = (cause) => new Error("wrapped", { cause });

test("onPanic stops at a panic, also as a cause", () => {
  const panic = new RecoveredPanic("bug");
  assert.deepEqual([panic, wrap(panic), new Error()].map(onPanic()), [true, true, false]);
});

test(
  "after counts from when it was made",
  onFakeClock((clock) => {
    const breaker = after(100);
    clock.tick(99);
    assert.equal(breaker(new Error()), false);
    clock.tick(1);
    assert.equal(breaker(new Error()), true);
  }),
);

test("onError matches classes and particular errors, and unlessError the rest", () => {
  const gone = new Error("gone");
  const errors = [new NotFound(), wrap(wrap(gone)), new Error("gone"), undefined];
  assert.deepEqual(errors.map(onError(NotFound, gone)), [true, true, false, false]);
  assert.deepEqual(errors.map(unlessError(NotFound, gone)), [false, false, true, true]);
});

test("unlessTransient stops at everything that is not tagged", () => {
  const errors = [transient(new Error()), wrap(transient(new Error())), new Error(), "text"];
  assert.deepEqual(errors.map(unlessTransient()), [false, false, true, true]);
});

test("anyOf stops when one of its breakers does", () => {
  const breaker = anyOf(onPanic(), onError(NotFound));
  assert.deepEqual([new NotFound(), new Error()].map(breaker), [true, false]);
  assert.equal(anyOf()(new Error()), false);
});

test("bad arguments are refused when the breaker is made", () => {
  assert.throws(() => after(-1), RangeError);
  assert.throws(() => onError("ENOENT"), /an error class or an error, got \["ENOENT"\]/);
  assert.throws(() => unlessError(() => true), TypeError);
  assert.throws(() => anyOf([onPanic()]), TypeError);
});

test(
  "the time before an after was made doesn't count",
  onFakeClock((clock) => {
    clock.tick(1_000);
    assert.equal(after(100)(new Error()), false);
  }),
);
