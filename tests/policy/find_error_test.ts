import assert from "node:assert/strict";
import { test } from "node:test";
import { findError, RateLimitError, RejectedError, RetryError } from "../../policy/mod.ts";

const wrap = (cause) => new Error("wrapped", { cause });

test("an error is found by class in itself, its cause and its errors", () => {
  const target = new RateLimitError();
  const places = [target, wrap(wrap(target)), wrap(new RetryError([wrap(target), new Error()]))];
  for (const error of places) assert.equal(findError(error, RejectedError), target);
  assert.equal(findError(wrap(new Error()), RejectedError), undefined);
});

test("of several matches in a RetryError, the last attempt's is found", () => {
  const errors = [new RangeError("first"), new RangeError("last")];
  assert.equal(findError(new RetryError(errors), RangeError), errors[1]);
});

test("built-in and old-style classes are told from predicates", () => {
  function Legacy() {}
  Legacy.prototype = Object.create(Error.prototype);
  for (const Class of [TypeError, DOMException, Legacy, class Plain {}]) {
    const target = new Class();
    assert.equal(findError(wrap(target), Class), target);
  }
  const isText = function (error) {
    return typeof error === "string";
  };
  assert.equal(findError(wrap("text"), isText), "text");
});

test("a predicate is never given a missing cause", () => {
  for (const cause of [undefined, null]) {
    assert.equal(findError(wrap(cause), (error) => error.code === "EPIPE"), undefined);
  }
});

test("cycles, very deep chains and getters that throw are safe", () => {
  const looped = new AggregateError([]);
  looped.cause = wrap(looped);
  looped.errors.push(looped);
  assert.equal(findError(looped, RangeError), undefined);

  const target = new RangeError();
  let deep = target;
  for (let i = 0; i < 100_000; i++) deep = { cause: deep };
  assert.equal(findError(deep, RangeError), target);

  const touchy = Object.defineProperty({ errors: [target] }, "cause", { get: assert.fail });
  assert.equal(findError(touchy, RangeError), target);
});

test("a name in place of a class is refused", () => {
  assert.throws(() => findError(new Error(), "TimeoutError"), /"match" must be a function/);
});
