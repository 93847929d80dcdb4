// Time and cancellation as a run sees them.

import assert from "node:assert/strict";
import { test } from "node:test";
import { circuit, compose, Fallback, Observer, retry, stream, Timeout } from "../../../mod.ts";
import {
  deferred,
  delay,
  errorOf,
  failWith,
  hang,
  onFakeClock,
  via,
  watch,
} from "../../_helpers.ts";
import { finish } from "../../observer/_books.ts";

test(
  "elapsed counts from the run's start, through its queue and its retries",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxConcurrency: 1, maxRetries: 1, retryStrategy: () => 20 });
    const seen = [];
    await clock.tickAsync(1_000);
    observer.run(() => delay(100));

    await finish(
      clock,
      compose(observer, via(compose())).run(async (context) => {
        seen.push(context.elapsed, await delay(5).then(() => context.elapsed));
        if (context.retryCount === 0) throw new Error("again");
        seen.push(await compose().run((nested) => nested.elapsed, context));
      }),
    );

    assert.deepEqual(seen, [100, 105, 125, 130, 0]);
  }),
);

test(
  "remaining is the time to the nearest deadline, also of a run around this one",
  onFakeClock(async (clock) => {
    const remaining = (context) => context.remaining;
    const after = (ms, task) => (context) => delay(ms).then(() => task(context));
    const nested = (policy, pass = (c) => c) => (context) => policy.run(remaining, pass(context));
    const ownSignal = (context) => ({ ...context, signal: new AbortController().signal });
    const runs = [
      compose().run(remaining),
      new Timeout(0).run(remaining),
      new Observer({ timeout: 100, totalTimeout: 500 }).run(after(30, remaining)),
      new Observer({ timeout: 500, totalTimeout: 100 }).run(after(30, remaining)),
      new Timeout(100).run(after(30, nested(new Timeout(500)))),
      new Timeout(100).run((context) => compose().run(nested(compose()), context)),
      new Timeout(100).run(nested(compose(), ownSignal)),
      new Timeout(10, { cancellation: "cooperative" }).run(after(30, remaining)),
    ];

    const { value } = await finish(clock, Promise.all(runs));

    assert.deepEqual(value, [Infinity, Infinity, 70, 70, 70, 100, Infinity, 0]);
  }),
);

test(
  "remaining follows the first deadline of many nested runs, and the next when a commit ends that",
  onFakeClock(async () => {
    const nest = ([ms, ...rest], task) => (context) =>
      new Timeout(ms).run(rest.length > 0 ? nest(rest, task) : task, context);
    const remaining = (limits) => nest(limits, (context) => context.remaining)();
    const orders = [[1, 2, 3, 4], [2, 1, 3, 4], [2, 3, 1, 4], [4, 3, 2, 1], [0, 0, 1, 0]];
    assert.deepEqual(await Promise.all(orders.map(remaining)), [1, 1, 1, 1, 1]);

    const items = stream(new Timeout(10), async function* (context) {
      const innermost = await nest([20, 30], (nested) => nested)(context);
      for (;;) yield innermost.remaining;
    });
    assert.deepEqual([(await items.next()).value, (await items.next()).value], [10, 20]);
    await items.return();
  }),
);

const passes = { "its context": (c) => c, "its signal": ({ signal }) => ({ signal }) };
for (const [what, pass] of Object.entries(passes)) {
  test(`an abort reaches 5,000 runs, each nested in the last by ${what}`, async () => {
    const observer = new Observer({ timeout: 600_000 });
    const [controller, deepest] = [new AbortController(), deferred()];
    const page = (n, options) =>
      observer.run(async (context) => {
        await null;
        return n < 5_000 ? page(n + 1, pass(context)) : (deepest.resolve(context.signal), hang());
      }, options);
    const run = errorOf(page(1, { signal: controller.signal }));
    const signal = await deepest.promise;

    controller.abort("stop");

    assert.deepEqual([signal.reason, await run], ["stop", "stop"]);
    await observer.idle();
    assert.equal(observer.snapshot().cancellations, 5_000);
  });
}

