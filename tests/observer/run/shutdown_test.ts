import assert from "node:assert/strict";
import { test } from "node:test";
import { circuit, ControlBreakerError, Observer, retry, TimeoutError } from "../../../mod.ts";
import { delay, errorOf, failAfter, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { assertBooks, finish, untilAborted } from "../_books.ts";

const boom = new Error("boom");

test("after a shutdown new runs are refused, whatever config follows", async () => {
  const observer = new Observer();
  assert.equal(await observer.shutdown(), true);
  await assert.rejects(observer.run(() => "ran"), { phase: "newRequest" });
  observer.useConfig({ maxRetries: 1, maxConcurrency: 1 });
  await assert.rejects(observer.run(() => "ran"), ControlBreakerError);
  assertBooks(observer, { failures: 2, errors: 2, rejections: 2 });
});

test(
  "a shutdown refuses queued runs at once and lets attempts finish",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxConcurrency: 1 });
    const running = watch(observer.run(({ signal }) => delay(50).then(() => signal.aborted)));
    const queued = watch(observer.run(() => "ran"));
    const shutdown = watch(observer.shutdown({ timeout: 1_000 }));
    await clock.tickAsync(49);
    assert.deepEqual([queued.error.phase, shutdown.status], ["newRequest", "pending"]);
    await clock.tickAsync(1);
    assert.deepEqual([running.value, shutdown.value, clock.countTimers()], [false, true, 0]);
    assertBooks(observer, { successes: 1, failures: 1, errors: 1, rejections: 1 });
  }),
);

test(
  "a shutdown ends the wait before a retry",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxRetries: 1, retryStrategy: retry.constant(1_000) });
    const run = errorOf(observer.run(failWith(boom)));
    await clock.tickAsync(1);
    assert.equal(await observer.shutdown(), true);
    const { phase, cause } = await run;
    assert.deepEqual([phase, cause, clock.countTimers()], ["retry", boom, 0]);
    assertBooks(observer, { failures: 1, errors: 1, rejections: 1 });
  }),
);

test(
  "a shutdown ends waits for a shared permit and for a rate token",
  onFakeClock(async (clock) => {
    const semaphore = new circuit.Semaphore(1);
    const rateLimiter = { limit: 1, interval: 1_000, maxWait: 1_000 };
    const observer = new Observer({ semaphore, rateLimiter });
    await observer.run(() => "ok");
    const runs = [errorOf(observer.run(hang)), errorOf(observer.run(hang))];
    assert.equal(await observer.shutdown(), true);
    for (const error of await Promise.all(runs)) assert.ok(error instanceof ControlBreakerError);
    assert.deepEqual([semaphore.available, semaphore.pending, clock.countTimers()], [1, 0, 0]);
    assertBooks(observer, { successes: 1, failures: 2, errors: 2, rejections: 2 });
  }),
);

test(
  "an attempt that fails during a shutdown is not retried",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxRetries: 3 });
    const run = watch(observer.run(failAfter(10, boom)));
    assert.equal((await finish(clock, observer.shutdown())).value, true);
    assert.deepEqual([run.error.phase, run.error.cause], ["retry", boom]);
    assertBooks(observer, { failures: 1, errors: 1, rejections: 1 });
  }),
);

test(
  "no hedge starts during a shutdown",
  onFakeClock(async (clock) => {
    const observer = new Observer({ hedge: { delay: 10 } });
    let calls = 0;
    const run = watch(observer.run(() => delay(50, ++calls)));
    await finish(clock, observer.shutdown());
    assert.deepEqual([run.value, calls], [1, 1]);
    assertBooks(observer, { successes: 1 });
  }),
);

for (const when of ["before", "during"]) {
  test(
    `a hedge's wait for a token doesn't outlast an attempt that fails ${when} a shutdown`,
    onFakeClock(async (clock) => {
      const rateLimiter = { limit: 1, interval: 10_000, maxWait: 10_000 };
      const observer = new Observer({ hedge: { delay: 10 }, rateLimiter });
      const run = watch(observer.run(failAfter(20, boom)));
      await clock.tickAsync(when === "before" ? 30 : 15);
      const shutdown = watch(observer.shutdown());
      await clock.tickAsync(10);
      assert.deepEqual([shutdown.value, run.status, clock.countTimers()], [true, "rejected", 0]);
      assert.equal(run.error, boom);
    }),
  );
}

