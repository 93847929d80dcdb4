import { setTimeout as delay } from "node:timers/promises";

export interface Result {
  readonly ok: boolean;
  readonly ms: number;
}

/** A table's column: the name of each row, and its text. */
export type Column = Record<string, string>;

/** Starts calls at a steady rate, whether or not the earlier ones have ended. */
export function offer(
  calls: number,
  gap: number,
  call: (index: number) => Promise<unknown>,
): Promise<Result[]> {
  return Promise.all(Array.from({ length: calls }, async (_, i) => {
    await delay(i * gap);
    const start = performance.now();
    const ok = await call(i).then(() => true, () => false);
    return { ok, ms: performance.now() - start };
  }));
}

export function quantile(results: readonly Result[], share: number): string {
  const times = results.map(({ ms }) => ms).sort((a, b) => a - b);
  return times.length === 0 ? "-" : `${Math.round(times[Math.ceil(share * times.length) - 1])} ms`;
}

/** Prints the options that make the difference, as they would be written. */
export function printConfig(options: object): void {
  const lines = Object.entries(options).map(([name, value]) =>
    `    ${name}: ${JSON.stringify(value).replace(/"(\w+)":/g, "$1: ").replaceAll(",", ", ")},`
  );
  console.log(["  new Observer({", ...lines, "  })\n"].join("\n"));
}

export function printTable(columns: Record<string, Column>): void {
  const print = (name: string, cells: string[]) =>
    console.log(name.padEnd(24) + cells.map((cell) => cell.padStart(20)).join(""));
  print("", Object.keys(columns));
  const all = Object.values(columns);
  for (const name in all[0]) print(name, all.map((column) => column[name]));
}
