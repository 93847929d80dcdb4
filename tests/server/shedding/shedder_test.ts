// Handlers that compute at once: which are served, and in what order.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertWithin, longestDelay, scene, served, steady } from "../_scenes.ts";
import { burn, burst, lib } from "../_virtual_loop.ts";

/** It keeps the loop busy for over half of the default `maxLag`, so those behind it are gathered. */
const blocker = (fields) => ({ at: 0, ms: 60, ...fields });

test("requests are served as they come for half of maxLag, and then by priority", async () => {
  const cases = [[100, 45, [1, 2, 3]], [100, 55, [3, 2, 1]], [400, 190, [1, 2, 3]], [400, 210, [
    3,
    2,
    1,
  ]]];
  for (const [maxLag, ms, expected] of cases) {
    const calls = ["low", undefined, "high"].map((priority) => ({ at: 0, priority }));
    await scene([blocker({ ms }), calls], { maxLag });
    assert.deepEqual(calls.map(({ order }) => order), expected);
  }
});

test("the gathered are served for maxLag, and those of high priority for twice that", async () => {
  for (const [priority, fitting] of [["low", 20], ["normal", 20], ["high", 40]]) {
    const calls = burst(60, { ms: 5, priority });
    await scene([blocker(), calls]);
    assertWithin(served(calls).length, fitting, fitting + 3);
  }
});

test("a shed request is a 503 that says when to come back", async () => {
  const errors = [];
  await scene([burst(40, { ms: 10 })], { onRefusal: (error) => errors.push(error) });
  assert.deepEqual([errors[0].name, errors[0].retryAfterMs], ["QueueFullError", 1_000]);
  assert.match(errors[0].message, /maxLag \(100 ms\)/);
});

test("with a maxLag of 0 or Infinity, requests are served as they come", async () => {
  for (const maxLag of [0, Infinity]) {
    const calls = [...burst(30, { ms: 50, priority: "low" }), { at: 0, priority: "high" }];
    await scene([calls], { maxLag });
    assert.deepEqual(calls.map(({ order }) => order), [...calls.keys()]);
  }
});

test("one slow handler among the gathered sheds nothing, but two do", async () => {
  for (const [slow, expected] of [[1, 10], [2, 0]]) {
    const calls = burst(10, { ms: 5 });
    await scene([blocker(), burst(slow, { ms: 150 }), calls]);
    assert.equal(served(calls).length, expected);
  }
});

test("soon after requests were shed, a slow handler is no longer excused", async () => {
  for (const [at, expected] of [[500, 0], [1_000, 3]]) {
    const [slow, calls] = [{ at, ms: 150 }, burst(3, { at })];
    await scene([burst(40, { ms: 5 }), blocker({ at }), slow, calls]);
    assert.deepEqual([slow.status, served(calls).length], [200, expected]);
  }
});

test("requests of one priority keep their order", async () => {
  const [gathered, next] = [burst(5, { ms: 5 }), steady(40, 0.05, { at: 60 })];
  await scene([blocker(), gathered, next]);
  const orders = [...gathered, ...next].map(({ order }) => order);
  assert.deepEqual(orders, orders.toSorted((a, b) => a - b));
});

test("once the loop has caught up, requests start at once again", async () => {
  const calls = ["low", "high"].map((priority) => ({ at: 200, priority }));
  await scene([blocker(), burst(3), calls]);
  assert.deepEqual(calls.map(({ order }) => order), [4, 5]);
});

// Taking a request in costs 0.1 ms, so these never let the loop fall quiet.

test("a loop that never falls quiet gathers for half of maxLag", async () => {
  for (const priority of ["low", "normal", "high"]) {
    const calls = burst(150, { priority });
    await scene([blocker({ ms: 6 }), calls], { maxLag: 10, perTurn: 3 });
    assertWithin(calls[0].delay - 6, 5, 6);
  }
});

test("where one connection comes in a turn, it gathers for twice maxLag, unless handlers are at work", async () => {
  for (const [lingers, ms] of [[0, 20], [60, 5]]) {
    const calls = burst(250);
    await scene([blocker({ ms: 6, lingers }), calls], { maxLag: 10, perTurn: 1 });
    assertWithin(calls[0].delay - 6, ms, ms + 1);
  }
});

test("a queue of connections, or much work ahead, is a full loop, though no turn is long", async () => {
  const meanwhile = async () => {
    for (let i = 0; i < 60; i++) await new Promise(setImmediate).then(() => burn(5));
  };
  const cases = [[60, 300, 1, true], [60, 0, 1, false], [45, 300, 3, false], [180, 300, 3, true]];
  for (const [count, lingers, perTurn, isPaced] of cases) {
    const later = burst(10, { at: 700, awaits: 100 });
    await scene([burst(count, { lingers }), later], { perTurn, meanwhile });
    assert.equal(longestDelay(later) > 2, isPaced, `${count} requests, ${perTurn} a turn`);
  }
});

test("a shed request is counted by an Observer, and never reaches it", async () => {
  const policy = new lib.Observer();
  const calls = await scene([burst(40, { ms: 10 })], { policy });
  const { successes, rejections } = policy.snapshot();
  assertWithin(rejections, 20, 25);
  assert.deepEqual([successes, rejections], [served(calls).length, 40 - successes]);
});