for (const config of [{}, { maxRetries: 3, timeout: 5_000, totalTimeout: 9_000 }]) {
  const name = config.maxRetries ? "with retries and timeouts" : "with no config";

  test(
    `${name}, a shutdown's timeout fails attempts with a TimeoutError`,
    onFakeClock(async (clock) => {
      const observer = new Observer(config);
      let signal;
      const run = watch(observer.run((context) => (signal = context.signal, hang())));
      const shutdown = await finish(clock, observer.shutdown({ timeout: 100 }));
      assert.ok(run.error instanceof TimeoutError);
      assert.deepEqual([shutdown.value, signal.reason, clock.now], [false, run.error, 100]);
      assertBooks(observer, { failures: 1, errors: 1, timeouts: 1, abandoned: 1 });
    }),
  );

  test(
    `${name}, a shutdown gives up on a cooperative task, whose failure is a timeout`,
    onFakeClock(async (clock) => {
      const observer = new Observer({ ...config, cancellation: "cooperative" });
      const run = watch(observer.run(failAfter(500, boom)));
      const shutdown = watch(observer.shutdown({ timeout: 100 }));
      await clock.tickAsync(100);
      assert.deepEqual([shutdown.value, run.status], [false, "pending"]);
      await clock.runAllAsync();
      assert.ok(run.error instanceof TimeoutError);
      assertBooks(observer, { failures: 1, errors: 1, timeouts: 1 });
    }),
  );
}

test(
  "a shutdown's timeout of 0 aborts at once",
  onFakeClock(async (clock) => {
    const observer = new Observer();
    const run = watch(observer.run(untilAborted));
    const shutdown = watch(observer.shutdown({ timeout: 0 }));
    await clock.tickAsync(0);
    assert.deepEqual([shutdown.value, run.error.name], [false, "TimeoutError"]);
    assert.equal(await new Observer().shutdown({ timeout: 0 }), true);
  }),
);

test(
  "a second shutdown may shorten the first",
  onFakeClock(async (clock) => {
    const observer = new Observer();
    observer.tryRun(hang);
    const both = Promise.all([observer.shutdown(), observer.shutdown({ timeout: 10 })]);
    assert.deepEqual((await finish(clock, both)).value, [false, false]);
  }),
);

test("a caller's abort during a shutdown is still a cancellation", async () => {
  const observer = new Observer();
  const controller = new AbortController();
  const run = errorOf(observer.run(hang, { signal: controller.signal }));
  const shutdown = observer.shutdown();
  controller.abort(boom);
  assert.deepEqual([await run, await shutdown], [boom, true]);
  assertBooks(observer, { cancellations: 1, abandoned: 1 });
});

test(
  "a hook may begin the shutdown",
  onFakeClock(async (clock) => {
    const observer = new Observer({
      maxRetries: 3,
      retryStrategy: retry.constant(100),
      hooks: { onRetry: () => observer.shutdown() },
    });
    const { error } = await finish(clock, observer.run(failWith(boom)));
    assert.deepEqual([error.phase, error.cause, clock.now], ["retry", boom, 0]);
  }),
);

test(
  "Symbol.asyncDispose shuts down and waits",
  onFakeClock(async (clock) => {
    const observer = new Observer();
    observer.run(() => delay(50));
    await finish(clock, observer[Symbol.asyncDispose]().then(() => observer.tryRun(hang)));
    assertBooks(observer, { successes: 1, failures: 1, errors: 1, rejections: 1 });
  }),
);

test("bad options reject the shutdown, and the observer goes on", async () => {
  const observer = new Observer();
  await assert.rejects(observer.shutdown({ timeout: "5000" }), TypeError);
  await assert.rejects(observer.shutdown(5_000), TypeError);
  assert.equal(await observer.run(() => "ok"), "ok");
});

test("a refusal that a shutdown overtakes is counted once", async () => {
  const circuitBreaker = new circuit.CircuitBreaker();
  circuitBreaker.isolate();
  const observer = new Observer({ circuitBreaker });
  await Promise.all([observer.tryRun(hang), observer.shutdown()]);
  assertBooks(observer, { failures: 1, errors: 1, rejections: 1, circuitState: 2 });
});

test(
  "a shutdown's timeout resolves it with the books closed, and says how long it was",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxRetries: 1, policies: [{ run: (task) => task() }] });
    const run = watch(observer.run(hang));
    const { value } = await finish(
      clock,
      observer.shutdown({ timeout: 100 }).then(() => observer.snapshot()),
    );
    assert.deepEqual([value.inFlight, value.failures], [0, 1]);
    assert.deepEqual([run.error.message, run.error.timeout], [
      "Timed out 100 ms after shutdown began",
      100,
    ]);
  }),
);

test(
  "a shutdown without a timeout holds no timer, and one cooperative run holds up none with",
  onFakeClock(async (clock) => {
    const observer = new Observer({ cancellation: "cooperative" });
    observer.tryRun(hang);
    observer.useConfig({});
    observer.tryRun(hang);
    observer.shutdown();
    assert.equal(clock.countTimers(), 0);
    const shutdown = watch(observer.shutdown({ timeout: 10 }));
    await clock.tickAsync(10);
    assert.equal(shutdown.value, false);
  }),
);

test(
  "an idle observer's shutdown is true, though a test's clock passes its timeout at once",
  onFakeClock(async (clock) => {
    const shutdown = new Observer().shutdown({ timeout: 10 });
    clock.tick(10);
    assert.equal(await shutdown, true);
  }),
);
