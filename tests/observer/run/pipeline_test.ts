// The policies of an observer together: their order, and what each writes in the books.

import assert from "node:assert/strict";
import { test } from "node:test";
import {
  circuit,
  CircuitOpenError,
  compose,
  ControlBreakerError,
  Fallback,
  Observer,
  QueueFullError,
  QueueTimeoutError,
  RateLimitError,
  retry,
  RetryError,
  Timeout,
  TimeoutError,
} from "../../../mod.ts";
import { delay, errorOf, failAfter, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { assertBooks, failTimes, finish, recorder, untilAborted } from "../_books.ts";

const boom = new Error("boom");

test("the policies are entered in the documented order", async () => {
  const order = [];
  const spy = (name) => ({ run: (task, context) => (order.push(name), task(context)) });
  await new Observer({
    policies: [spy("first"), spy("second")],
    rateLimiter: spy("rateLimiter"),
    circuitBreaker: spy("circuitBreaker"),
    hedge: spy("hedge"),
    maxRetries: 1,
    control: (phase) => void order.push(phase),
    semaphore: spy("semaphore"),
  }).run((context) => (order.push("task"), failTimes(1)(context)));
  const attempt = ["hedge", "circuitBreaker", "rateLimiter", "first", "second", "task"];
  assert.deepEqual(order, ["semaphore", "newRequest", ...attempt, "retry", ...attempt]);
});

test(
  "maxRetries 3 is four attempts with no wait, and one failure",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxRetries: 3 });
    const { error } = await finish(clock, observer.run(failTimes(9)));
    assert.ok(error instanceof RetryError);
    assert.deepEqual([error.attempts, error.reason, clock.now], [4, "maxRetries", 0]);
    assertBooks(observer, { failures: 1, errors: 4, retries: 3 });
  }),
);

test("each way of ending the retries has its reason", async () => {
  const second = (error) => ({ retryCount }) => Promise.reject(retryCount ? error : boom);
  const cases = {
    retryBreaker: [{ retryBreaker: circuit.onError(SyntaxError) }, new SyntaxError()],
    fatal: [{}, retry.fatal(new Error())],
    stopped: [{ retryStrategy: (n) => n === 1 ? 0 : retry.STOP }, boom],
    budget: [{ retryBudget: new retry.RetryBudget({ capacity: 5 }) }, boom],
    retryAfter: [{ maxRetryAfter: 10 }, retry.retryAfter(new Error(), 11)],
    rejected: [{}, new RateLimitError()],
  };
  for (const [reason, [config, error]] of Object.entries(cases)) {
    const observer = new Observer({ maxRetries: 9, ...config });
    await assert.rejects(observer.run(second(error)), { reason, errors: [boom, error] });
    assertBooks(observer, { failures: 1, errors: 2, retries: 1 });
  }
});

test(
  "a run keeps its slot through its waits",
  onFakeClock(async (clock) => {
    const observer = new Observer({
      maxConcurrency: 1,
      maxRetries: 1,
      retryStrategy: retry.constant(100),
    });
    observer.run(failTimes(1));
    const second = watch(observer.run(() => clock.now));
    await clock.tickAsync(99);
    assertBooks(observer, { inFlight: 1, pending: 1, errors: 1 });
    await clock.tickAsync(1);
    assert.equal(second.value, 100);
  }),
);

test(
  "an abort in a wait starts no retry",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxRetries: 1, retryStrategy: retry.constant(100) });
    const controller = new AbortController();
    const run = watch(observer.run(failTimes(1), { signal: controller.signal }));
    await clock.tickAsync(50);
    controller.abort(boom);
    await clock.tickAsync(0);
    assert.deepEqual([run.error, clock.countTimers()], [boom, 0]);
    assertBooks(observer, { cancellations: 1, errors: 1 });
  }),
);

test(
  "queued runs start in order",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxConcurrency: 2 });
    const starts = [];
    for (const id of "abcde") observer.run(() => (starts.push(id + clock.now), delay(10)));
    assertBooks(observer, { inFlight: 2, pending: 3 });
    await clock.runAllAsync();
    assert.deepEqual(starts, ["a0", "b0", "c10", "d10", "e20"]);
  }),
);

