import pLimit from "p-limit";
import { circuit, Observer, type Policy } from "../mod.ts";
import { liveHeap } from "./_heap.ts";
import { median, type Row } from "./_measure.ts";
import { task } from "./_tasks.ts";

type Limiter = () => (work: typeof task) => Promise<unknown>;

const LIMIT = 100;
const ROUNDS = 5;

const through = (policy: Policy) => (work: typeof task) => policy.run(work);
const OURS: Record<string, Limiter> = {
  Semaphore: () => through(new circuit.Semaphore(LIMIT)),
  Observer: () => through(new Observer({ maxConcurrency: LIMIT })),
};
const theirs: Limiter = () => pLimit(LIMIT);

/** Queues `count` runs at once. Gives the time of each, and the heap of each while it waits. */
async function queue(limiter: Limiter, count: number): Promise<{ ns: number; bytes: number }> {
  const run = limiter();
  const runs = new Array<Promise<unknown>>(count);
  const before = liveHeap();
  const start = performance.now();
  for (let i = 0; i < count; i++) runs[i] = run(task);
  const queued = performance.now();
  const bytes = (liveHeap() - before) / count;
  const resumed = performance.now();
  await Promise.all(runs);
  return { ns: (queued - start + performance.now() - resumed) * 1e6 / count, bytes };
}

async function alternate(first: [Limiter, number], second: [Limiter, number]) {
  await queue(...first);
  await queue(...second);
  const rounds = [];
  for (let i = 0; i < ROUNDS; i++) rounds.push([await queue(...first), await queue(...second)]);
  return rounds;
}

export async function measureQueue(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [name, ours] of Object.entries(OURS)) {
    const rounds = await alternate([ours, 500_000], [theirs, 500_000]);
    for (const [unit, what] of [["ns", "time"], ["bytes", "memory"]] as const) {
      rows.push({
        name: `500,000 queued, ${name}: ${what}`,
        peer: "p-limit",
        unit,
        ours: median(rounds.map(([a]) => a[unit])),
        theirs: median(rounds.map(([, b]) => b[unit])),
        ratio: median(rounds.map(([a, b]) => b[unit] / a[unit])),
      });
    }
    const growth = await alternate([ours, 100_000], [ours, 1_000_000]);
    rows.push({
      name: `Cost of a run at 1,000,000 queued over 100,000, ${name}`,
      unit: "×",
      ours: median(growth.map(([small, large]) => large.ns / small.ns)),
    });
  }
  return rows;
}
