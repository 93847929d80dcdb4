// npm run bench:policies -- [balancer] [cost] [--seed N] [--write]
// The Balancer in simulation, and what batch and PerKey cost. --write puts the tables in the docs.

import { execFileSync } from "node:child_process";
import { cpus } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { env, resolveCommand, root, scratchFolder } from "../../scripts/_project.mjs";
import { LOADS, SCENES, simulate } from "../../tests/circuit/balancer/_simulate.ts";
import { markdownTable, writeResults } from "../_page.mjs";
import { figure, RUNTIMES } from "../_table.mjs";

const SEEDS = 5;

const { values: { seed = "101", write }, positionals } = parseArgs({
  allowPositionals: true,
  options: { seed: { type: "string" }, write: { type: "boolean" } },
});

function output(...command) {
  const stdio = ["ignore", "pipe", "inherit"];
  return execFileSync(...resolveCommand(command), { cwd: root, env, stdio, encoding: "utf8" });
}

/** The worst of each figure over the seeds, for each load. */
async function worst(fault, contender, loads, oracles) {
  const runs = [];
  for (const [name, load] of loads) {
    for (let each = Number(seed); each < Number(seed) + SEEDS; each++) {
      const scene = { ...load, ...fault };
      const oracle = oracles[name + each] ??= await simulate(
        { ...scene, after: 0 },
        "Oracle",
        each,
      );
      const run = await simulate(scene, contender, each);
      runs.push({ ...run, ratio: run.p99 / oracle.p99 });
    }
  }
  const of = (field) => runs.map((run) => run[field]);
  const success = (Math.floor(10_000 * Math.min(...of("success"))) / 100).toString();
  const text = `${success}%, ${figure(Math.max(...of("ratio")))}×`;
  return { text, recovery: Math.max(...of("recovery")) };
}

async function balancer() {
  const loads = Object.entries(LOADS);
  const lines = [["Replicas", "Round robin", ...Object.keys(LOADS), "Back within"]];
  for (const [name, fault] of Object.entries(SCENES)) {
    const oracles = {};
    const cells = [await worst({ ...fault, after: 0 }, "Round robin", loads.slice(0, 1), oracles)];
    for (const load of loads) cells.push(await worst(fault, "Balancer", [load], oracles));
    const back = cells.slice(1).map(({ recovery }) => Math.ceil(recovery)).join(" / ");
    const recovers = fault.fault !== undefined && fault.faulty !== 8;
    lines.push([name, ...cells.map(({ text }) => text), recovers ? `${back} s` : ""]);
  }
  return markdownTable(lines);
}

function cost() {
  const [file, bundle] = ["bench/policies/cost.ts", join(scratchFolder(), "cost.mjs")];
  output("bun", "build", "--target=node", "--packages=external", `--outfile=${bundle}`, file);
  const rows = [
    ["deno", "run", "-A", "--no-check", "--v8-flags=--expose-gc", file],
    ["bun", file],
    ["node", "--expose-gc", bundle],
  ].map((command) => JSON.parse(output(...command)));
  const megabytes = (field) => rows.map((row) => `${Math.round(row[field] / 1e5) / 10} MB`);
  const table = markdownTable([
    ["", ...Object.values(RUNTIMES)],
    [
      "An item, batch / p-map",
      ...rows.map((row) => `${figure(row.ours)} / ${figure(row.theirs)} ns`),
    ],
    ["Heap growth, ten million items", ...megabytes("batchGrowth")],
    ["Heap growth, a million keys", ...megabytes("keysGrowth")],
  ]);
  return `${table}\n\n${cpus().length} cores of ${cpus()[0].model.trim()}.`;
}

const PARTS = { balancer, cost };
for (const part of positionals.length > 0 ? positionals : Object.keys(PARTS)) {
  if (!Object.hasOwn(PARTS, part)) {
    throw new Error(`Unknown part "${part}": choose balancer or cost`);
  }
  const results = await PARTS[part]();
  console.log(`${results}\n`);
  if (write) writeResults(join(root, "docs/performance.md"), results, `policies: ${part}`);
}
