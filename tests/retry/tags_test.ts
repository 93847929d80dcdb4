import assert from "node:assert/strict";
import { test } from "node:test";
import { fatal, immediate, isTransient, Retry, retryAfter, transient } from "../../retry/mod.ts";

const TAGS = [fatal, transient, (error) => retryAfter(error, 5)];

test("a tag keeps the error's identity and adds nothing to it", () => {
  for (const tag of TAGS) {
    const error = new Error("down");
    const keys = Reflect.ownKeys(error);
    assert.equal(tag(error), error);
    assert.deepEqual(Reflect.ownKeys(error), keys);
  }
});

test("a frozen error takes a tag", async () => {
  const error = fatal(Object.freeze(new Error("down")));
  await assert.rejects(
    new Retry({ retryStrategy: immediate() }).run(() => Promise.reject(error)),
    error,
  );
});

test("a tagged primitive becomes the cause of an Error", () => {
  for (const tag of TAGS) {
    assert.deepEqual([tag("text").message, tag("text").cause], ["text", "text"]);
  }
});

test("isTransient sees through causes, and is safe with anything", () => {
  const looped = new Error();
  looped.cause = looped;
  assert.equal(isTransient(new Error("wrapped", { cause: transient(new Error()) })), true);
  for (const other of [new Error(), looped, null, "text"]) assert.equal(isTransient(other), false);
});

test("retryAfter refuses a bad wait", () => {
  assert.throws(() => retryAfter(new Error(), NaN), RangeError);
  assert.throws(() => retryAfter(new Error(), "5"), TypeError);
});
