// Handlers that await before they compute for 5 ms, so that the loop has time for one every 5 ms.

import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimitError, RejectedError } from "../../../policy/mod.ts";
import { assertWithin, longestDelay, refusingByKey, scene, served, steady } from "../_scenes.ts";
import { burst, wait } from "../_virtual_loop.ts";

/** The wait is long enough that all have been let in, or not, before the first computes. */
const awaiting = (count, fields) => burst(count, { awaits: 150, ms: 5, ...fields });

/** They stall the loop for 200 ms, until about 220. */
const stall = () => awaiting(40, { awaits: 20 });

/** Plays `count` requests at `at`, after the others. */
async function probe(before, count, fields, options) {
  const calls = awaiting(count, { at: 300, ...fields });
  await scene([...before, calls], options);
  return calls;
}

/** The time between the starts of the first few. */
const spacing = (calls) => (calls[6].delay - calls[1].delay) / 5;
const isPaced = (calls) => longestDelay(calls) > 0.2 * calls.length;
const beforeRefusal = (calls) => calls.findIndex(({ status }) => status !== 200);

test("before any stall, a burst starts at once", async () => {
  assert.equal(isPaced(await probe([awaiting(10, { awaits: 20 })], 30)), false);
});

test("after a stall, requests are let in no faster than the loop answers them, nor much slower", async () => {
  const calls = await probe([stall()], 10);
  assertWithin(spacing(calls), 5, 8.5);
  assertWithin(calls[0].delay, 0, 0.5);
});

test("one that would wait over maxLag is refused, and one of low priority at half of that", async () => {
  for (const [priority, room] of [["low", 50], ["normal", 100]]) {
    const calls = await probe([stall()], 90, { priority });
    assertWithin(beforeRefusal(calls), room / 9, room / 5);
    assertWithin(longestDelay(calls), 0, room + 10);
  }
});

test("one of high priority never waits, and is refused at about four times maxLag of work", async () => {
  const costly = awaiting(40, { awaits: 20, ms: 20 });
  const calls = await probe([costly], 30, { at: 900, ms: 20, priority: "high" });
  assertWithin(beforeRefusal(calls), 10, 20);
  assertWithin(longestDelay(calls), 0, 4);
});

test("at most nine in a row are refused, but for low priority", async () => {
  const pattern = async (priority) =>
    (await probe([stall()], 50, { priority })).map(({ status }) => status === 200 ? "+" : "-").join(
      "",
    );
  assert.match(await pattern("normal"), /^\++-{9}\+-{9}\+/);
  assert.match(await pattern("low"), /^\++-{20}/);
});

test("requests that keep to the pace don't wait, however long they await", async () => {
  const calls = steady(20, 10, { at: 300, awaits: 400, ms: 5 });
  await scene([stall(), calls]);
  assert.equal(served(calls).length, 20);
  assertWithin(longestDelay(calls), 0, 0.5);
});

test("requests that are answered at once use up none of the pace", async () => {
  const calls = await probe([stall()], 40, { awaits: 0, ms: 0 });
  assert.deepEqual([served(calls).length, isPaced(calls)], [40, false]);
});

test("the pace doubles in 3 s, and is lifted after 6", async () => {
  const [first, second, last, lifted] = [
    await probe([stall()], 10),
    await probe([stall()], 10, { at: 3_200 }),
    await probe([stall()], 100, { at: 5_500 }),
    await probe([stall()], 100, { at: 6_500 }),
  ];
  assertWithin(spacing(first) / spacing(second), 1.7, 2.3);
  assert.deepEqual([isPaced(last), isPaced(lifted)], [true, false]);
});

test("for 10 s after a stall, a quarter of maxLag is enough to renew the pace", async () => {
  for (const [at, count, expected] of [[7_000, 7, true], [7_000, 3, false], [11_000, 7, false]]) {
    const again = awaiting(count, { at, awaits: 20 });
    assert.equal(isPaced(await probe([stall(), again], 20, { at: at + 100 })), expected);
  }
});

test("the pace follows what handlers cost of late", async () => {
  const cheap = steady(60, 30, { awaits: 5, ms: 1 });
  const calls = await probe([cheap, awaiting(20, { at: 1_800, awaits: 20, ms: 10 })], 8, {
    at: 2_050,
  });
  assertWithin(spacing(calls), 5.5, 10);
});

test("time that a handler spends waiting is no work", async () => {
  const later = awaiting(40, { at: 1_000, awaits: 20 });
  const calls = await probe([{ at: 0, awaits: 2_000 }, later], 10, { at: 1_300 });
  assertWithin(spacing(calls), 5, 7);
});

test("requests that the policy refuses don't make the others look cheap", async () => {
  const policy = refusingByKey((key) => key && new RejectedError());
  const calls = await probe([burst(60, { key: "refused" }), stall()], 10, {}, { policy });
  assertWithin(spacing(calls), 5, 10);
});

test("nor do those that it refuses after a long wait make them look dear", async () => {
  const refuseLate = () => wait(1_150).then(() => Promise.reject(new RejectedError()));
  const plain = refusingByKey(() => undefined);
  const policy = { run: (task, options) => options.key ? refuseLate() : plain.run(task, options) };
  const before = [burst(60, { key: "refused" }), awaiting(40, { at: 900, awaits: 20 })];
  assertWithin(spacing(await probe(before, 10, { at: 1_200 }, { policy })), 5, 8.5);
});

test("time that goes to refusing a flood sets no pace", async () => {
  for (const [Refusal, expected] of [[RateLimitError, false], [RejectedError, true]]) {
    const policy = refusingByKey((key) => key && new Refusal(), 120);
    const flood = [0, 3_800, 4_000].map((at) => ({ at, key: "flood" }));
    const calls = await probe([flood, steady(5, 80, { at: 3_420 })], 5, { at: 4_200 }, { policy });
    assert.equal(served(calls).length < 5 || isPaced(calls), expected);
  }
});

test("a client that leaves while it waits for its place is let go at once", async () => {
  const client = new AbortController();
  const leaving = { at: 300, signal: client.signal };
  const meanwhile = () => wait(310).then(() => client.abort());
  await scene([stall(), awaiting(10, { at: 300 }), leaving], { meanwhile });
  assert.deepEqual([leaving.status, leaving.order], [499, undefined]);
  assertWithin(leaving.latency, 10, 11);
});
