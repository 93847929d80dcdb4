// Test runners fake some of the timers and clocks, or all, and put the real ones back.

import FakeTimers from "@sinonjs/fake-timers";
import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, retry } from "../../../mod.ts";
import { delay, watch } from "../../_helpers.ts";

const HOUR = 3_600_000;
const TIMERS = ["setTimeout", "clearTimeout"];
const contextNow = () => compose().run((context) => context);

async function faking(toFake, body) {
  const clock = FakeTimers.install({ toFake });
  try {
    return await body(clock);
  } finally {
    clock.uninstall();
  }
}

for (const clocks of [["Date"], ["performance"], ["Date", "performance"]]) {
  test(`time follows fake timers with a fake ${clocks.join(" and ")}, and never goes back`, async () => {
    const before = await contextNow();
    await faking([...TIMERS, ...clocks], async (clock) => {
      const context = await contextNow();
      clock.tick(HOUR);
      assert.equal(context.elapsed, HOUR);
    });
    assert.equal(Math.floor(before.elapsed / HOUR), 1);
    const elapsed = before.elapsed;
    await delay(2);
    assert.ok(before.elapsed > elapsed);
  });
}

test("a fake Date beside real timers is a wall clock that jumps, and changes nothing", () =>
  faking(["Date"], async (clock) => {
    const context = await contextNow();
    clock.tick(HOUR);
    assert.equal(Math.floor(context.elapsed / HOUR), 0);
  }));

test("a fake timer that fires with no clock faked moves the time by its length", () =>
  faking(TIMERS, async (clock) => {
    const policy = new retry.Retry({ retryStrategy: retry.constant(HOUR) });
    const run = watch(policy.run(({ retryCount, elapsed }) => {
      if (retryCount < 2) throw new Error("down");
      return elapsed;
    }));
    await clock.tickAsync(2 * HOUR);
    assert.equal(Math.floor(run.value / HOUR), 2);
  }));

test("fake timers that don't say what they are are told by their ids", async () => {
  const { setTimeout, clearTimeout } = globalThis;
  for (const id of [1, 2 ** 40, {}]) {
    const set = [];
    globalThis.setTimeout = (callback, ms) => (set.push({ callback, ms }), id);
    globalThis.clearTimeout = () => set.pop();
    try {
      const policy = new retry.Retry({ retryStrategy: retry.constant(HOUR) });
      const run = policy.run(({ retryCount, elapsed }) => {
        if (retryCount === 0) throw new Error("down");
        return elapsed;
      });
      await new Promise((resolve) => setTimeout(resolve, 0));
      assert.deepEqual(set.map(({ ms }) => ms), [HOUR]);
      set[0].callback();
      assert.equal(Math.floor(await run / HOUR), 1);
    } finally {
      Object.assign(globalThis, { setTimeout, clearTimeout });
    }
  }
});
