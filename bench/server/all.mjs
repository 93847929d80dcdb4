// npm run bench:server -- [--only TEXT] [--write]
// Overloads real servers on loopback. --write puts the table in docs/server.md.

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
const MEASURED = 2_500;

const SCENES = {
  "Computes": { handler: "computes", load: 2, keepAlive: true },
  "Awaits first": { handler: "awaits", load: 2, keepAlive: true },
  "No keep-alive": { handler: "computes", load: 2, keepAlive: false },
  "Refused at half load": { handler: "computes", load: 0.5, keepAlive: true },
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

const { values: { only = "", write } } = parseArgs({
  options: { only: { type: "string" }, write: { type: "boolean" } },
});
if (write && only) throw new Error("--write needs the whole run");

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
await once(start(["tsc", ...flags.split(" "), "--outDir", built, "server/mod.ts"]), "exit");

async function measure(server, protection, { handler, load, keepAlive }) {
  if (load < 1 && protection === "none") return "";
  const target = [join(root, "bench/server/target.mjs"), built, server, protection, handler];
  const child = start([...RUNTIMES[server], ...target]);
  try {
    const port = Number(await firstOutput(child));
    const ms = WARM_UP + MEASURED;
    const calls = await offer({ port, rate: load * CAPACITY, ms, patience: IN_TIME, keepAlive });
    if (load < 1) {
      return `${calls.filter(({ status }) => status !== 200).length} of ${calls.length}`;
    }
    const latencies = calls
      .filter(({ due, status, latency }) => due >= WARM_UP && status === 200 && latency <= IN_TIME)
      .map(({ latency }) => latency).sort((a, b) => a - b);
    const share = Math.round(100 * latencies.length / (CAPACITY * MEASURED / 1_000));
    return share === 0 ? "0%" : `${share}%, ${Math.round(latencies[latencies.length >> 1])} ms`;
  } finally {
    if (child.kill("SIGKILL")) await once(child, "exit");
  }
}

const lines = [["Server", "Protection", ...Object.keys(SCENES)]];
for (const row of ROWS) {
  if (!row.join(" ").toLowerCase().includes(only.toLowerCase())) continue;
  if (process.stderr.isTTY) console.error(row.join(": "));
  const cells = [];
  for (const scene of Object.values(SCENES)) cells.push(await measure(...row, scene));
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
  writeResults(join(root, "docs/server.md"), results);
  await once(start(["deno", "fmt", "--quiet", "docs/server.md"]), "exit");
}
