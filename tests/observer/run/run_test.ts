// How a run is counted where policies, streams and shutdowns meet.

import assert from "node:assert/strict";
import { test } from "node:test";
import { createFetch } from "../../../http/mod.ts";
import {
  circuit,
  compose,
  ControlBreakerError,
  Observer,
  QueueFullError,
  retry,
  stream,
  Timeout,
} from "../../../observer/mod.ts";
import { delay, errorOf, failAfter, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { assertBooks, failTimes, finish, recorder } from "../_books.ts";

const boom = new Error("boom");
const ok = () => "ok";

test("throwLastError rejects with the last attempt's error, which hooks get too", async () => {
  const { hooks, of } = recorder();
  const observer = new Observer({ maxRetries: 2, throwLastError: true, hooks });
  const error = await errorOf(observer.run(failTimes(9)));
  assert.deepEqual([error.message, of("onSettled")[0].error], ["failure 2", error]);
});

test("each of an observer's limits refuses under its own label", async () => {
  const refusing = { run: failWith(new QueueFullError()) };
  const labels = {
    semaphore: "queue",
    circuitBreaker: "circuit",
    rateLimiter: "rate_limit",
    adaptiveLimiter: "queue",
  };
  for (const [option, label] of Object.entries(labels)) {
    const { hooks, of } = recorder();
    const observer = new Observer({ [option]: refusing, hooks });
    await assert.rejects(observer.run(ok), QueueFullError);
    assert.deepEqual(of("onRejected").map(({ rejectedBy }) => rejectedBy), [label]);
    assertBooks(observer, { failures: 1, errors: 1, rejections: 1 });
  }
});

test("a limit that breaks is an error and no refusal, and so is a refusal by `hedge`", async () => {
  for (
    const config of [{ rateLimiter: { run: failWith(boom) } }, {
      hedge: { run: failWith(new QueueFullError()) },
    }]
  ) {
    const observer = new Observer(config);
    await observer.tryRun(ok);
    assertBooks(observer, { failures: 1, errors: 1 });
  }
});

test("a refusal by an inner observer is the outer one's failed attempt", async () => {
  const circuitBreaker = new circuit.CircuitBreaker();
  const outer = new Observer({ rateLimiter: { limit: 9, interval: 1 } });
  const inner = new Observer({ circuitBreaker });
  circuitBreaker.isolate();
  await errorOf(compose(outer, inner).run(ok));
  assertBooks(outer, { failures: 1, errors: 1 });
  assertBooks(inner, { failures: 1, errors: 1, rejections: 1, circuitState: 2 });
});

test("an inner observer's shutdown is a failure to an outer one that has it as a limit", async () => {
  const inner = new Observer();
  const outer = new Observer({ semaphore: inner });
  await inner.shutdown();
  await assert.rejects(outer.run(ok), ControlBreakerError);
  assertBooks(outer, { failures: 1, errors: 1, rejections: 1 });
});

test(
  "only the hedges of the option `hedge` are counted",
  onFakeClock(async (clock) => {
    const hedge = () => new retry.Hedge({ delay: 10 });
    const idle = { hedge: { delay: 1_000 } };
    for (
      const config of [{ semaphore: hedge() }, { ...idle, rateLimiter: hedge() }, {
        ...idle,
        policies: [hedge()],
      }]
    ) {
      const observer = new Observer(config);
      let calls = 0;
      await finish(clock, observer.run(() => delay(15, ++calls)));
      assert.deepEqual([calls, observer.snapshot().hedges], [2, config.hedge && 0]);
    }
  }),
);

test(
  "a shutdown lets a hedge that has begun finish",
  onFakeClock(async (clock) => {
    const observer = new Observer({ hedge: { delay: 10 } });
    const run = watch(observer.run(() => clock.now ? delay(20, "hedge") : hang()));
    await clock.tickAsync(15);
    assert.equal((await finish(clock, observer.shutdown())).value, true);
    assert.equal(run.value, "hedge");
  }),
);

test(
  "a shutdown ends the wait for a retry's rate token",
  onFakeClock(async (clock) => {
    const rateLimiter = { limit: 1, interval: 1_000, maxWait: 1_000 };
    const observer = new Observer({ maxRetries: 1, rateLimiter });
    const run = watch(observer.run(failWith(boom)));
    await clock.tickAsync(1);
    await finish(clock, observer.shutdown());
    assert.deepEqual([run.error.phase, run.error.cause, clock.now], ["retry", boom, 1]);
  }),
);

test(
  "a stream's attempt is timed to its first item, where `timeout` ends and totalTimeout doesn't",
  onFakeClock(async (clock) => {
    const { hooks, of } = recorder();
    const observer = new Observer({ timeout: 20, totalTimeout: 250, hooks });
    const seen = [];
    const consume = async () => {
      const items = stream(observer, async function* () {
        for (const ms of [10, 100, 100, 100]) yield await delay(ms, ms);
      });
      for await (const item of items) seen.push(item);
    };
    const { error } = await finish(clock, consume());
    assert.deepEqual([seen, error.timeout], [[10, 100, 100], 250]);
    assert.deepEqual([of("onAttemptEnd")[0].duration, of("onSettled")[0].duration], [10, 250]);
  }),
);

test(
  "an attempt's time and its timeout leave out what onAttempt and the control take",
  onFakeClock(async (clock) => {
    const slowly = () => void clock.tick(50);
    for (const [config, onAttempt] of [[{ control: slowly }], [{}, slowly]]) {
      const durations = [];
      const hooks = { onAttempt, onAttemptEnd: ({ duration }) => durations.push(duration) };
      const observer = new Observer({ ...config, timeout: 20, hooks });
      const { value } = await finish(clock, observer.run(() => delay(15, "ok")));
      assert.deepEqual([value, durations], ["ok", [15]]);
    }
  }),
);

test("a run that onAttempt or the control aborts never calls its task", async () => {
  for (
    const configWith of [(onAttempt) => ({ hooks: { onAttempt } }), (control) => ({ control })]
  ) {
    const controller = new AbortController();
    const observer = new Observer(configWith(() => controller.abort("enough")));
    let calls = 0;
    assert.equal(
      await errorOf(observer.run(() => ++calls, { signal: controller.signal })),
      "enough",
    );
    assert.equal(calls, 0);
    assertBooks(observer, { cancellations: 1 });
  }
});

test(
  "a cooperative task's late failure is the cause of a timeout around the observer",
  onFakeClock(async (clock) => {
    const policy = compose(new Timeout(10, { cancellation: "cooperative" }), new Observer());
    const { error } = await finish(clock, policy.run(failAfter(20, boom)));
    assert.deepEqual([error.name, error.cause], ["TimeoutError", boom]);
  }),
);

test(
  "a task that fails after a user's policy has failed its attempt is not counted again",
  onFakeClock(async (clock) => {
    const impatient = { run: (task) => Promise.race([task(), failAfter(10, boom)()]) };
    const observer = new Observer({ rateLimiter: impatient });
    await finish(clock, observer.run(failAfter(20, new Error("late"))));
    assertBooks(observer, { failures: 1, errors: 1 });
  }),
);

test("an observer with no retries passes on the retryCount of a Retry around it", async () => {
  const { hooks, of } = recorder();
  const outer = new retry.Retry({ maxRetries: 1, retryStrategy: retry.immediate() });
  await compose(outer, new Observer({ hooks })).run(failTimes(1));
  for (const hook of ["onAttempt", "onAttemptEnd"]) {
    assert.deepEqual(of(hook).map(({ attempt, retryCount }) => [attempt, retryCount]), [[1, 0], [
      1,
      1,
    ]]);
  }
});

test(
  "an observer's maxRetryAfter bounds the wait of a retry",
  onFakeClock(async (clock) => {
    const task = (context) =>
      context.retryCount || Promise.reject(retry.retryAfter(new Error(), 90_000));
    const observer = new Observer({ maxRetries: 1, maxRetryAfter: 90_000 });
    assert.deepEqual([(await finish(clock, observer.run(task))).value, clock.now], [1, 90_000]);
  }),
);

test(
  "a shutdown ends the retries of a policy among the options, with or without a wait",
  onFakeClock(async (clock) => {
    const waiting = new retry.Retry({ maxRetries: 1, retryStrategy: retry.constant(1_000) });
    for (const rateLimiter of [waiting, { run: (task) => task().catch(() => task()) }]) {
      const [observer, start] = [new Observer({ rateLimiter }), clock.now];
      let calls = 0;
      const run = watch(observer.run(() => (calls++, failAfter(10, boom)())));
      await finish(clock, observer.shutdown());
      assert.deepEqual([run.error.name, calls, clock.now - start], ["ControlBreakerError", 1, 10]);
    }
  }),
);

test(
  "a refusal that is on its way out at a shutdown keeps its error, and is counted once",
  onFakeClock(async (clock) => {
    const semaphore = { run: (task) => task().finally(() => delay(10)) };
    const observer = new Observer({
      semaphore,
      rateLimiter: { run: failWith(new QueueFullError()) },
    });
    const run = watch(observer.run(ok));
    await clock.tickAsync(5);
    await finish(clock, observer.shutdown());
    assert.ok(run.error instanceof QueueFullError);
    assertBooks(observer, { failures: 1, errors: 1, rejections: 1 });
  }),
);

test(
  "the wait for an origin's quota is not part of an attempt's duration",
  onFakeClock(async (clock) => {
    const { hooks, of } = recorder();
    const headers = { "x-ratelimit-remaining": "0", "x-ratelimit-reset-after": "1" };
    const fetch = createFetch({
      policy: new Observer({ hooks }),
      followRateLimit: true,
      fetch: () => delay(10, new Response(null, { headers })),
    });
    for (let i = 0; i < 2; i++) await finish(clock, fetch("https://example.com/"));
    assert.deepEqual(of("onAttemptEnd").map(({ duration }) => duration), [10, 10]);
    assert.ok(of("onSettled")[1].duration > 10);
  }),
);