test(
  "a full queue, a queue timeout and an abort each leave the queue",
  onFakeClock(async (clock) => {
    const observer = new Observer({
      maxConcurrency: 1,
      maxQueue: 2,
      queueTimeout: 10,
      maxRetries: 3,
    });
    const controller = new AbortController();
    observer.run(hang);
    const late = watch(observer.run(hang));
    const aborted = watch(observer.run(hang, { signal: controller.signal }));
    const extra = watch(observer.run(hang));
    controller.abort(boom);
    await clock.tickAsync(10);
    assert.ok(late.error instanceof QueueTimeoutError);
    assert.ok(extra.error instanceof QueueFullError);
    assert.equal(aborted.error, boom);
    assertBooks(observer, { inFlight: 1, failures: 2, errors: 2, rejections: 2, cancellations: 1 });
  }),
);

test(
  "a run is pending until it has a shared semaphore's permit",
  onFakeClock(async (clock) => {
    const { hooks, of } = recorder();
    const semaphore = new circuit.Semaphore(1, { maxQueue: 1 });
    const observer = new Observer({ semaphore, hooks });
    new Observer({ semaphore }).run(() => delay(10));
    const waiting = watch(observer.run(() => clock.now));
    await assert.rejects(observer.run(hang), QueueFullError);
    assertBooks(observer, { pending: 1, failures: 1, errors: 1, rejections: 1 });
    await clock.runAllAsync();
    assert.deepEqual([waiting.value, of("onRejected")[0].rejectedBy], [10, "queue"]);
    assert.equal(semaphore.available, 1);
  }),
);

test("a control's stop of a new run is one refusal and one error", async () => {
  const observer = new Observer({ control: () => true, maxRetries: 3 });
  const error = await errorOf(observer.run(() => "ran"));
  assert.ok(error instanceof ControlBreakerError);
  assert.equal(error.phase, "newRequest");
  assertBooks(observer, { failures: 1, errors: 1, rejections: 1 });
});

test(
  "the control is asked once a run has its slot",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxConcurrency: 1, control: () => clock.now > 0 });
    observer.run(() => delay(10));
    const queued = await finish(clock, observer.run(() => "ran"));
    assert.equal(queued.error.phase, "newRequest");
  }),
);

test("a stop at a retry holds what the run would have rejected with", async () => {
  for (const attempts of [1, 2]) {
    let asked = 0;
    const observer = new Observer({ maxRetries: 5, control: () => asked++ === attempts });
    const { phase, cause } = await errorOf(observer.run(failWith(boom)));
    assert.equal(phase, "retry");
    if (attempts === 1) assert.equal(cause, boom);
    else assert.deepEqual([cause.errors, cause.reason], [[boom, boom], "stopped"]);
    assertBooks(observer, { failures: 1, errors: attempts, retries: attempts - 1, rejections: 1 });
  }
});

test(
  "the control is asked again after a wait",
  onFakeClock(async (clock) => {
    const asked = [];
    const observer = new Observer({
      maxRetries: 1,
      retryStrategy: retry.constant(100),
      control: (phase) => (asked.push(`${phase} at ${clock.now}`), clock.now > 0),
    });
    const { error } = await finish(clock, observer.run(failWith(boom)));
    assert.deepEqual(asked, ["newRequest at 0", "retry at 0", "retry at 100"]);
    assert.equal(error.cause, boom);
    assertBooks(observer, { failures: 1, errors: 1, rejections: 1 });
  }),
);

test("the control is not asked about a retry that there won't be", async () => {
  const observer = new Observer({ control: (phase) => phase === "retry" });
  assert.equal(await errorOf(observer.run(failWith(boom), { maxRetries: 0 })), boom);
});

test(
  "a timeout abandons the attempt, which counts once however it ends",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 10, maxConcurrency: 1 });
    let signal;
    const run = watch(
      observer.run((context) => (signal = context.signal, failAfter(50, "late")())),
    );
    const next = watch(observer.run(() => clock.now));
    await clock.tickAsync(10);
    assert.ok(run.error instanceof TimeoutError);
    assert.deepEqual([signal.reason, next.value], [run.error, 10]);
    const counted = { successes: 1, failures: 1, errors: 1, timeouts: 1 };
    assertBooks(observer, { ...counted, abandoned: 1 });
    await clock.runAllAsync();
    assertBooks(observer, counted);
  }),
);

