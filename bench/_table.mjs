import { markdownTable } from "./_page.mjs";

export const RUNTIMES = { deno: "Deno", bun: "Bun", node: "Node" };

/** The rows of each comparison, one for each runtime. */
export function comparisons(rows) {
  const groups = new Map();
  for (const row of rows) {
    const key = `${row.name}/${row.peer}`;
    groups.set(key, [...groups.get(key) ?? [], row]);
  }
  return [...groups.values()];
}

export function figure(value) {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

function cell({ ours, theirs, ratio, unit }) {
  if (ratio === undefined) {
    return `${ours.toFixed(unit ? 2 : 0)} ${unit}`.replace(" ×", "×").trim();
  }
  const [scale, shown] = unit === "ns" && ours > 1e6 ? [1e6, "ms"] : [1, unit];
  return `${figure(ratio)}× (${figure(ours / scale)} / ${figure(theirs / scale)} ${shown})`;
}

/** A Markdown table with a line for each comparison and a column for each runtime. */
export function table(rows, runtimes) {
  const lines = [
    ["Scenario", "Against", ...runtimes.map((runtime) => RUNTIMES[runtime])],
    ...comparisons(rows).map((group) => [group[0].name, group[0].peer ?? "", ...group.map(cell)]),
  ];
  return markdownTable(lines);
}
