// Concurrent requests on policies at module level, some of which end or are cancelled midway.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as delay } from "node:timers/promises";
import { assertPlayed, startUpstream } from "./harness.mjs";
import { newestDate, startWorkerd } from "./workerd.mjs";

/** A task that outlasts its test. */
const LONG = { ms: 60_000 };
const times = (length, make) => Promise.all(Array.from({ length }, (_, i) => make(i)));
const isNumber = (value) => typeof value === "number";

const scenes = [];
const scene = (kind, name, body) => scenes.push({ kind, name: `${kind}: ${name}`, body });

const ONE_AT_A_TIME = [
  ...["Semaphore", "SharedSemaphore", "Pacer", "StateMachine", "Observer", "AdaptiveLimiter"],
  ...["permit", "stream", "a retry's second attempt", "Observer with an adaptiveLimiter"],
  ...["createFetch", "createFetch, streamed"],
];

for (const kind of ONE_AT_A_TIME) {
  scene(kind, "five requests take turns", async ({ run, until }) => {
    assert.deepEqual((await times(5, () => run({ ms: 30 }))).sort(), [1, 2, 3, 4, 5]);
    await until(isIdle);
  });

  scene(kind, "a slow request keeps its turn", async ({ run, until }) => {
    assert.deepEqual((await times(2, () => run({ ms: 1_200 }))).sort(), [1, 2]);
    await until(isIdle);
  });

  scene(kind, "a request that ends in its turn passes it on", async ({ leave, run, until }) => {
    await leave({ ...LONG, after: 200 });

    assert.ok(isNumber(await run()));
    await until(isIdle);
  });

  scene(kind, "a request that is cancelled in its turn passes it on", async ({ run, until }) => {
    const holder = run(LONG);
    await until(({ started }) => started === 1);
    const waiters = times(2, () => run());

    holder.cancel();

    assert.deepEqual((await waiters).sort(), [2, 3]);
    await until(isIdle);
  });

  // The turn reaches the waiter before anybody can know that it has gone, or else long after.
  for (const ms of [300, 1_500]) {
    scene(kind, `a waiter that ends, behind ${ms} ms, is passed over`, async (worker) => {
      const holder = worker.run({ ms });
      await worker.until(({ started }) => started === 1);
      await worker.leave(LONG);

      assert.ok((await Promise.all([holder, worker.run(), worker.run()])).every(isNumber));
      await worker.until(isIdle);
    });
  }
}

for (const streams of [false, true]) {
  const where = streams ? "in the body" : "before the headers";

  scene("protect", `five requests take turns ${where}`, async ({ send, until }) => {
    const answers = await times(5, () => send({ action: "serve", ms: 30, streams }));

    assert.deepEqual(answers.sort(), [1, 2, 3, 4, 5]);
    await until(isIdle);
  });

  scene("protect", `a client that leaves ${where} passes its turn on`, async ({ send, until }) => {
    const holder = send({ action: "serve", ...LONG, streams });
    await until(({ started }) => started === 1);
    const waiter = send({ action: "serve" });

    holder.cancel();

    assert.equal(await waiter, 2);
    await until(isIdle);
  });
}

scene("protect, as it comes", "a few requests at once are all served", async ({ send }) => {
  const answers = await times(6, (i) => send({ action: "serve", ms: 50, streams: i % 2 === 0 }));

  assert.deepEqual(answers.sort(), [1, 2, 3, 4, 5, 6]);
});

scene("followRateLimit", "five requests wait for the reset", async ({ run }) => {
  const start = performance.now();
  await run({ resetsIn: 1 });

  assert.deepEqual((await times(5, () => run({ ms: 30 }))).sort(), [2, 3, 4, 5, 6]);
  assert.ok(performance.now() - start >= 1_000 - 20);
});

scene("followRateLimit", "waiters outlast a request that puts the reset off", async (worker) => {
  const slow = worker.run({ ms: 1_500, resetsIn: 3 });
  await worker.until(({ started }) => started === 1);
  await worker.run({ resetsIn: 3 });

  assert.deepEqual((await times(3, () => worker.run())).sort(), [3, 4, 5]);
  assert.equal(await slow, 1);
});

scene("followRateLimit", "a waiter that ends holds nobody up", async ({ leave, run }) => {
  await run({ resetsIn: 1 });
  await leave(LONG);

  assert.ok((await times(3, () => run())).every(isNumber));
});

function isIdle({ inFlight = 0, pending = 0, available = 1, overlaps }) {
  assert.equal(overlaps, 0);
  return inFlight === 0 && pending === 0 && available === 1;
}

scene("Timeout", "slow requests time out among fast ones", async ({ run }) => {
  const answers = await times(40, (i) => run(i % 2 ? LONG : { ms: 1 }));

  assert.deepEqual(answers.filter((_, i) => i % 2), Array(20).fill("TimeoutError"));
  assert.equal(answers.filter(isNumber).length, 20);
});

scene("Hedge", "each request hedges", async ({ run, until }) => {
  assert.ok((await times(5, () => run({ ms: 500 }))).every(isNumber));
  await until(({ started }) => started === 10);
});

scene("RateLimiter", "five requests wait their turns", async ({ run }) => {
  const start = performance.now();

  assert.deepEqual((await times(5, () => run())).sort(), [1, 2, 3, 4, 5]);
  assert.ok(performance.now() - start >= 4 * 150 - 20);
});

