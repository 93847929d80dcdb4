// Steady traffic of 50 requests a second, in which the process pauses.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertWithin, longestDelay, scene, served, stalls, steady } from "../_scenes.ts";
import { burst } from "../_virtual_loop.ts";

/** It lasts until 1500. */
const usual = (fields) => steady(76, 20, { ms: 5, ...fields });

/** Of a burst of handlers of 10 ms, about this many are served when nothing excuses it. */
const UNEXCUSED = [15, 18];

async function servedOfBurst(at, ...before) {
  const calls = burst(120, { at, ms: 10 });
  await scene([...before, calls]);
  return served(calls).length;
}

test("a silence excuses three times the requests that usually come in its time", async () => {
  assertWithin(await servedOfBurst(2_000, usual()), 65, 80);
});

test("a silence of over 10 s is a lack of traffic, and excuses nothing", async () => {
  assert.equal(await servedOfBurst(10_500, usual()), 120);
  assertWithin(await servedOfBurst(12_500, usual()), ...UNEXCUSED);
});

test("nor does one of less than maxLag", async () => {
  const dense = () => steady(150, 2);
  assertWithin(await servedOfBurst(390, dense()), ...UNEXCUSED);
  assertWithin(await servedOfBurst(420, dense()), 40, 120);
});

test("excuses last for three times the silence", async () => {
  const since = (ms) => steady(ms / 90, 90, { at: 2_000 });
  assertWithin(await servedOfBurst(2_900, usual(), since(900)), 55, 70);
  assertWithin(await servedOfBurst(3_800, usual(), since(1_800)), ...UNEXCUSED);
});

test("a short silence doesn't take away the excuses of a long one, nor revive old ones", async () => {
  assertWithin(await servedOfBurst(2_120, usual(), { at: 2_000 }), 65, 80);
  const after = [{ at: 2_000 }, steady(5, 90, { at: 2_120 })];
  assertWithin(await servedOfBurst(2_570, usual(), ...after), 60, 80);
  assertWithin(await servedOfBurst(3_830, usual(), steady(20, 90, { at: 2_000 })), ...UNEXCUSED);
});

test("a silence that follows shedding is no pause", async () => {
  const overload = burst(30, { at: 1_500, ms: 10 });
  assertWithin(await servedOfBurst(2_200, usual(), overload), 10, 18);
});

test("a pause sheds nothing, unless it comes hard on another", async () => {
  for (const [gap, isShed] of [[300, true], [1_500, false]]) {
    const calls = steady(200, 20, { ms: 10 });
    await scene([calls], { meanwhile: stalls(600, 1_000, 1_600 + gap) });
    assert.equal(served(calls).length < 200, isShed);
  }
});

test("a pause while handlers await sets no pace", async () => {
  const calls = burst(30, { at: 1_900, awaits: 20 });
  await scene([steady(95, 20, { awaits: 30, ms: 1 }), calls], { meanwhile: stalls(300, 1_005) });
  assert.equal(served(calls).length, 30);
  assertWithin(longestDelay(calls), 0, 5);
});

test("handlers that compute between two awaits are no pause, though they show no sign", async () => {
  const work = { awaits: 20, ms: 5, lingers: 10 };
  const calls = burst(10, { at: 1_900, ...work });
  await scene([usual({ ms: 10 }), burst(35, { at: 1_520, ...work }), calls]);
  assertWithin(longestDelay(calls), 15, 100);
});
