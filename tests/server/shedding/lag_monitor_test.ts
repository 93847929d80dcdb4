import assert from "node:assert/strict";
import { test } from "node:test";
import { assertWithin, longestDelay, scene, served, stalls, steady } from "../_scenes.ts";
import { burst } from "../_virtual_loop.ts";

/** Whether requests that come together at `at` are held back, as they are after a stall. */
async function isWary(before, at, options) {
  const calls = burst(5, { at, awaits: 20 });
  await scene([...before, calls], options);
  return served(calls).length < 5 || longestDelay(calls) > 2;
}

test("stalls are seen while a handler is at work, and not when none is", async () => {
  const meanwhile = stalls(150, 200, 400);
  const cases = [
    [[{ at: 0, awaits: 600 }], true],
    [[{ at: 0, awaits: 600 }, { at: 50, awaits: 50 }], true],
    [[{ at: 0, awaits: 50 }, { at: 100, awaits: 500 }], true],
    [[{ at: 0, awaits: 100 }], false],
    [[{ at: 0, awaits: 100 }, { at: 50, awaits: 100 }], false],
    [[{ at: 0 }], false],
  ];
  for (const [before, expected] of cases) {
    assert.equal(await isWary(before, 700, { meanwhile }), expected, JSON.stringify(before));
  }
});

test("one stall alone is a pause, though no request comes or ends in it", async () => {
  for (const ms of [150, 400]) {
    assert.equal(
      await isWary([{ at: 0, awaits: 650 }], 700, { meanwhile: stalls(ms, 200) }),
      false,
    );
  }
});

test("a stall is one of over maxLag, to within a tenth of that", async () => {
  for (const [ms, expected] of [[95, false], [115, true]]) {
    const meanwhile = stalls(ms, 200, 400);
    assert.equal(await isWary([{ at: 0, awaits: 600 }], 700, { meanwhile }), expected);
  }
});

test("a stall is seen though the last handler answers in it", async () => {
  const slow = [0, 300].map((at) => ({ at, awaits: 25, ms: 150 }));
  assert.equal(await isWary(slow, 600), true);
});

test("an idle loop is no stall, between requests or while they await", async () => {
  for (const awaits of [0, 100, 400]) {
    assert.equal(await isWary([steady(6, 150, { awaits })], 1_000), false);
  }
});

test("the guard's last timer ends with its last handler", async () => {
  let now, start;
  const meanwhile = () => start = (now = performance.now)();
  await scene([{ at: 0, awaits: 25 }, { at: 3, awaits: 8 }], { meanwhile });
  assertWithin(now() - start, 25, 26);
});

test("connections that come one in a turn are one queue", async () => {
  const calls = await scene([burst(60, { ms: 5 })], { perTurn: 1 });
  assertWithin(served(calls).length, 25, 35);
});

test("shedding is off where the timers and a clock are both replaced, as by fake timers", async () => {
  const cases = [
    [["setTimeout"], true],
    [["Date", "performance"], true],
    [["setTimeout", "Date"], false],
    [["setTimeout", "performance"], false],
  ];
  const { Date } = globalThis;
  for (const [names, isShed] of cases) {
    const meanwhile = () =>
      names.forEach((name) => globalThis[name] = new Proxy(globalThis[name], {}));
    const calls = await scene([burst(30, { ms: 10 })], { meanwhile }).finally(() =>
      globalThis.Date = Date
    );
    assert.equal(served(calls).length < 30, isShed, names.join());
  }
});
