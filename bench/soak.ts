import { type Context, Observer } from "../mod.ts";
import { liveHeap } from "./_heap.ts";
import type { Row } from "./_measure.ts";
import { fails, ignore, task } from "./_tasks.ts";

const RUNS = 5_000_000;
const WARM_UP = 200_000;
const BATCH = 2_000;

const untilAborted = ({ signal }: Context) =>
  new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));

/** Of each 100 runs, 88 succeed, 8 fail, 2 time out and 2 are aborted. All have a caller's signal. */
export async function measureSoak(): Promise<Row[]> {
  const observer = new Observer({
    durationBuckets: [0.001, 0.01],
    maxConcurrency: 500,
    maxRetries: 1,
    timeout: 2,
    circuitBreaker: { failureThreshold: BATCH },
  });
  const forever = new AbortController().signal;
  let begun = 0;

  async function soak(count: number): Promise<number> {
    for (const end = begun + count; begun < end;) {
      const caller = new AbortController();
      const runs = Array.from({ length: BATCH }, () => {
        const kind = begun++ % 100;
        const work = kind < 88 ? task : kind < 96 ? fails : untilAborted;
        return observer.run<unknown>(work, { signal: kind < 98 ? forever : caller.signal });
      });
      caller.abort();
      await Promise.all(runs.map((run) => run.catch(ignore)));
    }
    await new Promise((resolve) => setTimeout(resolve, 10));
    return liveHeap();
  }

  const before = await soak(WARM_UP);
  const after = await soak(RUNS);
  const counters = observer.snapshot();
  const unaccounted =
    Math.abs(begun - counters.successes - counters.failures - counters.cancellations) +
    counters.inFlight + counters.pending + counters.abandoned;
  if (counters.timeouts === 0 || counters.cancellations === 0) {
    throw new Error("The soak was not mixed");
  }
  return [
    {
      name: "Soak of 5,000,000 runs: heap growth",
      unit: "MB",
      ours: (after - before) / 1e6,
    },
    { name: "Soak: runs that the counters miss", unit: "", ours: unaccounted },
  ];
}
