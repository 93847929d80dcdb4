// The Observer's updateConfig gives its limiter new options this way.

import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import { reconfigure } from "../../../internal/parts.ts";
import { onFakeClock, watch } from "../../_helpers.ts";

const RATE = { limit: 10, interval: 1_000 };

test(
  "what was spent stays spent, whatever option changes",
  onFakeClock(() => {
    for (const algorithm of ["tokenBucket", "slidingWindow"]) {
      for (
        const [change, left] of [
          [{ limit: 20 }, 14],
          [{ algorithm: "tokenBucket", burst: 7 }, 1],
          [{ algorithm: "slidingWindow", limit: 8 }, 2],
          [{ maxWait: 50, maxKeys: 1, whenFull: "evict" }, 4],
          [{ limitFor: () => ({ ...RATE, limit: 100 }) }, 94],
        ]
      ) {
        const options = { ...RATE, algorithm, perKey: true };
        const limiter = new RateLimiter(options);
        limiter.tryAcquire("a", 6);
        limiter[reconfigure]({ ...options, ...change });
        assert.deepEqual([limiter.status("a").remaining, limiter.snapshot().admitted], [left, 1]);
      }
    }
  }),
);

test(
  "a waiter goes by the new rate, and bad options change nothing",
  onFakeClock(async (clock) => {
    const limiter = new RateLimiter({ ...RATE, maxWait: 1_000 });
    limiter.tryAcquire(undefined, 10);
    const waiter = watch(limiter.run(() => "served"));
    const bad = { limit: 99, interval: 1, algorithm: "slidingWindow", burst: 1 };
    assert.throws(() => limiter[reconfigure](bad), /"burst" is only for a token bucket/);
    assert.equal(limiter.snapshot().limit, 10);

    limiter[reconfigure]({ ...RATE, interval: 100 });

    await clock.tickAsync(10);
    assert.equal(waiter.value, "served");
  }),
);

test("a full table of keys doesn't lock out a limiter that is no longer per key", () => {
  const limiter = new RateLimiter({ limit: 1, interval: 1e6, perKey: true, maxKeys: 1 });
  limiter.tryAcquire("a");
  limiter[reconfigure]({ limit: 1, interval: 1e6, maxKeys: 1 });
  assert.deepEqual([limiter.tryAcquire("b"), limiter.tryAcquire("c")], [true, false]);
});
