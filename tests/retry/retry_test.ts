import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, RateLimitError, RetryError, Timeout } from "../../policy/mod.ts";
import {
  constant,
  fatal,
  immediate,
  linear,
  Retry,
  retryAfter,
  STOP,
  useDelays,
} from "../../retry/mod.ts";
import { delay, failWith, hang, onFakeClock, watch } from "../_helpers.ts";
import { captureReports, throwing } from "../policy/_reports.ts";

const down = new Error("down");
const retrying = (options) => new Retry({ retryStrategy: immediate(), ...options });
const failure = (promise) => promise.then(() => assert.fail("resolved"), (error) => error);

/** A task that throws these errors in turn, and then returns the number of its calls. */
function failing(...errors) {
  let calls = 0;
  return () => ++calls <= errors.length ? Promise.reject(errors[calls - 1]) : calls;
}

/** A task that always fails, and notes in `times` when it was called. */
const timed = (times, error = down) => () => (times.push(performance.now()), Promise.reject(error));

test("three retries are four attempts, with their errors in order", async () => {
  const run = retrying({ maxRetries: 3 }).run(({ retryCount }) =>
    Promise.reject(new Error(`#${retryCount}`))
  );
  const error = await failure(run);
  assert.ok(error instanceof RetryError);
  assert.deepEqual(error.errors.map((each) => each.message), ["#0", "#1", "#2", "#3"]);
  assert.deepEqual([error.attempts, error.reason, error.cause], [4, "maxRetries", error.errors[3]]);
  assert.match(error.message, /#3$/);
});

test("after one attempt the error is untouched, whatever was thrown", async () => {
  for (const thrown of [down, "text", undefined, null]) {
    assert.equal(await failure(retrying({ maxRetries: 0 }).run(throwing(thrown))), thrown);
    assert.equal(await retrying().run(failing(thrown, thrown)), 3);
  }
});

test(
  "by default there are two retries, with jittered exponential waits",
  onFakeClock(async (clock) => {
    const waits = [[], []];
    const policy = new Retry({
      onRetry: ({ retryCount, wait }) => waits[retryCount - 1].push(wait),
    });
    const runs = Array.from({ length: 100 }, () => watch(policy.run(failWith(down))));
    await clock.tickAsync(600);
    assert.ok(runs.every((run) => run.error.attempts === 3));
    assert.ok(
      Math.min(...waits[0]) < 100 && Math.max(...waits[0]) <= 200 && Math.max(...waits[1]) > 200,
    );
  }),
);

test("each attempt has its count, the last error and a fresh signal", async () => {
  const seen = [];
  const task = failing("a", "b");
  await retrying().run((context) => (seen.push(context), task()));
  assert.deepEqual(seen.map((c) => [c.retryCount, c.lastError]), [[0, undefined], [1, "a"], [
    2,
    "b",
  ]]);
  assert.equal(new Set(seen.map((context) => context.signal)).size, 3);
});

test(
  "the strategy's waits are slept, and none follows the last attempt",
  onFakeClock(async (clock) => {
    const [times, asked] = [[], []];
    const retryStrategy = (...args) => (asked.push(args), linear(100)(...args));
    const run = watch(new Retry({ retryStrategy }).run(timed(times)));
    await clock.tickAsync(300);
    assert.deepEqual([times, run.status], [[0, 100, 300], "rejected"]);
    assert.deepEqual(asked, [[1, down, undefined], [2, down, 100]]);
  }),
);

test(
  "onRetry is told before each wait",
  onFakeClock(async (clock) => {
    const events = [];
    const policy = new Retry({
      retryStrategy: constant(50),
      onRetry: (event) => events.push(event),
    });
    policy.run(failing(down), { key: "k", metadata: { user: 7 } });
    await clock.tickAsync(0);
    assert.deepEqual(events, [{
      error: down,
      wait: 50,
      retryCount: 1,
      key: "k",
      metadata: { user: 7 },
    }]);
  }),
);

test("the reason says why retrying stopped", async () => {
  for (
    const [reason, last, options] of [
      ["retryBreaker", "last", { retryBreaker: (error) => error === "last" }],
      ["fatal", fatal(new Error())],
      ["fatal", new Error("wrapped", { cause: fatal(new Error()) })],
      ["stopped", down, { retryStrategy: useDelays([0, STOP]) }],
      ["retryAfter", retryAfter(new Error(), 60_001)],
      ["retryAfter", retryAfter(new Error(), 11), { maxRetryAfter: 10 }],
      ["rejected", new RateLimitError("no", { retryAfterMs: 1 })],
    ]
  ) {
    const error = await failure(retrying({ maxRetries: 9, ...options }).run(failing(down, last)));
    assert.deepEqual([error.reason, error.errors], [reason, [down, last]]);
  }
});

test("a first attempt that is fatal or refused rejects with its own error", async () => {
  for (const error of [fatal(new Error()), new RateLimitError()]) {
    assert.equal(await failure(retrying().run(failing(error))), error);
  }
});

test("past 100 errors, the first and the last 99 are kept", async () => {
  const error = await failure(
    retrying({ maxRetries: 149 }).run((c) => Promise.reject(c.retryCount)),
  );
  assert.deepEqual(error.errors, [0, ...Array.from({ length: 99 }, (_, i) => 51 + i)]);
  assert.equal(error.attempts, 150);
});

test("nested RetryErrors are flattened", async () => {
  const policy = retrying({ maxRetries: 1 });
  let calls = 0;
  const error = await failure(policy.run((c) => policy.run(() => Promise.reject(++calls), c)));
  assert.deepEqual([error.errors, error.attempts, error.cause], [[1, 2, 3, 4], 4, 4]);
});

test("a fatal error or a refusal in a nested run ends the outer one too", async () => {
  for (const last of [fatal(new Error()), new RateLimitError()]) {
    const error = await failure(compose(retrying(), retrying()).run(failing(down, last)));
    assert.deepEqual(error.errors, [down, last]);
  }
});

test(
  "an error's own wait replaces the strategy's",
  onFakeClock(async (clock) => {
    for (
      const [error, wait] of [
        [retryAfter(new Error(), 60_000), 60_000],
        [retryAfter(new Error(), 0), 0],
        [{ retryAfterMs: 30 }, 30],
        [new Error("wrapped", { cause: { retryAfterMs: 30 } }), 30],
        ...[-3, NaN, "30"].map((retryAfterMs) => [{ retryAfterMs }, 100]),
      ]
    ) {
      const times = [];
      watch(new Retry({ maxRetries: 1, retryStrategy: constant(100) }).run(timed(times, error)));
      await clock.runAllAsync();
      assert.equal(times[1] - times[0], wait);
    }
  }),
);

test(
  "an asked wait past the deadline fails at once, with that reason",
  onFakeClock(async (clock) => {
    const task = failing(down, retryAfter(new Error(), 101));
    const run = watch(compose(new Timeout(100), retrying()).run(task));
    await clock.tickAsync(0);
    assert.deepEqual([run.error.reason, clock.countTimers()], ["retryAfter", 0]);
  }),
);

test(
  "a strategy's wait past the deadline times out at once",
  onFakeClock(async (clock) => {
    const policy = compose(new Timeout(100), new Retry({ retryStrategy: constant(60) }));
    const run = watch(policy.run(failing("first", down)));
    await clock.tickAsync(60);
    assert.deepEqual([run.error.name, run.error.cause, run.error.timeout], [
      "TimeoutError",
      down,
      100,
    ]);
    assert.equal(clock.countTimers(), 0);
  }),
);

test(
  "a deadline during a retry has the last attempt's error as its cause",
  onFakeClock(async (clock) => {
    const task = ({ retryCount }) => retryCount === 0 ? Promise.reject(down) : hang();
    const run = watch(compose(new Timeout(100), retrying()).run(task));
    await clock.tickAsync(100);
    assert.deepEqual([run.error.name, run.error.cause], ["TimeoutError", down]);
  }),
);

test(
  "an abort during an attempt goes on to no wait and no retry",
  onFakeClock(async (clock) => {
    const controller = new AbortController();
    const events = [];
    const policy = new Retry({ retryStrategy: constant(100), onRetry: () => events.push("retry") });
    const task = () => (events.push("attempt"), delay(10).then(failWith(down)));
    const run = watch(policy.run(task, { signal: controller.signal }));
    controller.abort("stop");
    await clock.tickAsync(10);
    assert.deepEqual([run.error, events, clock.countTimers()], ["stop", ["attempt"], 0]);
  }),
);

test("an abort from onRetry starts no attempt", async () => {
  for (const ms of [0, 600_000]) {
    const controller = new AbortController();
    const policy = new Retry({
      retryStrategy: constant(ms),
      onRetry: () => controller.abort("stop"),
    });
    assert.equal(await failure(policy.run(failing(down), { signal: controller.signal })), "stop");
  }
});

test("endless retries without a wait let timers run", async () => {
  const policy = compose(new Timeout(20), retrying({ maxRetries: Infinity }));
  await assert.rejects(policy.run(throwing(down)), { name: "TimeoutError", cause: down });
});

test(
  "endless retries without a wait let fake timers run",
  onFakeClock(async (clock) => {
    const run = watch(
      compose(new Timeout(20), retrying({ maxRetries: Infinity })).run(throwing(down)),
    );
    await clock.tickAsync(20);
    assert.equal(run.error.name, "TimeoutError");
  }),
);

test("an abort clears the timer by which retries without a wait take a turn", async () => {
  const controller = new AbortController();
  const run = retrying({ maxRetries: Infinity }).run(throwing(down), { signal: controller.signal });
  for (let microtasks = 0; microtasks < 500; microtasks++) await undefined;
  const realClear = clearTimeout;
  let cleared = 0;
  globalThis.clearTimeout = (handle) => (cleared++, realClear(handle));
  controller.abort("stop");
  globalThis.clearTimeout = realClear;
  assert.deepEqual([await failure(run), cleared], ["stop", 1]);
});

test("a run's maxRetries replaces the policy's, but not a nested run's", async () => {
  const policy = retrying({ maxRetries: 1 });
  await assert.rejects(policy.run(failWith(down), { maxRetries: 4 }), { attempts: 5 });
  const nested = (context) => policy.run(failWith(down), context);
  await assert.rejects(policy.run(nested, { maxRetries: 0 }), { attempts: 2 });
});

test("`once` allows no retry, in nested runs either", async () => {
  const policy = retrying();
  const task = (context) => policy.run(failing(down), { ...context });
  assert.equal(await failure(policy.run(task, { once: true, maxRetries: 5 })), down);
});

test(
  "skipWaits retries at once, in nested runs and under a deadline too",
  onFakeClock(async (clock) => {
    const policy = compose(new Timeout(100), new Retry({ retryStrategy: constant(5_000) }));
    const task = (context) => policy.run(failWith(retryAfter(new Error(), 9_000)), context);
    const run = watch(policy.run(task, { skipWaits: true }));
    await clock.tickAsync(0);
    assert.equal(run.error.attempts, 9);
  }),
);

test("a nested Retry counts from 0", async () => {
  const policy = retrying();
  const inner = await policy.run((context) =>
    context.retryCount === 0 ? Promise.reject(down) : policy.run((nested) => nested, context)
  );
  assert.deepEqual([inner.retryCount, inner.lastError], [0, undefined]);
});

test("a strategy that throws or returns nonsense means no wait, and is reported", async () => {
  for (const retryStrategy of [throwing(down), () => NaN, () => "100", () => -5, () => {}]) {
    const reports = await captureReports(async () => {
      assert.equal(await new Retry({ retryStrategy }).run(failing(down)), 2);
    });
    assert.equal(reports.length, 1);
  }
});

test("a breaker that throws means stop, and an onRetry that fails means nothing", async () => {
  const reports = await captureReports(async () => {
    assert.equal(
      await failure(retrying({ retryBreaker: throwing("breaker") }).run(failing(down))),
      down,
    );
    assert.equal(await retrying({ onRetry: throwing("sync") }).run(failing(down)), 2);
    assert.equal(await retrying({ onRetry: failWith("async") }).run(failing(down)), 2);
  });
  assert.deepEqual(reports, ["breaker", "sync", "async"]);
});

test("a misspelt option gets a hint, and a number is no strategy", () => {
  assert.throws(() => new Retry({ maxRetry: 3 }), /did you mean "maxRetries"\?/);
  assert.throws(
    () => new Retry({ retryStrategy: 100 }),
    /"retryStrategy" must be a function, got 100/,
  );
  assert.throws(() => new Retry({ maxRetries: 1.5 }), RangeError);
});
