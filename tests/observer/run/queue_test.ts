// A run that waits for its slot is counted the same, whatever else the observer has.

import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Observer, QueueFullError, QueueTimeoutError, retry } from "../../../mod.ts";
import { delay, errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";
import { assertBooks, finish } from "../_books.ts";

const CONFIGS = {
  "a limit alone": {},
  "a limit and a retry": { maxRetries: 1 },
  "a limit and totalTimeout": { totalTimeout: 60_000 },
  "a limit and onSettled": { hooks: { onSettled() {} } },
};

for (const [name, config] of Object.entries(CONFIGS)) {
  const limited = (more = {}) => new Observer({ ...config, maxConcurrency: 1, ...more });

  test(
    `${name}: a full queue, a slow one and an abort each end a wait with their own error`,
    onFakeClock(async (clock) => {
      const observer = limited({ maxQueue: 2, queueTimeout: 10 });
      const caller = new AbortController();
      observer.run(() => delay(50));
      const aborted = errorOf(observer.run(() => "ran", { signal: caller.signal }));
      const late = errorOf(observer.run(() => "ran"));
      assert.ok(await errorOf(observer.run(() => "ran")) instanceof QueueFullError);
      assertBooks(observer, { inFlight: 1, pending: 2, failures: 1, errors: 1, rejections: 1 });
      caller.abort();
      assert.equal(await aborted, caller.signal.reason);
      await finish(clock, observer.idle());
      assert.ok(await late instanceof QueueTimeoutError);
      assertBooks(observer, {
        successes: 1,
        cancellations: 1,
        failures: 2,
        errors: 2,
        rejections: 2,
      });
    }),
  );

  test(`${name}: a run that is aborted already takes no slot`, async () => {
    const observer = limited({ maxQueue: 0 });
    const aborted = observer.tryRun(() => "ran", { signal: AbortSignal.abort() });
    assert.equal(await observer.run(() => "ran"), "ran");
    assert.equal((await aborted).ok, false);
    assertBooks(observer, { successes: 1, cancellations: 1 });
  });

  test(
    `${name}: after a shutdown a run is refused at once, though the slot is taken`,
    onFakeClock(async (clock) => {
      const observer = limited();
      observer.run(() => delay(50));
      const shutdown = observer.shutdown();
      const late = watch(observer.run(() => "ran"));
      await clock.tickAsync(0);
      assert.equal(late.error?.phase, "newRequest");
      assert.equal((await finish(clock, shutdown)).value, true);
    }),
  );
}

test(
  "onSettled's duration includes the wait for a slot",
  onFakeClock(async (clock) => {
    const durations = [];
    const hooks = { onSettled: ({ duration }) => durations.push(duration) };
    const observer = new Observer({ maxConcurrency: 1, hooks });
    await finish(clock, Promise.all([30, 20].map((ms) => observer.run(() => delay(ms)))));
    assert.deepEqual(durations, [30, 50]);
  }),
);

test(
  "a totalTimeout counts from when a run came, also through its wait for a slot",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxConcurrency: 1, totalTimeout: 100, queueTimeout: 100 });
    const later = compose(new retry.Retry({ maxRetries: 0 }), observer);
    observer.run(() => delay(60));
    const left = [];
    const runs = [observer, later].map((policy) =>
      watch(policy.run(({ remaining }) => (left.push(remaining), hang())))
    );
    await clock.tickAsync(100);
    assert.equal(left[0], 40);
    assert.deepEqual(
      runs.map(({ error }) => error.message),
      Array(2).fill("Timed out after 100 ms"),
    );
    assert.deepEqual([observer.snapshot().timeouts, observer.snapshot().pending], [2, 0]);
  }),
);
