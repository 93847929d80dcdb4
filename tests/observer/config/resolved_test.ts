import assert from "node:assert/strict";
import { test } from "node:test";
import vm from "node:vm";
import { circuit, Observer } from "../../../mod.ts";
import { delay, failWith, onFakeClock } from "../../_helpers.ts";
import { assertBooks } from "../_books.ts";

for (const before of [0, 50]) {
  test(
    `a limit lowered from ${before || "none"} holds for the runs that wait for the semaphore`,
    onFakeClock(async (clock) => {
      const semaphore = new circuit.Semaphore(50);
      semaphore.resize(0);
      const observer = new Observer({ semaphore, maxConcurrency: before });
      let [running, most] = [0, 0];
      const task = () => (most = Math.max(most, ++running), delay(10).then(() => running--));
      for (let i = 0; i < 50; i++) observer.run(task);

      observer.useConfig({ semaphore, maxConcurrency: 2 });
      for (let i = 0; i < 10; i++) observer.run(task);
      semaphore.resize(50);
      await clock.runAllAsync();

      assert.deepEqual([most, clock.now], [2, 300]);
      assertBooks(observer, { successes: 60 });
    }),
  );
}

async function stateAfter(first, second) {
  const observer = new Observer({ circuitBreaker: first });
  await observer.tryRun(failWith(new Error("down")));
  observer.useConfig({ circuitBreaker: second });
  return observer.snapshot().circuitState;
}

test("the same options keep a circuit, whatever kind of plain object holds them", async () => {
  const bare = (options) => Object.assign(Object.create(null), options);
  const foreign = (options) => vm.runInNewContext(`(${JSON.stringify(options)})`);
  const options = { failureThreshold: 1, failureRate: { threshold: 1, calls: 5 } };
  for (const copy of [bare, foreign]) {
    const copied = () => copy({ ...options, failureRate: copy(options.failureRate) });
    assert.equal(await stateAfter(copied(), copied()), 2);
    assert.equal(await stateAfter(options, copied()), 2);
  }
});

test("an option that is added or left out makes a new circuit", async () => {
  const [fewer, more] = [{ failureThreshold: 1 }, { failureThreshold: 1, openTimeout: 9_000 }];
  assert.deepEqual([await stateAfter(fewer, more), await stateAfter(more, fewer)], [0, 0]);
});

test("another realm's DOMException, as under Jest, is a timeout and no panic", async () => {
  const foreign = {
    name: "TimeoutError",
    message: "timed out",
    [Symbol.toStringTag]: "DOMException",
  };
  const observer = new Observer();
  assert.equal((await observer.tryRun(failWith(foreign))).error, foreign);
  assertBooks(observer, { failures: 1, errors: 1, timeouts: 1 });
});

test("a shared policy is used as it is, and options in its place make a new one", async () => {
  const options = { failureThreshold: 1 };
  const shared = () => new circuit.CircuitBreaker(options);
  assert.deepEqual([await stateAfter(shared(), {}), await stateAfter(options, shared())], [0, 0]);
  assert.equal(
    await stateAfter({ ...options, failureRate: { threshold: 1, calls: 5 } }, options),
    0,
  );
});

test("options of a class are the same only if they are the same object", async () => {
  class Options {
    failureThreshold = 1;
  }
  const options = new Options();
  assert.deepEqual([await stateAfter(options, options), await stateAfter(options, new Options())], [
    2,
    0,
  ]);
});

test("an own breaker's callbacks report to the hook of the config that made it", async () => {
  const reports = [];
  const hooks = { onCallbackError: (error) => reports.push(error.message) };
  const circuitBreaker = { failureThreshold: 1, onStateChange: () => assert.fail("broken") };
  await new Observer({ circuitBreaker, hooks }).tryRun(failWith(new Error("down")));
  assert.deepEqual(reports, ["broken"]);
});
