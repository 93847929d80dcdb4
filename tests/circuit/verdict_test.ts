import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker, Semaphore } from "../../circuit/mod.ts";
import { compose, Timeout } from "../../policy/mod.ts";
import { errorOf, hang, onFakeClock, watch } from "../_helpers.ts";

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
