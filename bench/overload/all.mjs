// npm run bench:overload -- [compare] [fairness] [chart] [cost] [sweep] [--write]
//
// With no part named, all but `sweep`, which plays every scene at six sizes and is for tuning. All but
// `cost` run in virtual time, and give the same figures on any machine. `--write` puts the results in
// docs/performance.md and docs/overload.svg.

import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import process from "node:process";
import { Semaphore } from "../../circuit/mod.ts";
import { outOfBounds, sceneOf, SCENES, TENANT_SCENES } from "../../tests/simulation/_scenes.ts";
import {
  adaptive,
  simulate,
  simulateMany,
  standard,
  unprotected,
} from "../../tests/simulation/_simulate.ts";
import { markdownTable, writeResults } from "../_page.mjs";
import { chart } from "./_chart.mjs";
import { gradient2 } from "./_gradient2.mjs";

const PAGE = new URL("../../docs/performance.md", import.meta.url);
const SIZE = { workers: 25, ms: 100, seconds: 60 };
const SEED = 2_026;
const SEEDS = [0, 1, 2, 3, 4].map((index) => SEED + index);

const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;

/** The figures that the scene is about. */
function cell(result, bounds) {
  if ("refused" in bounds) return percent(1 - result.refused, 1);
  if ("highServed" in bounds) return percent(result.highServed, 1);
  return percent(result.goodput) + ("latency" in bounds ? `/${result.latency.toFixed(1)}×` : "");
}

const SHOWN = [
  "Twice capacity",
  "4 times capacity",
  "Twice, exponential call times",
  "Twice, and 10% are 40 times slower",
  "Twice, and 60% end in 1 ms",
  "Capacity falls to a fifth and returns",
  "Twice, from ten clients",
  "Healthy, then 4 times slower",
  "Healthy, and a third get a 503",
];

async function compare() {
  const lines = [["Scene", "AdaptiveLimiter", "Preset", "Gradient2", "Unprotected"]];
  for (const name of SHOWN) {
    const scene = sceneOf(name, SIZE);
    const cells = [];
    for (const contender of [adaptive, standard, gradient2, unprotected]) {
      const seeds = contender === unprotected ? [SEED] : SEEDS;
      cells.push(cell((await simulateMany(scene, contender, seeds)).worst, scene.bounds));
    }
    lines.push([name, ...cells]);
  }
  return markdownTable(lines);
}

async function fairness() {
  const contenders = [
    adaptive,
    (timeout) => adaptive(timeout, { fair: true }),
    () => ({ policy: new Semaphore(SIZE.workers, { fair: true, maxQueue: 100 }) }),
  ];
  const lines = [["Scene", "AdaptiveLimiter", "With `fair`", "Fair Semaphore"]];
  for (const [name, scene] of Object.entries(TENANT_SCENES).filter(([, { flood }]) => flood)) {
    const cells = [];
    for (const contender of contenders) {
      const seeds = contender === adaptive ? [SEED] : SEEDS;
      const { worst } = await simulateMany({ ...SIZE, ...scene }, contender, seeds);
      cells.push(`${percent(worst.othersServed, 1)}/${percent(worst.goodput)}`);
    }
    lines.push([name, ...cells]);
  }
  return markdownTable(lines);
}

const SIZES = {
  "2, 5 ms, 1 min": { workers: 2, ms: 5, seconds: 60 },
  "2, 1 s, 1 min": { workers: 2, ms: 1_000, seconds: 60 },
  "5, 1 s, 1 h": { workers: 5, ms: 1_000, seconds: 3_600 },
  "60, 300 ms, 1 min": { workers: 60, ms: 300, seconds: 60 },
  "500, 1 s, 1 min": { workers: 500, ms: 1_000, seconds: 60 },
  "500, 5 ms, 0.5 s": { workers: 500, ms: 5, seconds: 0.5 },
};

/** The mean of the seeds, then the worst. A mean out of the scene's bounds is in bold. */
async function sweep() {
  const lines = [["Scene", ...Object.keys(SIZES)]];
  for (const name in SCENES) {
    const cells = [];
    for (const size of Object.values(SIZES)) {
      const scene = sceneOf(name, size);
      const mean = await simulateMany(scene, adaptive, SEEDS.slice(0, 3));
      const text = `${cell(mean, scene.bounds)} ${cell(mean.worst, scene.bounds)}`;
      cells.push(outOfBounds(mean, scene.bounds).length > 0 ? `**${text}**` : text);
    }
    lines.push([name, ...cells]);
  }
  return markdownTable(lines);
}

async function drawChart(write) {
  const workers = (over) => over > 1 / 2 && over < 3 / 4 ? 10 : 50;
  const scene = { ...SIZE, workers, load: (over) => over < 1 / 6 ? 0.5 : 2 };
  const contenders = {
    "No protection": unprotected,
    Gradient2: gradient2,
    AdaptiveLimiter: adaptive,
  };
  const timelines = {};
  const lines = [];
  for (const [name, contender] of Object.entries(contenders)) {
    const result = await simulate(scene, contender, SEED);
    timelines[name] = result.timeline;
    lines.push(`${name}: ${percent(result.goodput)}`);
  }
  const title =
    "Load is twice the capacity from 10 s on, and capacity is a fifth from 30 s to 45 s";
  if (write) writeFileSync(new URL("overload.svg", PAGE), chart(title, scene, timelines));
  return lines.join("\n");
}

function cost() {
  const script = "bench/overload/cost.ts";
  const run = (command, ...args) => execFileSync(command, args, { encoding: "utf8" });
  run("bun", "build", script, "--target=node", "--outfile=.build/overload_cost.mjs");
  const outputs = {
    Deno: run("deno", "run", "-A", script),
    Bun: run("bun", script),
    Node: run("node", ".build/overload_cost.mjs"),
  };
  const ns = (value) => value.toFixed(0);
  const table = markdownTable([
    ["Runtime", "Timed", "Untimed", "Semaphore"],
    ...Object.entries(outputs).map(([runtime, output]) => {
      const [untimed, semaphore] = JSON.parse(output);
      return [runtime, ns(untimed.ours), ns(untimed.theirs), ns(semaphore.theirs)];
    }),
  ]);
  return `${table}\n\nMeasured on ${cpus().length} cores of ${cpus()[0].model.trim()}.`;
}

const PARTS = { compare, fairness, chart: drawChart, cost, sweep };

const write = process.argv.includes("--write");
const named = process.argv.slice(2).filter((argument) => argument !== "--write");
const unknown = named.find((name) => !Object.hasOwn(PARTS, name));
if (unknown !== undefined) {
  console.error(`"${unknown}" is none of ${Object.keys(PARTS).join(", ")} and --write`);
  process.exit(2);
}
for (const name of named.length > 0 ? named : ["compare", "fairness", "chart", "cost"]) {
  const results = await PARTS[name](write);
  console.log(`\n${results}`);
  if (write && name !== "chart" && name !== "sweep") {
    writeResults(PAGE, results, `overload: ${name}`);
  }
}
if (write) execFileSync("deno", ["fmt", "--quiet", "docs/performance.md", "docs/overload.svg"]);
