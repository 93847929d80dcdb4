// npm run bench:server -- [--only TEXT] [--scene TEXT] [--write]
// Overloads real servers on loopback. --write puts the table in docs/performance.md.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpus } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { env, readJson, resolveCommand, root, scratchFolder } from "../../scripts/_project.mjs";
import { markdownTable, writeResults } from "../_page.mjs";
import { offer } from "./load.mjs";

/** A handler computes for 5 ms. */
const CAPACITY = 200;
const IN_TIME = 500;
const WARM_UP = 1_000;
const MEASURED = 3_500;

const SCENES = {
  "Computes": { handler: "computes", keepAlive: true },
  "Awaits first": { handler: "awaits", keepAlive: true },
  "Awaits twice": { handler: "awaitsTwice", keepAlive: true },
  "Awaits long": { handler: "awaitsLong", keepAlive: true },
  "Long, after a burst": { handler: "awaitsLong", keepAlive: true, burst: 600 },
  "No keep-alive": { handler: "computes", keepAlive: false },
};

/** Scenes in which nothing needs to be refused. */
const EASY = {
  "Lost at half load": ["Computes", "Awaits first", "Long, after a burst"].map((name) =>
    SCENES[name]
  ),
  "Lost beside a job": [{ handler: "besideJob", keepAlive: true }],
};

const RUNTIMES = {
  "Deno.serve": ["deno", "run", "-A", "--unstable-no-legacy-abort"],
  "Bun.serve": ["bun"],
  "node:http": ["node"],
  "Fastify": ["node"],
};

const ROWS = [
  ...["Deno.serve", "Bun.serve", "node:http"].flatMap((server) => [
    [server, "none"],
    [server, "Sentinel"],
  ]),
  ["Fastify", "under-pressure"],
  ["Fastify", "under-pressure, tuned"],
  ["Fastify", "Sentinel"],
];

const { values: { only = "", scene = "", write } } = parseArgs({
  options: { only: { type: "string" }, scene: { type: "string" }, write: { type: "boolean" } },
});
if (write && only + scene) throw new Error("--write needs the whole run");

function start(command) {
  return spawn(...resolveCommand(command), { cwd: root, env, stdio: ["pipe", "pipe", "inherit"] });
}

async function firstOutput(child) {
  for await (const text of child.stdout) return String(text);
  throw new Error(`${child.spawnargs.join(" ")} printed nothing`);
}

// Node 20 runs no TypeScript.
const built = scratchFolder();
const flags = "--ignoreConfig --noCheck --rewriteRelativeImportExtensions --module nodenext " +
  "--target es2022 --rootDir .";
const tsc = start(["tsc", ...flags.split(" "), "--outDir", built, "server/mod.ts"]);
if ((await once(tsc, "exit"))[0] !== 0) throw new Error("Cannot build the server: tsc failed");

/** The calls of one run on a fresh server, at `load` times its capacity. */
async function run([server, protection], { handler, ...client }, load) {
  const target = [join(root, "bench/server/target.mjs"), built, server, protection, handler];
  const child = start([...RUNTIMES[server], ...target]);
  try {
    const port = Number(await firstOutput(child));
    const ms = WARM_UP + MEASURED;
    return await offer({
      port,
      rate: load * CAPACITY,
      ms,
      patience: load > 1 ? IN_TIME : 2_000,
      ...client,
    });
  } finally {
    if (child.kill("SIGKILL")) await once(child, "exit");
  }
}

async function servedInTime(row, scene) {
  const latencies = (await run(row, scene, 2))
    .filter(({ due, status, latency }) => due >= WARM_UP && status === 200 && latency <= IN_TIME)
    .map(({ latency }) => latency).sort((a, b) => a - b);
  const share = Math.round(100 * latencies.length / (CAPACITY * MEASURED / 1_000));
  return share === 0 ? "0%" : `${share}%, ${Math.round(latencies[latencies.length >> 1])} ms`;
}

async function lostAtHalfLoad(row, scenes) {
  const calls = [];
  for (const scene of scenes) calls.push(...await run(row, scene, 0.5));
  return `${calls.filter(({ status }) => status !== 200).length} of ${calls.length}`;
}

const has = (text, part) => text.toLowerCase().includes(part.toLowerCase());
const columns = Object.keys({ ...SCENES, ...EASY }).filter((name) => has(name, scene));
const lines = [["Server", "Protection", ...columns]];
for (const row of ROWS.filter((row) => has(row.join(" "), only))) {
  if (process.stderr.isTTY) console.error(row.join(": "));
  const cells = [];
  for (const name of columns) {
    if (name in SCENES) cells.push(await servedInTime(row, SCENES[name]));
    else cells.push(row[1] === "none" ? "" : await lostAtHalfLoad(row, EASY[name]));
  }
  lines.push([...row, ...cells]);
}
if (lines.length === 1) throw new Error(`No row has "${only}" in its server or protection`);

const versions = [];
for (const name of ["Deno", "Bun", "Node"]) {
  const text = await firstOutput(start([name.toLowerCase(), "--version"]));
  versions.push(`${name} ${text.match(/[\d.]+/)[0]}`);
}
for (const name of ["fastify", "@fastify/under-pressure"]) {
  versions.push(`${name} ${readJson(join(root, "node_modules", name, "package.json")).version}`);
}
const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, ${process.platform}`;
const results = `${markdownTable(lines)}\n\n${versions.join(", ")}; ${machine}.`;
console.log(results);

if (write) {
  writeResults(join(root, "docs/performance.md"), results, "overloaded servers");
  await once(start(["deno", "fmt", "--quiet", "docs/performance.md"]), "exit");
}
