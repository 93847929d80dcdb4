import assert from "node:assert/strict";
import { test } from "node:test";
import { compose } from "../../policy/mod.ts";
import { attempts, constant, immediate, linear, STOP, useDelays } from "../../retry/mod.ts";
import { hang, onFakeClock, watch } from "../_helpers.ts";
import { countingSignal } from "../contract/_contract.ts";

async function collect(loop, body = (context) => context.retryCount) {
  const results = [];
  for await (const context of loop) results.push(await body(context));
  return results;
}

test(
  "the loop waits between turns, and ends when the retries run out",
  onFakeClock(async (clock) => {
    const loop = attempts({ maxRetries: 3, retryStrategy: linear(10) });
    const run = watch(collect(loop, ({ retryCount }) => [retryCount, performance.now()]));
    await clock.tickAsync(60);
    assert.deepEqual(run.value, [[0, 0], [1, 10], [2, 30], [3, 60]]);
  }),
);

test(
  "by default there are three turns",
  onFakeClock(async (clock) => {
    const run = watch(collect(attempts()));
    await clock.tickAsync(600);
    assert.deepEqual(run.value, [0, 1, 2]);
  }),
);

test("STOP ends the loop", async () => {
  const loop = attempts({ maxRetries: Infinity, retryStrategy: useDelays([0, STOP]) });
  assert.deepEqual(await collect(loop), [0, 1]);
});

test(
  "leaving the loop leaves no timer or listener, and aborts nothing",
  onFakeClock(async (clock) => {
    const { controller, signal, listeners } = countingSignal();
    let kept;
    for await (const context of attempts({ signal })) {
      kept = context.signal;
      break;
    }
    assert.deepEqual([listeners.size, clock.countTimers()], [0, 0]);
    controller.abort();
    assert.equal(kept.aborted, false);
  }),
);

test("an aborted signal allows no turn", async () => {
  const loop = attempts({ signal: AbortSignal.abort("stop") });
  assert.equal(await collect(loop, assert.fail).catch((error) => error), "stop");
});

test(
  "an abort ends a wait at once",
  onFakeClock(async (clock) => {
    const controller = new AbortController();
    const run = watch(
      collect(attempts({ retryStrategy: constant(100), signal: controller.signal })),
    );
    await clock.tickAsync(50);
    controller.abort("stop");
    await clock.tickAsync(0);
    assert.deepEqual([run.error, clock.countTimers()], ["stop", 0]);
  }),
);

test("an abort reaches a run in the last turn, and the loop still throws", async () => {
  const controller = new AbortController();
  const seen = [];
  const loop = collect(attempts({ maxRetries: 0, signal: controller.signal }), (context) => {
    const run = compose().run(hang, context);
    controller.abort("stop");
    return run.catch((error) => seen.push(error, context.signal.reason));
  });
  assert.deepEqual([await loop.catch((error) => error), seen], ["stop", ["stop", "stop"]]);
});

test("an endless loop without waits lets timers run", async () => {
  const controller = new AbortController();
  setTimeout(() => controller.abort("stop"), 10);
  const loop = attempts({
    maxRetries: Infinity,
    retryStrategy: immediate(),
    signal: controller.signal,
  });
  assert.equal(await collect(loop).catch((error) => error), "stop");
});

test("bad options throw before the loop begins", () => {
  assert.throws(() => attempts({ maxRetries: -1 }), RangeError);
  assert.throws(() => attempts({ maxRetry: 1 }), /unknown option "maxRetry"/);
});
