import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { Worker } from "node:worker_threads";
import { SharedSemaphore } from "../../circuit/mod.ts";
import { delay, failWith } from "../_helpers.ts";
import { runScript, sibling } from "../contract/_process.ts";

const SLOW = { timeout: 60_000 };

/** Gives `body` workers that share `semaphore`, and ends them afterwards. */
async function withWorkers(semaphore, data, body) {
  const counters = new SharedArrayBuffer(16);
  const workerData = { ...data, buffer: semaphore.buffer, counters };
  const url = sibling(import.meta.url, "_worker");
  const workers = Array.from({ length: data.threads }, () => new Worker(url, { workerData }));
  const nextMessages = () => {
    const messages = Promise.all(workers.map(async (worker) => (await once(worker, "message"))[0]));
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error("a worker is stuck")), 45_000);
      messages.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  };
  try {
    await body(nextMessages, new Int32Array(counters));
  } finally {
    for (const worker of workers) worker.terminate();
  }
}

test("every view of a buffer has the same permits", async () => {
  const semaphore = new SharedSemaphore(2);
  const view = SharedSemaphore.from(semaphore.buffer);
  const [first] = [await semaphore.acquire(), view.tryAcquire()];
  assert.deepEqual([view.available, semaphore.tryAcquire()], [0, undefined]);
  first.release();
  first[Symbol.dispose]();
  await assert.rejects(view.run(failWith(new Error("down"))));
  assert.equal(view.available, 1);
});

test("a waiter that gives up takes neither a permit nor another's turn", async () => {
  const semaphore = new SharedSemaphore(1);
  const held = semaphore.tryAcquire();
  const controller = new AbortController();
  const quitter = SharedSemaphore.from(semaphore.buffer).acquire({ signal: controller.signal });
  const stayer = SharedSemaphore.from(semaphore.buffer).run(() => "served");
  held.release();
  controller.abort(new Error("stop"));
  await assert.rejects(quitter, /stop/);
  assert.deepEqual([await stayer, semaphore.available], ["served", 1]);
});

// A waiter that gives up wakes the others, so one case goes without.
for (const [permits, someGiveUp] of [[1, false], [1, true], [3, true]]) {
  const who = someGiveUp ? "workers that sometimes give up" : "contending workers";
  test(`${who} keep a limit of ${permits}, and lose no wake-up`, SLOW, async () => {
    const semaphore = new SharedSemaphore(permits);
    await withWorkers(
      semaphore,
      { role: "contend", threads: 4, rounds: 300, someGiveUp },
      async (next, cells) => {
        const most = Math.max(...await next());
        assert.ok(most >= 1 && most <= permits, `${most} held a permit at once`);
        assert.deepEqual([Atomics.load(cells, 2), semaphore.available], [4 * 3 * 300, permits]);
      },
    );
  });
}

test("idle workers stay alive while they wait, and one release serves them all", SLOW, async () => {
  const semaphore = new SharedSemaphore(1);
  const held = semaphore.tryAcquire();
  await withWorkers(semaphore, { role: "wait", threads: 3 }, async (next) => {
    await next();
    await delay(200);
    const served = next();
    held.release();
    assert.deepEqual(await served, ["served", "served", "served"]);
  });
});

test("a process stays alive while it waits, and exits afterwards", SLOW, async () => {
  const result = await runScript(sibling(import.meta.url, "_waiting_process"));
  assert.deepEqual(result, { exit: 0, stdout: "served", stderr: "" });
});

test("bad permits and foreign buffers are refused", () => {
  for (const permits of [0, 1.5, Infinity, 2 ** 31]) {
    assert.throws(() => new SharedSemaphore(permits), RangeError);
  }
  assert.throws(() => new SharedSemaphore("4"), TypeError);
  for (const buffer of [new SharedArrayBuffer(8), new ArrayBuffer(8), undefined]) {
    assert.throws(() => SharedSemaphore.from(buffer), /must be the buffer of a SharedSemaphore/);
  }
});
