// The queue of the Redis policies, which in an outage they serve by themselves. So no server is needed.

import assert from "node:assert/strict";
import { test } from "node:test";
import { RedisRateLimiter, RedisSemaphore } from "../../../redis/mod.ts";
import { failWith, onFakeClock, watch } from "../../_helpers.ts";

const down = failWith(new Error("down"));
const OUT = { client: { eval: down, evalSha: down }, name: "test", onError() {} };

const time = () => performance.now();
const outcomes = (runs) => runs.map((run) => run.value ?? run.error?.name ?? run.error);

test(
  "waiters of any cost are served in order, past those that leave and those that don't fit",
  onFakeClock(async (clock) => {
    const limiter = new RedisRateLimiter({ ...OUT, limit: 10, interval: 100, maxWait: 100 });
    const controller = new AbortController();
    const runs = [10, 2, 2, 3, 9, 4].map((cost, i) =>
      watch(limiter.run(time, { cost, signal: i === 2 ? controller.signal : undefined }))
    );
    await clock.tickAsync(0);
    controller.abort("left");
    await clock.tickAsync(100);

    const [first, second, left, third, ...rest] = outcomes(runs);
    assert.deepEqual([first, left, rest], [0, "left", ["RateLimitError", "RateLimitError"]]);
    // Polls are jittered, so a turn may come a little late.
    assert.ok(second >= 20 && second < 50 && third >= 50, `served at ${second} and ${third}`);
    const { pending, admitted, rejections } = limiter.snapshot();
    assert.deepEqual([pending, admitted, rejections], [0, 3, 2]);
  }),
);

test(
  "callers that leave before they are asked for hold up none behind them",
  onFakeClock(async (clock) => {
    const limiter = new RedisRateLimiter({ ...OUT, limit: 2, interval: 100 });
    const controller = new AbortController();
    const runs = [controller, undefined, controller, undefined]
      .map((caller) => watch(limiter.run(time, { signal: caller?.signal })));
    controller.abort("left");
    await clock.tickAsync(0);
    assert.deepEqual(outcomes(runs), ["left", 0, "left", 0]);
  }),
);

test(
  "a waiter is served up to its queueTimeout, and not after it though its timer is late",
  onFakeClock(async (clock) => {
    for (const [stall, expected] of [[50, "served"], [51, "QueueTimeoutError"]]) {
      const semaphore = new RedisSemaphore({ ...OUT, permits: 1, queueTimeout: 50 });
      const run = watch(semaphore.run(() => "served"));
      const { now } = performance;
      const late = now() + stall;
      performance.now = () => late;
      await clock.tickAsync(0).finally(() => performance.now = now);
      assert.deepEqual(outcomes([run]), [expected]);
      assert.deepEqual([semaphore.snapshot().inFlight, semaphore.snapshot().pending], [0, 0]);
    }
  }),
);
