import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker, Semaphore } from "../../circuit/mod.ts";
import { compose, QueueFullError, Timeout } from "../../policy/mod.ts";
import { clientError } from "../../retry/mod.ts";
import { delay, errorOf, failAfter, failWith, hang, onFakeClock, watch } from "../_helpers.ts";

const timedOut = new DOMException("", "TimeoutError");

async function stateAfter(options, reason, ...inner) {
  const breaker = new CircuitBreaker({ failureThreshold: 1, ...options });
  const controller = new AbortController();
  const run = errorOf(compose(breaker, ...inner).run(hang, { signal: controller.signal }));
  controller.abort(reason);
  assert.equal(await run, reason);
  return breaker.state;
}

test("with tripOnCallerTimeout, a caller's timeout is a failure and no other abort is", async () => {
  const on = { tripOnCallerTimeout: true };
  assert.equal(await stateAfter(on, timedOut), "open");
  assert.equal(await stateAfter(on, new DOMException("", "AbortError")), "closed");
  assert.equal(await stateAfter({}, timedOut), "closed");
  assert.equal(await stateAfter({ ...on, shouldTrip: () => false }, timedOut), "closed");
});

test("a caller that timed out in a queue says nothing about the service", async () => {
  const semaphore = new Semaphore(1);
  semaphore.tryAcquire();
  assert.equal(await stateAfter({ tripOnCallerTimeout: true }, timedOut, semaphore), "closed");
});

test(
  "a Timeout around the breaker is such a caller",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 1, tripOnCallerTimeout: true });
    watch(compose(new Timeout(10), breaker).run(hang));
    await clock.tickAsync(10);
    await errorOf(breaker.run(hang));
    assert.deepEqual(breaker.snapshot(), { circuitState: 2, openings: 1, refusals: 1 });
  }),
);

test(
  "of an open circuit's refusals, one each millisecond shows its caller",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker();
    breaker.isolate();
    const hasStack = async () => /verdict_test/.test((await errorOf(breaker.run(hang))).stack);
    const seen = [];
    for (const ms of [5, 0, 1]) await clock.tickAsync(ms), seen.push(await hasStack());
    assert.deepEqual(seen, [true, false, true]);
    assert.match(new Error().stack, /verdict_test/);
  }),
);

test(
  "a clientError is a success, unless it was slow",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 2, slowCallAfter: 100 });
    const states = [];
    for (const ms of [101, 100, 101, 101]) {
      watch(breaker.run(failAfter(ms, clientError(new Error("not found")))));
      await clock.runAllAsync();
      states.push(breaker.state);
    }
    assert.deepEqual(states, ["closed", "closed", "closed", "open"]);
  }),
);

test(
  "a call that counts as nothing doesn't end a row of failures",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 2 });
    const late = compose(new Timeout(10, { cancellation: "cooperative" }), breaker);
    await errorOf(breaker.run(failWith(new Error("down"))));
    await errorOf(breaker.run(failWith(new QueueFullError())));
    watch(late.run(() => delay(20)));
    watch(late.run(failAfter(20, new Error("late"))));
    await clock.runAllAsync();
    assert.equal(breaker.state, "closed");
    await errorOf(breaker.run(failWith(new Error("down"))));
    assert.equal(breaker.state, "open");
  }),
);