test(
  "each attempt has the whole timeout, which leaves out the queue",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 10, maxRetries: 1, maxConcurrency: 1 });
    observer.tryRun(untilAborted);
    const { error } = await finish(clock, observer.run(untilAborted));
    assert.deepEqual([error.attempts, clock.now], [2, 40]);
    assertBooks(observer, { failures: 2, errors: 4, timeouts: 4, retries: 2 });
  }),
);

test("an error named TimeoutError counts as a timeout, also as a cause", async () => {
  const observer = new Observer();
  const timeout = new DOMException("slow", "TimeoutError");
  await observer.tryRun(failWith(timeout));
  await observer.tryRun(failWith(new Error("query failed", { cause: timeout })));
  await observer.tryRun(failWith(new QueueTimeoutError()));
  assertBooks(observer, { failures: 3, errors: 3, timeouts: 2 });
});

test(
  "a cooperative run keeps its slot, and a late success is a success",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 10, cancellation: "cooperative", maxConcurrency: 1 });
    const run = watch(observer.run(({ signal }) => delay(50).then(() => signal.reason.name)));
    observer.run(() => "next");
    await clock.tickAsync(49);
    assertBooks(observer, { inFlight: 1, pending: 1 });
    await clock.tickAsync(1);
    assert.equal(run.value, "TimeoutError");
    assertBooks(observer, { successes: 2 });
  }),
);

for (const option of ["timeout", "totalTimeout"]) {
  test(
    `a cooperative failure after ${option} is a TimeoutError with that cause`,
    onFakeClock(async (clock) => {
      const observer = new Observer({ [option]: 10, cancellation: "cooperative" });
      const { error } = await finish(clock, observer.run(failAfter(50, boom)));
      assert.ok(error instanceof TimeoutError);
      assert.deepEqual([error.cause, clock.now], [boom, 50]);
      assertBooks(observer, { failures: 1, errors: 1, timeouts: 1 });
    }),
  );
}

test(
  "a cooperative run waits for its task after an abort too",
  onFakeClock(async (clock) => {
    const observer = new Observer({ cancellation: "cooperative" });
    const controller = new AbortController();
    const run = watch(observer.run(failAfter(50, boom), { signal: controller.signal }));
    controller.abort("enough");
    await clock.tickAsync(49);
    assertBooks(observer, { inFlight: 1 });
    await clock.tickAsync(1);
    assert.equal(run.error, "enough");
    assertBooks(observer, { cancellations: 1 });
  }),
);

test(
  "totalTimeout in the queue is one error and one timeout",
  onFakeClock(async (clock) => {
    const semaphore = new circuit.Semaphore(1);
    semaphore.tryAcquire();
    const observer = new Observer({ totalTimeout: 10, semaphore });
    assert.ok((await finish(clock, observer.run(hang))).error instanceof TimeoutError);
    assertBooks(observer, { failures: 1, errors: 1, timeouts: 1 });
  }),
);

test(
  "totalTimeout in the wait for a rate token is one error and one timeout",
  onFakeClock(async (clock) => {
    const rateLimiter = { limit: 1, interval: 100, maxWait: 100 };
    const observer = new Observer({ totalTimeout: 10, rateLimiter });
    await observer.run(() => "ok");
    assert.ok((await finish(clock, observer.run(hang))).error instanceof TimeoutError);
    assertBooks(observer, { successes: 1, failures: 1, errors: 1, timeouts: 1 });
  }),
);

test(
  "totalTimeout in an attempt has the last error as its cause",
  onFakeClock(async (clock) => {
    const observer = new Observer({ totalTimeout: 25, timeout: 20, maxRetries: 9 });
    const { error } = await finish(clock, observer.run(failAfter(10, boom)));
    assert.deepEqual([error.name, error.timeout, error.cause], ["TimeoutError", 25, boom]);
    assertBooks(observer, { failures: 1, errors: 3, timeouts: 1, retries: 2 });
  }),
);

