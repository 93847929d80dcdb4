import assert from "node:assert/strict";
import { test } from "node:test";
import * as lib from "../../../mod.ts";
import { delay, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { finish } from "../_books.ts";

const { AdaptiveLimiter, Observer, RecoveredPanic, retry, RetryBudget, VecObserver } = lib;
const standard = (config) => new Observer({ preset: "standard", ...config });
const down = new Error("down");

test(
  "it times each attempt for 10 s, retries twice, and throws the last error",
  onFakeClock(async (clock) => {
    const vector = new VecObserver({ preset: "standard", labelNames: ["a"] });
    const reconfigured = new Observer();
    reconfigured.useConfig({ preset: "standard" });
    for (const observer of [standard(), vector.withLabels("1"), reconfigured]) {
      const { error } = await finish(clock, observer.run(hang));
      assert.deepEqual([error.name, error.timeout], ["TimeoutError", 10_000]);
      assert.equal(observer.snapshot().retries, 2);
    }
  }),
);

test(
  "it cuts no stream",
  onFakeClock(async (clock) => {
    const items = lib.stream(standard(), async function* () {
      yield 1;
      yield await delay(3_600_000, 2);
    });
    await items.next();
    assert.equal((await finish(clock, items.next())).value.value, 2);
    await items.next();
  }),
);

test("it retries no panic", async () => {
  const observer = standard();
  const { error } = await observer.tryRun(() => null.field);
  assert.deepEqual([error instanceof RecoveredPanic, observer.snapshot().retries], [true, 0]);
});

test(
  "a wait that is asked for is never shortened, and is spread upwards within the deadline",
  onFakeClock(async (clock) => {
    const waitsUnder = async (config) => {
      const waits = [];
      const hooks = { onRetry: ({ wait }) => waits.push(wait) };
      const observer = standard({ hooks, adaptiveLimiter: false, ...config });
      const task = ({ retryCount }) => retryCount || failWith(lib.retryAfter(new Error(), 1_000))();
      await finish(clock, Promise.all(Array.from({ length: 50 }, () => observer.run(task))));
      assert.equal(observer.snapshot().successes, 50);
      return [Math.min(...waits), Math.max(...waits)];
    };
    const [least, most] = await waitsUnder();
    assert.ok(least >= 1_000 && most > 1_200 && most <= 1_500, `${least} to ${most}`);
    assert.ok((await waitsUnder({ totalTimeout: 1_100 }))[1] < 1_100);
  }),
);

test(
  "each observer has a budget of its own, which the same config again keeps",
  onFakeClock(async (clock) => {
    const vector = new VecObserver({ preset: "standard", labelNames: ["a"] });
    const [one, other] = [vector.withLabels("1"), vector.withLabels("2")];
    await finish(clock, one.run(failWith(down)));
    one.useConfig({ preset: "standard", timeout: 5 });
    const tokens = [one, other].map((observer) => observer.inspect().state.retryBudget.tokens);
    assert.deepEqual(tokens, [490, 500]);
  }),
);

test("an option replaces the preset's, breaker options are merged, and false turns a part off", () => {
  const { config } = standard({
    maxRetries: 5,
    timeout: undefined,
    circuitBreaker: { halfOpenMax: 3 },
  })
    .inspect();
  assert.deepEqual([config.maxRetries, config.timeout], [5, 10_000]);
  assert.deepEqual([config.circuitBreaker.halfOpenMax, config.circuitBreaker.tripOnOverload], [
    3,
    false,
  ]);
  const bare = standard({ circuitBreaker: false, adaptiveLimiter: false, retryBudget: false });
  assert.deepEqual(Object.keys(bare.inspect().state), ["observer"]);
});

const CONTRADICTIONS = [
  [{ timeout: 5_000, totalTimeout: 1_000 }, /"timeout" \(5000\).*"totalTimeout" \(1000\)/],
  [{ maxRetries: 0, retryStrategy: retry.constant(1) }, /"retryStrategy".*"maxRetries"/],
  [{ maxRetries: 0, retryBudget: new RetryBudget() }, /"retryBudget".*"maxRetries"/],
  [{ adaptiveLimiter: false, maxQueue: 5 }, /"maxQueue".*"maxConcurrency"/],
  [{ adaptiveLimiter: false, fair: true }, /"fair".*"maxConcurrency"/],
  [{ maxConcurrency: 1, maxQueue: 0, queueTimeout: 5 }, /"queueTimeout".*"maxQueue"/],
  [{ timeout: 100, hedge: { delay: 200 } }, /"hedge.delay".*"timeout"/],
  [{ timeout: 100, circuitBreaker: { slowCallAfter: 200 } }, /slowCallAfter.*"timeout"/],
  [{ timeout: 100, hedge: { delay: { min: 200 } } }, /"hedge.delay".*"timeout"/],
  [{ maxQueue: 1, adaptiveLimiter: { maxQueue: 2 } }, /"maxQueue".*"adaptiveLimiter.maxQueue"/],
  [{ totalTimeout: 5, adaptiveLimiter: { queueTimeout: 9 } }, /queueTimeout.*"totalTimeout"/],
  [{ maxConcurrency: 2, adaptiveLimiter: { minLimit: 5 } }, /minLimit.*"maxConcurrency"/],
];

test("options that can't work are a TypeError with the preset, and a warning without", () => {
  for (const [config, message] of CONTRADICTIONS) {
    const error = { name: "TypeError", message };
    assert.throws(() => standard(config), error);
    assert.throws(
      () => new VecObserver({ preset: "standard", labelNames: ["a"], ...config }),
      error,
    );
    assert.throws(() => standard().updateConfig(config), error);
    assert.match(new Observer(config).inspect().warnings.join("\n"), message);
  }
  assert.throws(() => new Observer({ preset: "strict" }), /"preset" must be one of "standard"/);
});

test("what only the preset set contradicts nothing", () => {
  for (const config of [{}, { totalTimeout: 1_000 }, { maxRetries: 0 }, { maxQueue: 5 }]) {
    assert.deepEqual(standard(config).inspect().warnings, []);
  }
});

test(
  "without maxConcurrency, maxQueue and queueTimeout bound the adaptive limiter's queue",
  onFakeClock(async (clock) => {
    for (const adaptiveLimiter of [{ maxLimit: 1 }, new AdaptiveLimiter({ maxLimit: 1 })]) {
      const observer = new Observer({ adaptiveLimiter, maxQueue: 1, queueTimeout: 50 });
      const runs = [1, 2, 3].map(() => watch(observer.run(() => delay(100))));
      await clock.tickAsync(50);
      const names = runs.map((run) => run.error?.name).sort();
      assert.deepEqual(names, ["QueueFullError", "QueueTimeoutError", undefined]);
      await clock.runAllAsync();
    }
  }),
);

test("the root has the policies and the tags by their own names, and backoff is jittered", () => {
  for (const name of ["Retry", "Hedge", "RetryBudget", "fatal", "clientError", "transient"]) {
    assert.equal(lib[name], retry[name] ?? name);
  }
  for (const name of ["CircuitBreaker", "AdaptiveLimiter", "Semaphore", "RateLimiter"]) {
    assert.equal(lib[name], lib.circuit[name] ?? name);
  }
  const waits = Array.from({ length: 200 }, () => retry.backoff(100, { max: 300 })(3));
  assert.ok(Math.min(...waits) < 100 && Math.max(...waits) > 200 && Math.max(...waits) <= 300);
});
