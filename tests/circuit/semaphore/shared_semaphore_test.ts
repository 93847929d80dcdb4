import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { Worker } from "node:worker_threads";
import { SharedSemaphore } from "../../../circuit/mod.ts";
import { delay, failWith, onFakeClock } from "../../_helpers.ts";
import { runScript, sibling } from "../../contract/_process.ts";

const SLOW = { timeout: 60_000 };

const { setInterval, clearInterval } = globalThis;

/** On a fake clock, nothing else keeps the process alive while it waits on shared memory. */
function aliveUntil(promise) {
  const timer = setInterval(() => {}, 1_000);
  return promise.finally(() => clearInterval(timer));
}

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

test("the most permits fit, and a longer buffer that begins alike is refused", () => {
  const semaphore = new SharedSemaphore(2 ** 31 - 1);
  const longer = new SharedArrayBuffer(12);
  new Int32Array(longer).set(new Int32Array(semaphore.buffer));
  assert.equal(semaphore.available, 2 ** 31 - 1);
  assert.throws(() => SharedSemaphore.from(longer), TypeError);
  assert.throws(() => SharedSemaphore.from(new Int32Array(longer).slice(0, 2).buffer), TypeError);
});

/** Runs `body` with a property of a global replaced. */
async function withGlobal(owner, name, value, body) {
  const real = owner[name];
  owner[name] = value;
  try {
    await body(real);
  } finally {
    owner[name] = real;
  }
}

test("a runtime without shared memory, or without a way to wait on it, is told so", async () => {
  const { buffer } = new SharedSemaphore(1);
  for (
    const [owner, name, message] of [
      [globalThis, "SharedArrayBuffer", /no SharedArrayBuffer, .* cross-origin isolation/],
      [Atomics, "waitAsync", /no Atomics.waitAsync/],
    ]
  ) {
    await withGlobal(owner, name, undefined, () => {
      assert.throws(() => new SharedSemaphore(1), { name: "TypeError", message });
      assert.throws(() => SharedSemaphore.from(buffer), { name: "TypeError", message });
    });
  }
});

test(
  "one instance's waiters are served in order, with one timer, round after round",
  onFakeClock(async (clock) => {
    const semaphore = new SharedSemaphore(1);
    const elsewhere = SharedSemaphore.from(semaphore.buffer);
    for (let round = 0; round < 3; round++) {
      const held = elsewhere.tryAcquire();
      const order = [];
      const runs = [1, 2, 3].map((n) => semaphore.run(() => order.push(n)));
      assert.deepEqual([semaphore.snapshot(), clock.countTimers()], [
        { available: 0, pending: 3 },
        1,
      ]);

      held.release();
      assert.equal(semaphore.tryAcquire(), undefined);
      await aliveUntil(Promise.all(runs));

      assert.deepEqual(order, [1, 2, 3]);
      assert.deepEqual([semaphore.snapshot(), clock.countTimers()], [
        { available: 1, pending: 0 },
        0,
      ]);
    }
  }),
);

test(
  "a permit passes straight to a waiter, unless other threads wait too",
  onFakeClock(async () => {
    for (const [rivals, available] of [[0, 0], [1, 1]]) {
      const semaphore = new SharedSemaphore(1);
      const held = semaphore.tryAcquire();
      const views = Array.from({ length: rivals }, () => SharedSemaphore.from(semaphore.buffer));
      const runs = [semaphore, semaphore, ...views].map((view) => view.run(() => {}));
      held.release();
      assert.equal(semaphore.available, available);
      await aliveUntil(Promise.all(runs));
    }
  }),
);

test(
  "a waiter keeps a timer however long it waits, and leaves nothing when it gives up",
  onFakeClock(async (clock) => {
    const semaphore = new SharedSemaphore(1);
    const controller = new AbortController();
    semaphore.tryAcquire();
    const waiter = semaphore.acquire({ signal: controller.signal });
    clock.tick(5_000);
    assert.equal(clock.countTimers(), 1);

    controller.abort(new Error("stop"));

    const stillAsleep = Atomics.notify(new Int32Array(semaphore.buffer), 0);
    assert.deepEqual([stillAsleep, clock.countTimers()], [0, 0]);
    await assert.rejects(waiter, /stop/);
  }),
);

test("a permit that comes free just as a waiter goes to sleep is not missed", async () => {
  const semaphore = new SharedSemaphore(1);
  const held = SharedSemaphore.from(semaphore.buffer).tryAcquire();
  const { waitAsync } = Atomics;
  await withGlobal(Atomics, "waitAsync", (...args) => (held.release(), waitAsync(...args)), () => {
    const waiter = semaphore.acquire();
    assert.deepEqual(semaphore.snapshot(), { available: 0, pending: 0 });
    return waiter;
  });
});

test("a permit that another thread takes at the same moment is not taken twice", async () => {
  const semaphore = new SharedSemaphore(1);
  const { compareExchange } = Atomics;
  const overtaken = (...args) => (compareExchange(...args), compareExchange(...args));
  await withGlobal(Atomics, "compareExchange", overtaken, () => {
    assert.deepEqual([semaphore.tryAcquire(), semaphore.available], [undefined, 0]);
  });
});

test("with a permit free, a task starts at once", async () => {
  let hasStarted = false;
  const run = new SharedSemaphore(1).run(() => hasStarted = true);
  assert.equal(hasStarted, true);
  await run;
});
