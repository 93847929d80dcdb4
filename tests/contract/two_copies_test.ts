// A process that has loaded the package twice.

import assert from "node:assert/strict";
import { test } from "node:test";
import * as a from "../../mod.ts";
import { errorOf, failWith, hang, onFakeClock, via, watch } from "../_helpers.ts";
import { secondCopy } from "../_second_copy.ts";
import { countingSignal, occupied, policyContract } from "./_contract.ts";
import { secondAttempt } from "./_subjects.ts";

const b = await secondCopy();
const HOUR = 3_600_000;

for (const [order, x, y] of [["ours outermost", a, b], ["theirs outermost", b, a]]) {
  policyContract({
    name: `policies of two copies, ${order}`,
    create: () =>
      x.compose(
        new y.Fallback((error) => Promise.reject(error)),
        new x.Cache({ ttl: 0 }),
        new y.Timeout(2 * HOUR),
        via(y.compose(new x.circuit.Semaphore(50), new y.retry.Retry({ retryStrategy: () => 0 }))),
        new x.retry.Hedge({ delay: HOUR }),
        new y.Observer({ circuitBreaker: new x.circuit.CircuitBreaker() }),
        new x.Timeout(HOUR),
      ),
    waiting: (ms) => occupied(x.compose(new y.Observer(), via(new y.circuit.Semaphore(1))), ms),
  });

  let turn = 0;
  policyContract({
    name: `an Observer of either copy in turn, ${order}`,
    create: () => new (turn++ % 2 === 0 ? x : y).Observer({ timeout: HOUR }),
    waiting: (ms) => {
      const retrying = new y.retry.Retry({ retryStrategy: () => ms });
      return secondAttempt(x.compose(new x.Observer(), retrying));
    },
  });
}

test("the copies are separate modules", () => assert.notEqual(a.Observer, b.Observer));

test(
  "tags hold across copies",
  onFakeClock(async (clock) => {
    const observer = new a.Observer({ maxRetries: 3 });
    for (const tag of [b.retry.fatal, b.retry.clientError]) {
      await observer.tryRun(failWith(tag(new Error())));
    }
    assert.equal(observer.snapshot().retries, 0);
    assert.ok(a.retry.isTransient(b.retry.transient(new Error())));

    watch(observer.run(failWith(b.retry.retryAfter(new Error(), 70))));
    await clock.runAllAsync();
    assert.equal(clock.now, 210);
  }),
);

test("an error is an instance of the other copy's class and its base, and of no other", () => {
  const made = {
    RetryError: new b.RetryError([]),
    TimeoutError: new b.TimeoutError(),
    RecoveredPanic: new b.RecoveredPanic(1),
    ControlBreakerError: new b.ControlBreakerError("retry"),
    QueueFullError: new b.QueueFullError(),
    QueueTimeoutError: new b.QueueTimeoutError(),
    RateLimitError: new b.RateLimitError(),
    CircuitOpenError: new b.CircuitOpenError(),
  };
  Object.entries(made).forEach(([name, error], i) => {
    assert.deepEqual(Object.keys(made).filter((other) => error instanceof a[other]), [name]);
    assert.equal(error instanceof a.RejectedError, i >= 3);
  });
  assert.equal(
    a.findError(new Error("", { cause: made.TimeoutError }), a.TimeoutError),
    made.TimeoutError,
  );
});

test("a subclass of an error class matches only its own instances", () => {
  class Mine extends a.RejectedError {}
  assert.deepEqual(
    [new Mine(), new a.RejectedError(), null, "text"].map((error) => error instanceof Mine),
    [true, false, false, false],
  );
  assert.ok(new Mine() instanceof b.RejectedError);
});

test("the other copy's refusal is not retried, and its budget is drawn on", async () => {
  const circuitBreaker = new b.circuit.CircuitBreaker({ failureThreshold: 1 });
  const retryBudget = new b.retry.RetryBudget();
  const observer = new a.Observer({ maxRetries: 5, circuitBreaker, retryBudget });

  const error = await errorOf(observer.run(failWith(new Error("down"))));

  const { retries, rejections } = observer.snapshot();
  assert.deepEqual([error.reason, retries, rejections, retryBudget.available], [
    "rejected",
    1,
    1,
    495,
  ]);
});

test(
  "a context passes its options and its deadline to the other copy's nested run",
  onFakeClock(async () => {
    const nested = (context) => new b.retry.Retry().run((inner) => Promise.reject(inner), context);
    const inner = await errorOf(new a.Timeout(100).run(nested, { once: true, key: "k" }));
    assert.deepEqual([inner.retryCount, inner.key, inner.remaining], [0, "k", 100]);
  }),
);

test("the runs of both copies share one listener on a signal", async () => {
  const counted = countingSignal();
  const runs = [a, b].map((copy) =>
    errorOf(new copy.Observer().run(hang, { signal: counted.signal }))
  );
  counted.controller.abort("stop");
  assert.deepEqual([await Promise.all(runs), counted.most], [["stop", "stop"], 1]);
});