test(
  "an attempt cut by totalTimeout is no evidence for the breaker",
  onFakeClock(async (clock) => {
    const stateAfter = async (config) => {
      const observer = new Observer({ ...config, circuitBreaker: { failureThreshold: 1 } });
      await finish(clock, observer.run(untilAborted));
      return observer.snapshot().circuitState;
    };
    assert.equal(await stateAfter({ totalTimeout: 10 }), 0);
    assert.equal(await stateAfter({ timeout: 10 }), 2);
  }),
);

test(
  "a strategy's wait that would pass totalTimeout fails at once",
  onFakeClock(async (clock) => {
    const retryStrategy = retry.constant(101);
    const observer = new Observer({ totalTimeout: 100, maxRetries: 1, retryStrategy });
    const { error } = await finish(clock, observer.run(failWith(boom)));
    assert.deepEqual([error.name, error.cause, clock.now], ["TimeoutError", boom, 0]);
    assertBooks(observer, { failures: 1, errors: 2, timeouts: 1 });
  }),
);

test(
  "an asked wait that would pass totalTimeout ends the retries",
  onFakeClock(async (clock) => {
    const observer = new Observer({ totalTimeout: 100, maxRetries: 9 });
    const { error } = await finish(
      clock,
      observer.run(failWith(retry.retryAfter(new Error(), 60))),
    );
    assert.deepEqual([error.reason, error.attempts, clock.now], ["retryAfter", 2, 60]);
    assertBooks(observer, { failures: 1, errors: 2, retries: 1 });
  }),
);

test(
  "a circuit that opens in mid-run ends its retries",
  onFakeClock(async (clock) => {
    const circuitBreaker = { failureThreshold: 2, openTimeout: 100 };
    const observer = new Observer({ maxRetries: 9, circuitBreaker });
    const error = await errorOf(observer.run(failWith(boom)));
    assert.equal(error.reason, "rejected");
    assert.ok(error.cause instanceof CircuitOpenError);
    assertBooks(observer, { failures: 1, errors: 3, retries: 2, rejections: 1, circuitState: 2 });
    clock.tick(100);
    assert.equal(observer.snapshot().circuitState, 1);
    await observer.run(() => "ok");
    assert.equal(observer.snapshot().circuitState, 0);
  }),
);

test("an open circuit spends no rate token", async () => {
  const circuitBreaker = new circuit.CircuitBreaker();
  const rateLimiter = new circuit.RateLimiter({ limit: 1, interval: 3_600_000 });
  circuitBreaker.isolate();
  await assert.rejects(new Observer({ circuitBreaker, rateLimiter }).run(hang), CircuitOpenError);
  assert.ok(rateLimiter.tryAcquire());
});

test("a rate limit's refusal counts once, is not retried and trips nothing", async () => {
  const { hooks, of } = recorder();
  const observer = new Observer({
    maxRetries: 3,
    circuitBreaker: { failureThreshold: 1 },
    rateLimiter: { limit: 1, interval: 3_600_000, perKey: true },
    hooks,
  });
  await observer.run(() => "ok", { key: "a" });
  await observer.run(() => "ok", { key: "b" });
  await assert.rejects(observer.run(() => "ok", { key: "a" }), RateLimitError);
  assert.deepEqual(of("onRejected").map((event) => event.rejectedBy), ["rate_limit"]);
  assertBooks(observer, { successes: 2, failures: 1, errors: 1, rejections: 1 });
});

test(
  "waiting for a rate token is not call time",
  onFakeClock(async (clock) => {
    const { hooks, of } = recorder();
    const observer = new Observer({
      timeout: 10,
      circuitBreaker: { failureThreshold: 1, slowCallAfter: 10 },
      rateLimiter: { limit: 1, interval: 100, maxWait: 100 },
      hooks,
    });
    observer.run(() => delay(5));
    await finish(clock, observer.run(() => delay(5)));
    assert.equal(clock.now, 105);
    assert.deepEqual(of("onAttemptEnd").map((event) => event.duration), [5, 5]);
    assertBooks(observer, { successes: 2 });
  }),
);

