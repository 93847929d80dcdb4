// npm run bench:overload -- [compare] [sweep] [chart] [cost] [--write]
//
// With no part named, all four. All but `cost` run in virtual time, and give the same figures on any
// machine. `--write` puts the results in docs/reference/overload.md and docs/overload.svg.

import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import process from "node:process";
import { outOfBounds, sceneOf, SCENES } from "../../tests/simulation/_scenes.ts";
import { simulate, simulateMany } from "../../tests/simulation/_simulate.ts";
import { markdownTable } from "../_page.mjs";
import { chart } from "./_chart.mjs";
import { adaptive, breaker, fixed, gradient2, unprotected } from "./_contenders.mjs";

const PAGE = new URL("../../docs/reference/overload.md", import.meta.url);
const SIZE = { workers: 25, ms: 100, seconds: 60 };
const SEED = 2_026;

const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;

/** The figures that the scene is about. */
function cell(result, bounds) {
  if ("refused" in bounds) return `${percent(result.refused, 1)} refused`;
  if ("highServed" in bounds) return `${percent(result.highServed, 1)} of high`;
  const second = "fairness" in bounds
    ? `least ${result.fairness.toFixed(2)}`
    : `${result.latency.toFixed(1)}×`;
  return `${percent(result.goodput)}, ${second}`;
}

/** The lowest limit that no higher one betters by a hundredth, within the scene's latency. */
async function bestFixed(scene) {
  const { bounds, clients = 1 } = scene;
  let best;
  for (const factor of [0.2, 0.4, 0.7, 1, 1.2, 1.5, 2, 2.8]) {
    const limit = Math.round(factor * SIZE.workers / clients);
    const result = await simulate(scene, fixed(limit), SEED);
    const score = "refused" in bounds ? -10 * result.refused : result.goodput;
    if (result.latency > (bounds.latency ?? Infinity) || score < best?.score + 0.01) continue;
    best = { limit, result, score };
  }
  return `${cell(best.result, bounds)} (${best.limit})`;
}

async function compare() {
  const lines = [
    ["Scene", "AdaptiveLimiter", "No protection", "Breaker", "Gradient2", "Best fixed limit"],
  ];
  for (const name in SCENES) {
    const scene = sceneOf(name, SIZE);
    const cells = [];
    for (const contender of [adaptive, unprotected, breaker, gradient2]) {
      cells.push(cell(await simulate(scene, contender, SEED), scene.bounds));
    }
    lines.push([name, ...cells, await bestFixed(scene)]);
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

/** The mean of three seeds. A result out of the scene's bounds is in bold. */
async function sweep() {
  const lines = [["Scene", ...Object.keys(SIZES)]];
  for (const name in SCENES) {
    const cells = [];
    for (const size of Object.values(SIZES)) {
      const scene = sceneOf(name, size);
      const mean = await simulateMany(scene, adaptive, [SEED, SEED + 1, SEED + 2]);
      const text = cell(mean, scene.bounds).replace(/ refused| of high|least /, "");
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
    lines.push(`${name}: ${cell(result, {})}`);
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
  const table = markdownTable([
    ["Runtime", "AdaptiveLimiter", "Semaphore", "Ratio"],
    ...Object.entries(outputs).map(([runtime, output]) => {
      const { ours, theirs, ratio } = JSON.parse(output);
      return [runtime, `${ours.toFixed(0)} ns`, `${theirs.toFixed(0)} ns`, (1 / ratio).toFixed(2)];
    }),
  ]);
  return `${table}\n\nMeasured on ${cpus().length} cores of ${cpus()[0].model.trim()}.`;
}

const PARTS = { compare, sweep, chart: drawChart, cost };

const write = process.argv.includes("--write");
const named = process.argv.slice(2).filter((argument) => argument !== "--write");
const unknown = named.find((name) => !Object.hasOwn(PARTS, name));
if (unknown !== undefined) {
  console.error(`"${unknown}" is none of ${Object.keys(PARTS).join(", ")} and --write`);
  process.exit(2);
}
for (const name of named.length > 0 ? named : Object.keys(PARTS)) {
  const results = await PARTS[name](write);
  console.log(`\n${results}`);
  if (!write) continue;
  const section = new RegExp(`(?<=<!-- ${name} -->).*(?=<!-- end of ${name} -->)`, "s");
  writeFileSync(PAGE, readFileSync(PAGE, "utf8").replace(section, () => `\n\n${results}\n\n`));
}
if (write) {
  execFileSync("deno", ["fmt", "--quiet", "docs/reference/overload.md", "docs/overload.svg"]);
}
