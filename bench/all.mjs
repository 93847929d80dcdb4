// npm run bench -- [deno] [bun] [node] [--only TEXT] [--against FILE] [--write]
// Runs the scenarios on each runtime and prints the ratios. --write puts them in the docs.
// --against takes the built root entry of another version as the only peer.

import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { env, readJson, resolveCommand, root, scratchFolder } from "../scripts/_project.mjs";
import { chart } from "./_chart.mjs";
import { writeResults } from "./_page.mjs";
import { RUNTIMES, table } from "./_table.mjs";

const { values: { only = "", against, write }, positionals } = parseArgs({
  allowPositionals: true,
  options: { only: { type: "string" }, against: { type: "string" }, write: { type: "boolean" } },
});
const runtimes = positionals.length > 0 ? positionals : Object.keys(RUNTIMES);
const unknown = runtimes.find((runtime) => !Object.hasOwn(RUNTIMES, runtime));
if (unknown) throw new Error(`Unknown runtime "${unknown}": choose from deno, bun and node`);
if (write && (only || against || positionals.length > 0)) {
  throw new Error("--write needs the whole run");
}

function output(...command) {
  const stdio = ["ignore", "pipe", "inherit"];
  return execFileSync(...resolveCommand(command), { cwd: root, env, stdio, encoding: "utf8" });
}

function commandFor(runtime) {
  if (runtime === "deno") return ["deno", "run", "-A", "--v8-flags=--expose-gc", "bench/one.ts"];
  if (runtime === "bun") return ["bun", "bench/one.ts"];
  const folder = scratchFolder();
  const flags = "--ignoreConfig --noCheck --rewriteRelativeImportExtensions --module nodenext " +
    "--target es2022 --rootDir .";
  output("tsc", ...flags.split(" "), "--outDir", folder, "bench/one.ts");
  return ["node", "--expose-gc", "--max-old-space-size=4096", join(folder, "bench/one.js")];
}

const other = against === undefined ? [] : [resolve(against)];
const rows = [];
for (const runtime of runtimes) {
  const command = commandFor(runtime);
  for (const name of JSON.parse(output(...command, "", ...other))) {
    if (!name.toLowerCase().includes(only.toLowerCase())) continue;
    if (process.stderr.isTTY) console.error(`${runtime}: ${name}`);
    rows.push(
      ...JSON.parse(output(...command, name, ...other)).map((row) => ({ ...row, runtime })),
    );
  }
}
if (rows.length === 0) throw new Error(`No scenario has "${only}" in its name`);

const versions = [
  ...runtimes.map((name) => `${RUNTIMES[name]} ${output(name, "--version").match(/[\d.]+/)[0]}`),
  ...["cockatiel", "effect", "opossum", "p-retry", "p-limit", "prom-client"].map((name) =>
    `${name} ${readJson(join(root, "node_modules", name, "package.json")).version}`
  ),
];
const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, ${process.platform}`;
const results = `${table(rows, runtimes)}\n\n${versions.join(", ")}; ${machine}.`;
console.log(results);

if (write) {
  writeResults(join(root, "docs/performance.md"), results);
  writeFileSync(join(root, "docs/performance.svg"), chart(rows));
  output("deno", "fmt", "--quiet", "docs/performance.md", "docs/performance.svg");
}