test(
  "a refusal by the task or by `policies` is a failed attempt, not a rejection",
  onFakeClock(async (clock) => {
    const bulkhead = new circuit.Semaphore(1, { maxQueue: 0 });
    bulkhead.tryAcquire();
    const rateLimiter = { limit: 1, interval: 100, maxWait: 1_000 };
    const observer = new Observer({ maxRetries: 3, rateLimiter, circuitBreaker: {} });
    for (
      const error of [
        new RateLimitError(),
        new CircuitOpenError(),
        new ControlBreakerError("retry"),
      ]
    ) {
      assert.equal((await finish(clock, observer.run(failWith(error)))).error, error);
    }
    observer.useConfig({ maxRetries: 3, policies: [bulkhead] });
    await assert.rejects(observer.run(hang), QueueFullError);
    assertBooks(observer, { failures: 4, errors: 4 });
  }),
);

test("a Fallback in `policies` makes the attempt a success", async () => {
  const observer = new Observer({ maxRetries: 3, policies: [new Fallback(() => "spare")] });
  assert.equal(await observer.run(failWith(boom)), "spare");
  assertBooks(observer, { successes: 1 });
});

test(
  "the timeout also covers a wait inside `policies`",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 10, policies: [{ run: hang }] });
    assert.ok((await finish(clock, observer.run(() => "ok"))).error instanceof TimeoutError);
  }),
);

test(
  "a hedge's loser is neither an error nor evidence for the breaker",
  onFakeClock(async (clock) => {
    const observer = new Observer({
      hedge: { delay: 10 },
      circuitBreaker: { failureThreshold: 1 },
    });
    const run = await finish(
      clock,
      observer.run((context) => clock.now ? "hedge" : untilAborted(context)),
    );
    assert.equal(run.value, "hedge");
    assertBooks(observer, { successes: 1, hedges: 1 });
  }),
);

test(
  "each retry is hedged, and each hedge has its own timeout",
  onFakeClock(async (clock) => {
    const observer = new Observer({ hedge: { delay: 10 }, timeout: 20, maxRetries: 1 });
    const { error } = await finish(clock, observer.run(untilAborted));
    assert.deepEqual([error.errors.length, clock.now], [4, 60]);
    assertBooks(observer, { failures: 1, errors: 4, timeouts: 4, retries: 1, hedges: 2 });
  }),
);

test(
  "hedges draw on the observer's budget, and `once` forbids them",
  onFakeClock(async (clock) => {
    const retryBudget = new retry.RetryBudget({ capacity: 5, successRefill: 0 });
    const observer = new Observer({ hedge: { delay: 10, maxHedges: 3 }, retryBudget });
    await finish(clock, observer.run(() => delay(100), { once: true }));
    assertBooks(observer, { successes: 1 });
    await finish(clock, observer.run(() => delay(100)));
    assertBooks(observer, { successes: 2, hedges: 1 });
  }),
);

test(
  "a refused hedge is a rejection, and the first attempt goes on",
  onFakeClock(async (clock) => {
    const observer = new Observer({
      hedge: { delay: 10 },
      rateLimiter: { limit: 1, interval: 999 },
    });
    assert.equal((await finish(clock, observer.run(() => delay(50, "first")))).value, "first");
    assertBooks(observer, { successes: 1, hedges: 1, errors: 1, rejections: 1 });
  }),
);

test(
  "a run's timeout replaces only the innermost, and never one among the observer's options",
  onFakeClock(async (clock) => {
    const timed = (config) => new Observer({ timeout: 10, ...config });
    const cases = [
      [timed({}), 50],
      [compose(new Timeout(20), timed({})), 20],
      [compose(timed({}), new Timeout(20)), 10],
      [compose(new Observer({ policies: [new Timeout(70)] }), new Timeout(20)), 50],
      [timed({ totalTimeout: 20 }), 20],
      [timed({ semaphore: new Timeout(20) }), 20],
      [timed({ policies: [new Timeout(20)] }), 20],
    ];
    for (const [policy, expected] of cases) {
      const start = clock.now;
      const { error } = await finish(clock, policy.run(hang, { timeout: 50 }));
      assert.deepEqual([error.timeout, clock.now - start], [expected, expected]);
    }
  }),
);

test("with no retries of its own, it leaves a run's maxRetries to a policy further in", async () => {
  for (const policies of [[], [new retry.Retry({ maxRetries: 0 })]]) {
    const [outer, inner] = [new Observer({ policies }), new Observer()];
    assert.equal(await compose(outer, inner).run(failTimes(2), { maxRetries: 2 }), "ok");
    assertBooks(outer, { successes: 1 });
    assertBooks(inner, { successes: 1, errors: 2, retries: 2 });
  }
});

