import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import { onFakeClock, watch } from "../../_helpers.ts";

/** Waiters whose turns come each second, the last at `maxWait`. `delayBy(n)` costs the last n theirs. */
function waiting(count, options) {
  const limiter = new RateLimiter({
    limit: 1,
    interval: 1_000,
    maxWait: count * 1_000,
    ...options,
  });
  const start = performance.now();
  const caller = new AbortController();
  for (let i = 0; i <= count; i++) watch(limiter.run(() => {}, { signal: caller.signal }));
  const delayBy = (turns) => limiter.pause(start + (turns + 1) * 1_000 - performance.now());
  return { limiter, caller, delayBy, refused: () => limiter.snapshot().rejections };
}

test(
  "with up to 128 waiters, each change is checked at once",
  onFakeClock(() => {
    const { delayBy, refused } = waiting(128);
    assert.deepEqual([1, 2, 3].map((turns) => (delayBy(turns), refused())), [1, 2, 3]);
  }),
);

test(
  "with more, changes in quick succession are checked together, 1 ms later for each 100",
  onFakeClock(async (clock) => {
    const { delayBy, refused } = waiting(300);
    const after = async (ms) => (await clock.tickAsync(ms), refused());
    delayBy(1);
    delayBy(2);
    assert.deepEqual([refused(), await after(0)], [0, 2]);

    delayBy(3);
    delayBy(4);
    assert.equal(clock.countTimers(), 2);
    assert.deepEqual([await after(2), await after(1), clock.countTimers()], [2, 4, 1]);

    await after(3);
    delayBy(5);
    assert.deepEqual([clock.countTimers(), await after(0)], [1, 5]);
  }),
);

test(
  "a pause or an update that changes nothing puts off no later check",
  onFakeClock(async (clock) => {
    const { limiter, delayBy, refused } = waiting(300);
    delayBy(1);
    await clock.tickAsync(10);

    delayBy(1);
    limiter.update({ limit: 1, interval: 1_000 });
    await clock.tickAsync(0);
    delayBy(2);
    await Promise.resolve();

    assert.equal(refused(), 2);
  }),
);

test(
  "a check that is put off still comes when another key's waiters have gone",
  onFakeClock(async (clock) => {
    const { limiter, caller, delayBy, refused } = waiting(300, { perKey: true });
    const other = new AbortController();
    delayBy(1);
    watch(limiter.run(() => {}, { key: "other", signal: other.signal }));
    await clock.tickAsync(0);

    delayBy(2);
    other.abort();
    await clock.tickAsync(4);
    assert.equal(refused(), 2);

    delayBy(3);
    caller.abort();
    assert.equal(clock.countTimers(), 0);
  }),
);

for (const [keys, gap] of [[128, 1], [400, 4]]) {
  test(
    `each of ${keys} idle keys goes by every update, if they are ${gap} ms apart`,
    onFakeClock((clock) => {
      const limiter = new RateLimiter({ limit: 10, interval: 1e6, perKey: true });
      for (let i = 0; i < keys; i++) limiter.tryAcquire(`${i}`, 10);
      limiter.update({ interval: 10 });
      clock.tick(gap);
      limiter.update({ interval: 1e6 });
      assert.equal(limiter.status("0").remaining, gap);
    }),
  );
}

test(
  "a run of updates looks through many keys once",
  onFakeClock(() => {
    const limiter = new RateLimiter({ limit: 10, interval: 100, perKey: true });
    for (let i = 0; i < 400; i++) limiter.tryAcquire(`${i}`);
    // Converting a key's numbers takes a minimum, so this counts the work where a timer would be flaky.
    const { min } = Math;
    let steps = 0;
    Math.min = (...values) => (steps++, min(...values));
    try {
      for (let limit = 11; limit < 30; limit++) limiter.update({ limit });
    } finally {
      Math.min = min;
    }
    assert.ok(steps <= 400, `${steps} steps`);
  }),
);