const LIMITS = {
  queueTimeout: () => new Observer({ maxConcurrency: 1, queueTimeout: 20 }),
  totalTimeout: () => new Observer({ maxConcurrency: 1, totalTimeout: 20 }),
  "a Timeout": () => compose(new Timeout(20), new circuit.Semaphore(1)),
  "a Timeout around a Pacer": () => compose(new Timeout(20), new circuit.Pacer({ minWait: 0 })),
  "a Timeout around a user's queue"() {
    let last = Promise.resolve();
    const run = (task, options) => last = last.catch(() => {}).then(() => task(options));
    return compose(new Timeout(20), { run });
  },
  "the Timeout of an outer run"() {
    const semaphore = new circuit.Semaphore(1);
    return { run: (task) => new Timeout(20).run((context) => semaphore.run(task, context)) };
  },
};

for (const [name, create] of Object.entries(LIMITS)) {
  test(
    `no task starts after ${name} has passed, though busy tasks let no timer fire`,
    onFakeClock(async () => {
      const policy = create();
      const gate = deferred();
      let busy = 0;
      performance.now = () => busy;
      const starts = [];
      const runs = [policy.run(() => gate.promise)];
      for (let i = 0; i < 100; i++) runs.push(policy.run(() => (starts.push(busy), busy += 3)));

      gate.resolve();
      const results = await Promise.allSettled(runs);

      assert.deepEqual(starts, [0, 3, 6, 9, 12, 15, 18]);
      assert.match(results.at(-1).reason.name, /TimeoutError$/);
    }),
  );
}

test("a task that throws at once rejects after its run has a handler, so floods are linear", async () => {
  const rethrows = new Fallback((error) => {
    throw error;
  });
  const run = rethrows.run(failWith(new Error("down")));
  assert.equal(await Promise.race([run, "not yet"]), "not yet");
  await assert.rejects(run, { message: "down" });
});

test("under a wrapped setTimeout, as of zone.js, Sentinel's time is still real time", async () => {
  const real = globalThis.setTimeout;
  // It fires early, as Node's own timers do by up to a millisecond.
  globalThis.setTimeout = (callback) => real(callback, 0);
  try {
    const limiter = new circuit.RateLimiter({ limit: 1, interval: 600_000 });
    const policy = new retry.Retry({ maxRetries: 2, retryStrategy: retry.constant(600_000) });
    let admitted = 0;

    await errorOf(
      policy.run(() => (admitted += Number(limiter.tryAcquire()), Promise.reject(new Error()))),
    );

    assert.equal(admitted, 1);
  } finally {
    globalThis.setTimeout = real;
  }
});

test(
  "asking whether timers are fake leaves no timer behind",
  onFakeClock(async (clock) => {
    const run = watch(new Timeout(10).run(hang));
    assert.equal(clock.countTimers(), 1);
    await clock.tickAsync(10);
    assert.equal(run.error.name, "TimeoutError");
  }),
);

test(
  "a timeout that a run has turned off doesn't hide the last failure from the one around it",
  onFakeClock(async (clock) => {
    const boom = new Error("boom");
    const policies = [new retry.Retry({ retryStrategy: () => 0 })];
    const observer = new Observer({ totalTimeout: 100, timeout: 50, policies });
    const task = ({ retryCount }) => retryCount === 0 ? Promise.reject(boom) : hang();
    const { error } = await finish(clock, observer.run(task, { timeout: 0 }));
    assert.deepEqual([error.timeout, error.cause], [100, boom]);
  }),
);

test(
  "a wait that would pass several timeouts names the innermost",
  onFakeClock(async (clock) => {
    const timeouts = [50, 100, 999].map((ms) => new Timeout(ms));
    const policy = compose(...timeouts, new retry.Retry({ retryStrategy: () => 200 }));
    const { error } = await finish(clock, policy.run(failWith(new Error("boom"))));
    assert.equal(error.timeout, 100);
  }),
);