test("its own retries are made though a policy further in retries too", async () => {
  const [outer, inner] = [new Observer({ maxRetries: 1 }), new Observer()];
  assert.equal(await compose(outer, inner).run(failTimes(1)), "ok");
  assertBooks(outer, { successes: 1, errors: 1, retries: 1 });
});

test(
  "a semaphore that calls its task twice doesn't queue the run behind itself",
  onFakeClock(async (clock) => {
    const semaphore = { run: async (task) => await task() + await task() };
    const observer = new Observer({ semaphore, maxConcurrency: 1 });
    const runs = [1, 2].map((n) => observer.run(() => n));
    assert.deepEqual((await finish(clock, Promise.all(runs))).value, [2, 4]);
    assertBooks(observer, { successes: 2 });
  }),
);

test(
  "a semaphore that calls its task after it has settled the run leaves the slot free",
  onFakeClock(async (clock) => {
    const semaphore = { run: (task) => Promise.resolve(void setTimeout(() => watch(task()), 10)) };
    const observer = new Observer({ semaphore, maxConcurrency: 1 });
    await finish(clock, observer.run(() => "late"));
    observer.useConfig({ maxConcurrency: 1 });
    assert.equal((await finish(clock, observer.run(() => "ok"))).value, "ok");
    assertBooks(observer, { successes: 2 });
  }),
);

test("a run that is aborted just as it gets its slot asks neither semaphore nor control", async () => {
  const asked = [];
  const semaphore = { run: (task) => (asked.push("semaphore"), task()) };
  const controller = new AbortController();
  const observer = new Observer({
    maxConcurrency: 1,
    semaphore,
    control: () => void asked.push("control"),
    hooks: { onSettled: () => controller.abort() },
  });
  await Promise.all([
    observer.run(() => "ok"),
    observer.tryRun(hang, { signal: controller.signal }),
  ]);
  assert.deepEqual(asked, ["semaphore", "control"]);
  assertBooks(observer, { successes: 1, cancellations: 1 });
});

test("a success refills the retry budget, with or without retries", async () => {
  const retryBudget = new retry.RetryBudget({ capacity: 20, successRefill: 1 });
  retryBudget.trySpend();
  for (const maxRetries of [0, 1]) await new Observer({ maxRetries, retryBudget }).run(() => "ok");
  assert.equal(retryBudget.snapshot().tokens, 17);
});

test(
  "after an abort, a cooperative run also waits for a user's semaphore",
  onFakeClock(async (clock) => {
    const semaphore = { run: (task) => delay(50).then(() => task()) };
    const observer = new Observer({ semaphore, cancellation: "cooperative" });
    const controller = new AbortController();
    const run = watch(observer.run(hang, { signal: controller.signal }));
    controller.abort("enough");
    await clock.tickAsync(49);
    assertBooks(observer, { pending: 1 });
    await clock.tickAsync(1);
    assert.equal(run.error, "enough");
  }),
);

test(
  "an observer that is another's semaphore keeps its own books",
  onFakeClock(async (clock) => {
    const inner = new Observer({ maxConcurrency: 1 });
    const outer = new Observer({ semaphore: inner, maxRetries: 1 });
    for (let i = 0; i < 2; i++) outer.run((context) => delay(10, failTimes(1)(context)));
    await clock.tickAsync(5);
    assertBooks(outer, { inFlight: 1, pending: 1, errors: 1, retries: 1 });
    assertBooks(inner, { inFlight: 1, pending: 1 });
  }),
);

test(
  "with fair, a free slot goes to the key that holds the fewest",
  onFakeClock(async (clock) => {
    for (const limit of [{ maxConcurrency: 2 }, { adaptiveLimiter: { maxLimit: 2 } }]) {
      const observer = new Observer({ ...limit, fair: true });
      const order = [];
      for (const key of "aaaaab") observer.run(() => (order.push(key), delay(10)), { key });
      await clock.runAllAsync();
      assert.equal(order.join(""), "aabaaa");
    }
  }),
);
