import assert from "node:assert/strict";
import { test } from "node:test";
import * as policy from "../../policy/mod.ts";

const { ControlBreakerError, RecoveredPanic, RejectedError, RetryError, TimeoutError } = policy;

const cyclic = {};
cyclic.self = cyclic;
const hostile = new Proxy({}, { get: () => assert.fail("no reading") });
const ODD_VALUES = [undefined, null, 0, 1n, Symbol("odd"), Object.create(null), cyclic, hostile];

test("each refusal is a RejectedError with its own name, and may say when to come back", () => {
  for (
    const name of ["QueueFullError", "QueueTimeoutError", "RateLimitError", "CircuitOpenError"]
  ) {
    const error = new policy[name]("no", { retryAfterMs: 5 });
    assert.ok(error instanceof RejectedError);
    assert.deepEqual([String(error), error.retryAfterMs], [`${name}: no`, 5]);
  }
});

test("a ControlBreakerError has its phase and cause", () => {
  const error = new ControlBreakerError("retry", { cause: "why" });
  assert.ok(error instanceof RejectedError);
  assert.deepEqual([error.name, error.phase, error.cause], ["ControlBreakerError", "retry", "why"]);
});

test("a TimeoutError is no refusal", () => {
  assert.equal(String(new TimeoutError()), "TimeoutError: Timed out");
  assert.equal(new TimeoutError() instanceof RejectedError, false);
});

test("a RetryError is an AggregateError that quotes its last error", () => {
  const errors = [new Error("first"), new Error("last")];
  const error = new RetryError(errors, { reason: "budget" });
  assert.ok(error instanceof AggregateError);
  assert.equal(String(error), "RetryError: Failed after 2 attempts (budget): last");
  assert.deepEqual([error.errors, error.cause, error.attempts], [errors, errors[1], 2]);
});

test("a RecoveredPanic keeps what was thrown, and its stack shows where", () => {
  const thrown = (function buggyTask() {
    return new TypeError("bug");
  })();
  const panic = new RecoveredPanic(thrown);
  assert.deepEqual([panic.name, panic.value, panic.cause], ["RecoveredPanic", thrown, thrown]);
  assert.ok(panic.stack.includes(thrown.stack));
});

test("anything that can be thrown can be wrapped", () => {
  for (const value of ODD_VALUES) {
    assert.ok(new RetryError([1, value]).cause === value);
    assert.match(new RecoveredPanic(value).message, /^Task panicked: ./);
  }
  assert.match(new RecoveredPanic({ code: 7 }).message, /{"code":7}/);
});
