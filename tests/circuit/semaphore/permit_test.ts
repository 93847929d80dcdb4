import assert from "node:assert/strict";
import { test } from "node:test";
import { Semaphore, SharedSemaphore } from "../../../circuit/mod.ts";
import { QueueFullError, QueueTimeoutError, Timeout, TimeoutError } from "../../../policy/mod.ts";
import { errorOf, onFakeClock, watch } from "../../_helpers.ts";

/** Moves the clock on without firing a timer, as a busy loop does. */
function stall(ms) {
  const { now } = performance;
  performance.now = () => now.call(performance) + ms;
  return () => performance.now = now;
}

for (const Kind of [Semaphore, SharedSemaphore]) {
  for (
    const [name, optionsOf] of [["context", (c) => c], ["signal", (c) => ({ signal: c.signal })]]
  ) {
    test(
      `${Kind.name}: acquire with a ${name} grants nothing past the deadline`,
      onFakeClock(async () => {
        const semaphore = new Kind(1);
        const held = semaphore.tryAcquire();
        let acquired;
        watch(new Timeout(50).run((context) => acquired = semaphore.acquire(optionsOf(context))));

        const resume = stall(100);
        held.release();
        const error = await errorOf(acquired).finally(resume);

        assert.ok(error instanceof TimeoutError);
        assert.equal(semaphore.available, 1);
      }),
    );
  }

  test(
    `${Kind.name}: nor a permit that is free`,
    onFakeClock(async () => {
      const semaphore = new Kind(1);
      let acquired;

      await errorOf(new Timeout(50).run((context) => {
        const resume = stall(100);
        acquired = semaphore.acquire(context);
        resume();
        return acquired;
      }));

      assert.ok(await errorOf(acquired) instanceof TimeoutError);
      assert.equal(semaphore.available, 1);
    }),
  );
}

test("a SharedSemaphore's maxQueue bounds that instance's waiters", async () => {
  const bulkhead = new SharedSemaphore(1, { maxQueue: 0 });
  const joined = SharedSemaphore.from(bulkhead.buffer, { maxQueue: 1 });
  const held = bulkhead.tryAcquire();
  const waiter = joined.run(() => "served");

  for (const each of [bulkhead, joined]) {
    assert.ok(await errorOf(each.run(assert.fail)) instanceof QueueFullError);
    assert.ok(await errorOf(each.acquire()) instanceof QueueFullError);
  }
  const alive = setInterval(() => {}, 1_000);
  held.release();

  assert.equal(await waiter.finally(() => clearInterval(alive)), "served");
});

test(
  "a SharedSemaphore keeps the permit that a waiter past its queueTimeout didn't take",
  onFakeClock(async () => {
    const semaphore = new SharedSemaphore(1, { queueTimeout: 50 });
    const held = semaphore.tryAcquire();
    const waiter = semaphore.acquire();

    const resume = stall(100);
    held.release();

    assert.ok(await errorOf(waiter).finally(resume) instanceof QueueTimeoutError);
    assert.equal(semaphore.available, 1);
  }),
);

test("a semaphore refuses the options that it lacks, by name", () => {
  assert.throws(() => new SharedSemaphore(1, { fair: true }), /"fair"/);
  assert.throws(() => new SharedSemaphore(1, { maxQueue: -1 }), /"maxQueue" must be/);
  assert.throws(() => new Semaphore(1, { fair: "yes" }), /"fair" must be true or false/);
});
