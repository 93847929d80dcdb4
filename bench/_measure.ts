import * as current from "../mod.ts";

/** The root entry, of this checkout or of another version. */
export type Library = typeof current;

/** Does the work once. It returns a promise, unless the work is synchronous. */
export type Operation = () => unknown;

/** The same work done by Sentinel and by each of its peers. */
export interface Scenario {
  readonly name: string;
  /** How many runs one operation makes. Default 1. */
  readonly runs?: number;
  /** Each sets itself up and returns its operation. */
  readonly sentinel: (library: Library) => Operation;
  readonly peers: Readonly<Record<string, () => Operation>>;
}

/** One line of the results. */
export interface Row {
  readonly name: string;
  readonly peer?: string;
  readonly unit: string;
  readonly ours: number;
  readonly theirs?: number;
  /** The peer's figure divided by Sentinel's, so more is better. */
  readonly ratio?: number;
}

const ROUNDS = 15;
const ROUND_MS = 60;

export function median(values: readonly number[]): number {
  return [...values].sort((a, b) => a - b)[values.length >> 1];
}

/** Nanoseconds for each operation. */
async function time(operation: Operation, count: number): Promise<number> {
  const start = performance.now();
  for (let i = 0; i < count; i++) {
    const result = operation();
    if (result instanceof Promise) await result;
  }
  return (performance.now() - start) * 1e6 / count;
}

/** Warms an operation up, and finds how many of it fill a round. */
async function calibrate(operation: Operation): Promise<number> {
  for (let count = 1;; count *= 2) {
    const ms = await time(operation, count) * count / 1e6;
    if (ms >= 2 * ROUND_MS) return Math.ceil(count * ROUND_MS / ms);
  }
}

/**
 * Times Sentinel and its peers, or `other`, in alternating rounds. A ratio is the median of the
 * rounds' own ratios.
 */
export async function measure(scenario: Scenario, other?: Library): Promise<Row[]> {
  const { name, runs = 1, sentinel } = scenario;
  const peers = other ? { "the other version": () => sentinel(other) } : scenario.peers;
  const operations = [sentinel(current), ...Object.values(peers).map((setUp) => setUp())];
  const counts: number[] = [];
  for (const operation of operations) counts.push(await calibrate(operation));
  const times = operations.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    const order = [...operations.keys()];
    for (const i of round % 2 === 0 ? order : order.reverse()) {
      times[i].push(await time(operations[i], counts[i]) / runs);
      await new Promise((resolve) => setTimeout(resolve, 0));
    }
  }
  const [ours, ...others] = times;
  return Object.keys(peers).map((peer, i) => ({
    name,
    peer,
    unit: "ns",
    ours: median(ours),
    theirs: median(others[i]),
    ratio: median(others[i].map((theirs, round) => theirs / ours[round])),
  }));
}

/** Gives the scenarios to `deno bench`, a group each, with Sentinel as the baseline. */
export function registerBenches(scenarios: readonly Scenario[]): void {
  for (const { name: group, sentinel, peers } of scenarios) {
    for (const [name, setUp] of Object.entries({ Sentinel: () => sentinel(current), ...peers })) {
      const operation = setUp();
      Deno.bench({ name, group, baseline: name === "Sentinel" }, async () => {
        await operation();
      });
    }
  }
}
