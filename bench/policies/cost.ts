// Prints, as JSON, what batch costs beside p-map on this runtime, and how flat it and PerKey stay.

import process from "node:process";
import { pMapIterable } from "p-map";
import { batch, CircuitBreaker, Observer, PerKey } from "../../mod.ts";
import { liveHeap } from "../_heap.ts";
import { median } from "../_measure.ts";

const ITEMS = 50_000;
const ROUNDS = 11;
const CONCURRENCY = 100;

function* numbers(count: number) {
  for (let n = 0; n < count; n++) yield n;
}

const task = (n: number) => Promise.resolve(n);

/** Nanoseconds of CPU time for each item. */
async function cost(results: AsyncIterable<unknown>): Promise<number> {
  const before = process.cpuUsage();
  for await (const _ of results);
  const { user, system } = process.cpuUsage(before);
  return (user + system) * 1_000 / ITEMS;
}

const policy = new Observer({ circuitBreaker: {} });
const [ours, theirs]: number[][] = [[], []];
for (let round = 0; round < ROUNDS; round++) {
  const options = { concurrency: CONCURRENCY };
  ours.push(await cost(batch(policy, numbers(ITEMS), task, options)));
  theirs.push(await cost(pMapIterable(numbers(ITEMS), (n) => policy.run(() => task(n)), options)));
}

const heaps: number[] = [];
for await (const { index } of batch(policy, numbers(10_000_000), task)) {
  if (index === 100_000 || index === 9_999_000) heaps.push(liveHeap());
}
const breakers = new PerKey(() => new CircuitBreaker());
for (const n of numbers(1_000_000)) {
  await breakers.run(() => n, { key: `key ${n}` });
  if (n === 50_000 || n === 999_000) heaps.push(liveHeap());
}

console.log(JSON.stringify({
  ours: median(ours),
  theirs: median(theirs),
  batchGrowth: heaps[1] - heaps[0],
  keysGrowth: heaps[3] - heaps[2],
}));
