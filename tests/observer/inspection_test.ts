import assert from "node:assert/strict";
import { test } from "node:test";
import { Cache, CircuitBreaker, compose, logging, Observer, Semaphore } from "../../mod.ts";
import { failWith, onFakeClock } from "../_helpers.ts";

test("it is plain JSON, with the preset spelt out and each part's state", () => {
  const broken = { run: (task) => task(), snapshot: () => assert.fail("broken") };
  const inspection = new Observer({
    preset: "standard",
    maxRetries: Infinity,
    semaphore: new Semaphore(Infinity),
    policies: [compose(new Cache({ ttl: 1 }), broken)],
    hooks: logging(),
  }).inspect();
  assert.deepEqual(JSON.parse(JSON.stringify(inspection)), inspection);
  const { config, state } = inspection;
  assert.deepEqual(
    [config.timeout, config.maxRetries, config.retryBreaker, config.semaphore],
    [10_000, "Infinity", "[function onPanic()]", "[Semaphore]"],
  );
  assert.deepEqual(Object.keys(state), [
    ...["observer", "semaphore", "circuitBreaker", "adaptiveLimiter", "retryBudget"],
    ...["policies[0][0]", "policies[0][1]"],
  ]);
});

test(
  "a circuit says since when it has been open, and what opened it",
  onFakeClock(async (clock) => {
    const circuitBreaker = new CircuitBreaker({ failureThreshold: 1, openTimeout: 1_000 });
    const observer = new Observer({ circuitBreaker });
    const circuit = () => {
      const { state, since, openedBy } = observer.inspect().state.circuitBreaker;
      return { state, since, openedBy };
    };
    await clock.tickAsync(70);
    await observer.tryRun(failWith(new SyntaxError("Unexpected <")));
    await clock.tickAsync(500);
    const openedBy = { name: "SyntaxError", message: "Unexpected <" };
    assert.deepEqual(circuit(), { state: "open", since: 70, openedBy });
    await clock.tickAsync(500);
    await observer.run(() => {});
    assert.deepEqual(circuit(), { state: "closed", since: 1_070, openedBy: undefined });
    circuitBreaker.isolate();
    assert.deepEqual(circuit(), { state: "open", since: 1_070, openedBy: undefined });
  }),
);

test("what opened a circuit comes with its cause", async () => {
  const observer = new Observer({ circuitBreaker: { failureThreshold: 1 } });
  await observer.tryRun(
    failWith(new TypeError("fetch failed", { cause: new Error("ECONNREFUSED") })),
  );
  assert.equal(observer.inspect().state.circuitBreaker.openedBy.cause, "ECONNREFUSED");
});

test("it warns of retries with no wait, and of buckets that look like milliseconds", () => {
  const warningsOf = (options) => new Observer(options).inspect().warnings.join();
  assert.match(warningsOf({ maxRetries: 1 }), /no wait.*"retryStrategy"/);
  assert.match(warningsOf({ durationBuckets: [5, 50, 500] }), /"durationBuckets".*milliseconds/);
  assert.match(warningsOf({ preset: "standard", runBuckets: [100, 300, 1_000] }), /"runBuckets"/);
  for (const durationBuckets of [[0.01, 1, 100], [1, 10, 60, 600, 3_600], [1, 2, 5]]) {
    assert.equal(warningsOf({ durationBuckets }), "");
  }
});