scene("RateLimiter", "waiters that end hold nobody up", async ({ leave, run, until }) => {
  await times(4, () => leave({}));

  assert.ok((await times(2, () => run())).every(isNumber));
  await until(isIdle);
});

for (const kind of ["impatient Semaphore", "impatient AdaptiveLimiter"]) {
  scene(kind, "waiters time out, though the first has ended", async ({ leave, run, until }) => {
    const holder = run(LONG);

    await until(({ started }) => started === 1);
    await leave({});

    assert.deepEqual(await times(3, () => run()), Array(3).fill("QueueTimeoutError"));
    holder.cancel();
  });
}

scene("bulkhead", "it opens again though nobody waits", async ({ leave, run }) => {
  await leave(LONG);

  while (await run() === "QueueFullError") await delay(50);
  assert.ok(isNumber(await run()));
});

scene("CircuitBreaker", "a probe that ends frees its place", async ({ leave, run }) => {
  assert.equal(await run({ fails: true }), "down");
  await delay(20);
  await leave(LONG);

  while (await run() === "CircuitOpenError") await delay(50);
  assert.ok(isNumber(await run()));
});

scene("Cache", "five requests share a load", async ({ run }) => {
  assert.deepEqual(await times(5, () => run({ ms: 2_000 })), [1, 1, 1, 1, 1]);
});

scene("Cache", "five requests share a load's failure", async ({ run }) => {
  assert.deepEqual(await times(5, () => run({ ms: 500, fails: true })), Array(5).fill("down"));
});

const WAYS_TO_END = {
  "ends": ({ leave }) => leave({ ...LONG, after: 200 }),
  "gives up": ({ run }) => run({ ...LONG, patience: 200 }),
  "is cancelled": async ({ run, until }) => {
    const leader = run(LONG);
    await until(({ misses }) => misses === 4);
    leader.cancel();
  },
};

for (const [ends, lead] of Object.entries(WAYS_TO_END)) {
  scene("Cache", `when the leader ${ends}, one of the others loads`, async (worker) => {
    const leader = lead(worker);
    await worker.until(({ started }) => started === 1);

    assert.deepEqual(await times(3, () => worker.run({ ms: 1_500 })), [2, 2, 2]);
    await leader;
    await worker.until(({ misses }) => misses === 4);
  });
}

scene("Cache", "the last waiter gives up on the load of a leader that gave up", async (worker) => {
  const leader = worker.run({ ...LONG, patience: 500 });
  await worker.until(({ started }) => started === 1);

  assert.equal(await worker.run({ ...LONG, patience: 600 }), "TimeoutError");
  assert.equal(await leader, "TimeoutError");
  assert.ok(isNumber(await worker.run()));
});

scene("Observer", "a request that ends is a cancellation", async ({ leave, run, until }) => {
  await leave(LONG);
  await run();

  await until(({ cancellations, successes, failures }) =>
    cancellations === 1 && successes === 1 && failures === 0
  );
});

scene("Observer", "a task that was abandoned ends with its request", async ({ run, until }) => {
  assert.equal(await run({ ...LONG, patience: 50 }), "TimeoutError");

  await until(async ({ abandoned }) => (await run(), abandoned === 0));
});

scene("Observer", "requests wait for a shutdown", async ({ run, send, until }) => {
  const held = run({ ms: 300 });
  await until(({ started }) => started === 1);

  assert.deepEqual(await times(2, () => send({ action: "shutdown" })), [true, true]);
  assert.equal(await held, 1);
});

scene(
  "Observer",
  "a shutdown's timeout ends other requests' runs",
  async ({ run, send, until }) => {
    const runs = times(2, () => run(LONG));
    await until(({ inFlight, pending }) => inFlight === 1 && pending === 1);

    assert.equal(await send({ action: "shutdown", timeout: 50 }), false);
    assert.deepEqual((await runs).sort(), ["ControlBreakerError", "TimeoutError"]);
  },
);

function clientOf(workerd, subject) {
  const send = (order) => workerd.send({ ...order, subject });
  return {
    send,
    run: (order) => send({ ...order, action: "run" }),
    leave: (order) => send({ ...order, action: "leave" }),
    async until(condition) {
      for (const deadline = performance.now() + 20_000;; await delay(20)) {
        const numbers = await send({ action: "look" });
        if (await condition(numbers)) return;
        assert.ok(performance.now() < deadline, `${JSON.stringify(numbers)} fails ${condition}`);
      }
    },
  };
}

// The first is the earliest date at which a request may resolve another's promise.
for (const date of ["2024-10-14", newestDate]) {
  test(`compatibility date ${date}`, { concurrency: 16 }, async (t) => {
    const upstream = await startUpstream();
    t.after(upstream.close);
    const workerd = await startWorkerd({
      date,
      upstream,
      subjects: scenes.map(({ kind }) => kind),
    });
    t.after(workerd.stop);

    await Promise.all([
      t.test("the scenes", async () => {
        assertPlayed(await workerd.send({ action: "play", upstream: upstream.url }));
      }),
      ...scenes.map(({ name, body }, subject) =>
        t.test(
          name,
          { timeout: 30_000 },
          () => body(clientOf(workerd, subject)),
        )
      ),
    ]);
  });
}
