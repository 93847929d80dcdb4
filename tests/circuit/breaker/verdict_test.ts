import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker, Semaphore } from "../../../circuit/mod.ts";
import { compose, QueueFullError, Timeout } from "../../../policy/mod.ts";
import { RedisCircuitBreaker } from "../../../redis/mod.ts";
import { clientError } from "../../../retry/mod.ts";
import { delay, errorOf, failAfter, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";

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
    assert.deepEqual(breaker.snapshot(), { circuitState: 2, openings: 1, rejections: 1 });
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

/** A shared breaker on a stand-in for Redis, which answers that it is closed until `hold` is called. */
function shared() {
  let answer = Promise.resolve();
  const send = () => answer.then(() => [0, 0, 0, 0]);
  const breaker = new RedisCircuitBreaker({
    client: { eval: send, evalSha: send },
    name: "test",
    slowCallAfter: 5,
  });
  return { breaker, hold: (ms) => void (answer = delay(ms)) };
}

test(
  "a call waits until a shared breaker has recorded its failure, unless its caller aborts",
  onFakeClock(async (clock) => {
    const down = new Error("down");
    const cases = [
      [failAfter(10, down), 100, [down, 30]],
      [failAfter(10, down), 20, ["left", 20]],
      [() => delay(10, "slow"), 100, ["slow", 30]],
      [() => delay(10, "slow"), 20, ["slow", 20]],
    ];
    for (const [task, abortAfter, expected] of cases) {
      const [{ breaker, hold }, controller, start] = [shared(), new AbortController(), clock.now];
      setTimeout(() => controller.abort("left"), abortAfter);
      const ended = (outcome) => [outcome, clock.now - start];
      const run = watch(
        breaker.run(() => (hold(30), task()), { signal: controller.signal }).then(ended, ended),
      );
      await clock.tickAsync(100);
      assert.deepEqual(run.value, expected);
    }
  }),
);
