import assert from "node:assert/strict";
import { test } from "node:test";
import { AdaptiveLimiter, Semaphore } from "../../../circuit/mod.ts";
import { compose, Timeout } from "../../../policy/mod.ts";
import { deferred, delay, hang, onFakeClock, watch } from "../../_helpers.ts";
import { inVirtualTime, seeded } from "../../simulation/_virtual_time.ts";

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const outer = new Timeout(1e9);

/** A request that makes one call through each policy, and succeeds if they all do. */
const request = (policies, task, options) =>
  outer.run((context) => Promise.all(policies.map((each) => each.run(task, context))), options);

/** Requests at three times what ten slots of 100 ms serve. Gives what became of those after 10 s. */
async function overload(policies, { isNested = true } = {}) {
  const [served, refused] = [[], []];
  await inVirtualTime(1, (clock) => {
    const random = seeded(1);
    const task = () => new Promise((done) => clock.after(50 + 100 * random(), done));
    times(6_000, () =>
      clock.after(20_000 * random(), () => {
        const start = clock.now;
        const note = (list) => () =>
          start > 10_000 && start < 19_000 && list.push(clock.now - start);
        const run = isNested
          ? request(policies, task)
          : Promise.all(policies.map((each) => each.run(task)));
        run.then(note(served), note(refused));
      }));
  });
  return { goodput: served.length / 900, refused };
}

const fixed = (options) => new AdaptiveLimiter({ minLimit: 10, maxLimit: 10, ...options });

test("overloaded limiters shed the same requests, so the others get all their calls", async () => {
  const nested = await overload(times(4, () => fixed()));
  const apart = await overload(times(4, () => fixed()), { isNested: false });

  assert.ok(nested.goodput > 0.85, `${nested.goodput}`);
  assert.ok(apart.goodput < 0.4, `${apart.goodput}`);
});

for (
  const [name, make] of Object.entries({
    limiters: () => fixed({ maxQueue: 30, queueTimeout: 0 }),
    "fair semaphores": () => new Semaphore(10, { fair: true, maxQueue: 30 }),
  })
) {
  test(`the full queues of ${name} refuse the same requests`, async () => {
    const { goodput } = await overload(times(4, make));

    assert.ok(goodput > 0.85, `${goodput}`);
  });
}

test("under lasting overload a nested run waits about four latencies", async () => {
  const { refused } = await overload([fixed()]);

  assert.ok(Math.min(...refused) > 300 && Math.max(...refused) < 500);
});

test(
  "a burst of nested runs is served in order",
  onFakeClock(async (clock) => {
    const limiter = new AdaptiveLimiter({ maxLimit: 1 });
    const order = [];

    times(10, (index) => request([limiter], () => (order.push(index), delay(10))));
    await clock.tickAsync(100);

    assert.deepEqual(order, times(10, (index) => index));
  }),
);

test(
  "a refusal's code tells shedding from a queueTimeout",
  onFakeClock(async (clock) => {
    const runs = [{ maxQueue: 0 }, {}, { queueTimeout: 5 }].map((options) => {
      const limiter = new AdaptiveLimiter({ maxLimit: 1, ...options });
      limiter.run(hang);
      return watch(limiter.run(hang));
    });

    await clock.tickAsync(60_000);

    assert.deepEqual(runs.map(({ error }) => [error.name, error.code]), [
      ["QueueFullError", "OVERLOADED"],
      ["QueueTimeoutError", "OVERLOADED"],
      ["QueueTimeoutError", "QUEUE_TIMEOUT"],
    ]);
  }),
);

test("while one key is shed, another's burst still waits its turn", async () => {
  const limiter = fixed({ fair: true });
  let burst;

  await inVirtualTime(1, (clock) => {
    const call = (key) => watch(limiter.run(() => delay(100), { key }));
    times(3_000, (index) => clock.after(index * 3, () => call("flood")));
    clock.after(6_000, () => burst = times(60, () => call("other")));
  });

  assert.ok(limiter.snapshot().rejections > 1_000);
  assert.deepEqual(burst.filter(({ status }) => status !== "fulfilled"), []);
});

test("when every call has a key of its own, lasting overload still shortens the wait", async () => {
  const limiter = fixed({ fair: true });
  const waits = [];

  await inVirtualTime(1, (clock) =>
    times(4_000, (index) =>
      clock.after(index * 5, () => {
        const task = () => (index > 3_000 && waits.push(clock.now - index * 5), delay(100));
        watch(limiter.run(task, { key: `${index}` }));
      })));

  assert.ok(waits.length > 400 && Math.max(...waits) < 200, `${Math.max(...waits)}`);
});

test(
  "a waiter that is refused or leaves takes no slot with it",
  onFakeClock(async (clock) => {
    const limiter = new AdaptiveLimiter({ maxLimit: 1, maxQueue: 2, fair: true });
    const { promise, resolve } = deferred();
    const caller = new AbortController();
    limiter.run(() => promise, { key: "a" });
    times(4, (index) => watch(limiter.run(hang, { key: `${index % 2}`, signal: caller.signal })));

    caller.abort();
    resolve();
    await clock.tickAsync(0);

    assert.deepEqual([limiter.inFlight, limiter.pending, clock.countTimers()], [0, 0, 0]);
  }),
);

test("waiters whose deadlines pass teach it to refuse sooner than that", async () => {
  const limiter = fixed();
  const policy = compose(new Timeout(1_500), limiter);
  const late = [];

  await inVirtualTime(
    1,
    (clock) =>
      times(
        3_000,
        (index) =>
          clock.after(index * 2, () =>
            policy.run(() =>
              delay(100)
            ).catch((error) => index > 1_500 && late.push(error.code))),
      ),
  );

  assert.ok(late.length > 1_000);
  assert.deepEqual([...new Set(late)], ["OVERLOADED"]);
});

test("a queue further in sheds the key that holds most of a fair limiter", async () => {
  const gateway = new AdaptiveLimiter({ minLimit: 1_000, fair: true });
  const backend = fixed();
  const small = [];

  await inVirtualTime(1, (clock) =>
    times(2_000, (index) =>
      clock.after(index * 3, () => {
        const key = index % 40 === 0 ? "small" : "flood";
        const run = watch(
          gateway.run((context) => backend.run(() => delay(100), context), { key }),
        );
        if (key === "small" && index > 1_000) small.push(run);
      })));

  assert.ok(backend.snapshot().rejections > 1_000);
  assert.deepEqual(small.filter(({ status }) => status !== "fulfilled"), []);
});
