import fc from "fast-check";
import assert from "node:assert/strict";
import { test } from "node:test";
import { Semaphore } from "../../../circuit/mod.ts";
import { compose, QueueFullError, QueueTimeoutError } from "../../../policy/mod.ts";
import { delay, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";

const counts = (semaphore) => [semaphore.available, semaphore.pending];

test(
  "no more tasks run than it has permits, and the rest follow in order",
  onFakeClock(async (clock) => {
    const semaphore = new Semaphore(2);
    const starts = [];
    for (const name of "abcde") {
      semaphore.run(() => (starts.push(name + performance.now()), delay(10)));
    }
    assert.deepEqual(counts(semaphore), [0, 3]);
    await clock.tickAsync(30);
    assert.deepEqual([starts, counts(semaphore)], [["a0", "b0", "c10", "d10", "e20"], [2, 0]]);
  }),
);

test("a newcomer can't take a permit that was released to a waiter", async () => {
  const semaphore = new Semaphore(1);
  const held = semaphore.tryAcquire();
  const waiter = semaphore.acquire();
  held.release();
  assert.equal(semaphore.tryAcquire(), undefined);
  (await waiter).release();
  assert.equal(semaphore.available, 1);
});

test("releasing twice is harmless, and disposing is releasing", async () => {
  const semaphore = new Semaphore(2);
  const [first] = [await semaphore.acquire(), await semaphore.acquire()];
  first[Symbol.dispose]();
  first.release();
  assert.equal(semaphore.available, 1);
});

test("a full queue refuses, and maxQueue 0 is a bulkhead", async () => {
  for (const maxQueue of [0, 2]) {
    const semaphore = new Semaphore(1, { maxQueue });
    for (let i = 0; i <= maxQueue; i++) semaphore.run(hang);
    await assert.rejects(semaphore.run(hang), QueueFullError);
    await assert.rejects(semaphore.acquire(), QueueFullError);
    assert.equal(semaphore.pending, maxQueue);
  }
});

test(
  "queueTimeout limits the wait, not the task",
  onFakeClock(async (clock) => {
    const semaphore = new Semaphore(1, { queueTimeout: 100 });
    const runs = [99, 500, 1].map((ms) => watch(semaphore.run(() => delay(ms, "done"))));
    await clock.tickAsync(100);
    assert.ok(runs[2].error instanceof QueueTimeoutError);
    assert.equal(semaphore.pending, 0);
    await clock.tickAsync(500);
    assert.equal(runs[1].value, "done");
  }),
);

test("an aborted waiter leaves the queue at once, and an aborted signal takes nothing", async () => {
  const semaphore = new Semaphore(1);
  const held = await semaphore.acquire();
  const controller = new AbortController();
  const waiter = semaphore.acquire({ signal: controller.signal });
  controller.abort(new Error("stop"));
  assert.equal(semaphore.pending, 0);
  await assert.rejects(waiter, /stop/);
  held.release();
  await assert.rejects(semaphore.acquire({ signal: controller.signal }), /stop/);
  assert.equal(semaphore.available, 1);
});

test("acquire takes a task's context", async () => {
  const semaphore = new Semaphore(1);
  await compose().run((context) => semaphore.acquire(context));
  const controller = new AbortController();
  const run = compose().run((context) => semaphore.acquire(context), { signal: controller.signal });
  assert.equal(semaphore.pending, 1);
  controller.abort(new Error("stop"));
  await assert.rejects(run, /stop/);
  assert.equal(semaphore.pending, 0);
});

test("a run aborted just as it is given a permit hands it on", async () => {
  const semaphore = new Semaphore(1);
  const held = semaphore.tryAcquire();
  const controller = new AbortController();
  const aborted = semaphore.run(assert.fail, { signal: controller.signal });
  const next = semaphore.run(() => "served");
  held.release();
  controller.abort(new Error("stop"));
  await assert.rejects(aborted, /stop/);
  assert.deepEqual([await next, counts(semaphore)], ["served", [1, 0]]);
});

test("growing admits waiters, and shrinking waits for permits to come back", () => {
  const semaphore = new Semaphore(2);
  const held = [semaphore.tryAcquire(), semaphore.tryAcquire()];
  for (let i = 0; i < 4; i++) semaphore.acquire();
  semaphore.resize(1);
  held[0].release();
  assert.deepEqual(counts(semaphore), [0, 4]);
  semaphore.resize(0);
  held[1].release();
  assert.deepEqual(counts(semaphore), [0, 4]);
  semaphore.resize(3);
  assert.deepEqual(counts(semaphore), [0, 1]);
});

test("after any mix of failures, aborts and timeouts, every permit is back", async () => {
  const ms = fc.integer({ min: 0, max: 40 });
  const call = fc.record({ at: ms, takes: ms, fails: fc.boolean(), abortAt: fc.option(ms) });
  const property = fc.asyncProperty(
    fc.integer({ min: 1, max: 3 }),
    fc.record({ maxQueue: fc.nat(8), queueTimeout: ms }),
    fc.array(call, { maxLength: 20, size: "max" }),
    (permits, bounds, calls) =>
      onFakeClock(async (clock) => {
        const semaphore = new Semaphore(permits, bounds);
        const running = new Set();
        const order = [];
        let [arrivals, most] = [0, 0];
        const runs = calls.map(({ at, takes, fails, abortAt }) => {
          const controller = new AbortController();
          if (abortAt !== null) setTimeout(() => controller.abort(), at + abortAt);
          const task = (arrival) => async ({ signal }) => {
            order.push(arrival);
            most = Math.max(most, [...running.add(signal)].filter((each) => !each.aborted).length);
            await delay(takes);
            running.delete(signal);
            if (fails) throw new Error("down");
          };
          return watch(
            delay(at).then(() => semaphore.run(task(arrivals++), { signal: controller.signal })),
          );
        });
        await clock.runAllAsync();
        assert.ok(most <= permits && runs.every((run) => run.status !== "pending"));
        assert.deepEqual([order, counts(semaphore)], [order.toSorted((a, b) => a - b), [
          permits,
          0,
        ]]);
      })(),
  );
  await fc.assert(property, { seed: 1, numRuns: 40 });
});

test("a task that fails gives its permit back", async () => {
  const semaphore = new Semaphore(1);
  await assert.rejects(semaphore.run(failWith(new Error("down"))));
  assert.equal(semaphore.available, 1);
});

test("bad permits and options of acquire are refused", async () => {
  assert.throws(() => new Semaphore(0), RangeError);
  assert.throws(() => new Semaphore(1).resize(1.5), RangeError);
  await assert.rejects(new Semaphore(1).acquire({ timeout: 5 }), /unknown option "timeout"/);
});

test("snapshot has the limit, the permits out, the waiters and the refusals", async () => {
  const options = { maxQueue: 1 };
  const semaphore = new Semaphore(3, options);
  options.maxQueue = 9;
  for (let i = 0; i < 4; i++) semaphore.acquire();
  await assert.rejects(semaphore.acquire(), QueueFullError);
  semaphore.resize(2);
  assert.deepEqual(semaphore.snapshot(), { limit: 2, inFlight: 3, pending: 1, rejections: 1 });
});

test("acquire takes a signal, and nothing that only looks like options", async () => {
  const semaphore = new Semaphore(1);
  await assert.rejects(semaphore.acquire({ signal: "stop" }), /"signal" must be/);
  await assert.rejects(semaphore.acquire(5), /"options" must be an object/);
  assert.equal(semaphore.available, 1);
});
