// npm run bench:http -- [cost] [download] [deno] [bun] [node] [--rounds 3] [--write]
// cost: a call of createFetch beside ky and ofetch, and an item of stream() beside a generator.
// download: 1 GB from loopback, with the runtime's fetch and through `until: "streamed"`.
// --write puts the tables in docs/performance.md.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpus } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { env, resolveCommand, root, scratchFolder } from "../../scripts/_project.mjs";
import { markdownTable, writeResults } from "../_page.mjs";
import { figure, RUNTIMES } from "../_table.mjs";

const COMMANDS = { deno: ["deno", "run", "-A"], bun: ["bun"], node: ["node"] };

const { values: { rounds, write }, positionals } = parseArgs({
  options: { rounds: { type: "string", default: "3" }, write: { type: "boolean" } },
  allowPositionals: true,
});
const PARTS = { cost, download };
const unknown = positionals.find((name) => !Object.hasOwn({ ...COMMANDS, ...PARTS }, name));
if (unknown !== undefined) {
  throw new Error(`"${unknown}" is none of cost, download, deno, bun and node`);
}
function chosen(all) {
  const named = Object.keys(all).filter((name) => positionals.includes(name));
  return named.length > 0 ? named : Object.keys(all);
}
const runtimes = chosen(COMMANDS);
if (!/^[1-9]\d*$/.test(rounds)) throw new Error(`--rounds must be 1 or more, got "${rounds}"`);
if (write && runtimes.length < 3) throw new Error("--write needs all three runtimes");

function start(command) {
  return spawn(...resolveCommand(command), { cwd: root, env, stdio: ["pipe", "pipe", "inherit"] });
}

async function outputOf(command) {
  const child = start(command);
  let output = "";
  child.stdout.on("data", (text) => output += text);
  const [code] = await once(child, "close");
  if (code !== 0) throw new Error(`${command.join(" ")} failed\n${output}`);
  return output;
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

// Node 20 runs no TypeScript.
const built = scratchFolder();
const flags = "--ignoreConfig --noCheck --rewriteRelativeImportExtensions --module nodenext " +
  "--target es2022 --rootDir .";
await outputOf(["tsc", ...flags.split(" "), "--outDir", built, "mod.ts", "http/mod.ts"]);

const names = [];
for (const runtime of runtimes) {
  names.push(`${RUNTIMES[runtime]} ${/[\d.]+/.exec(await outputOf([runtime, "--version"]))}`);
}

/** What `measure` gives for each runtime, as a table with a line for each of `rows`. */
async function tableOf(head, rows, measure) {
  const results = [];
  for (const runtime of runtimes) results.push(await measure(runtime));
  const lines = Object.entries(rows).map(([name, cell]) => [name, ...results.map(cell)]);
  return markdownTable([[head, ...names], ...lines]);
}

function cost() {
  const cases = ["generator"];
  const row =
    (format) => (name) => (cases.push(name), (times) => format(median(times[name]), times));
  const call = row((time) => `${time.toFixed(1)} µs`);
  const item = row((time, { generator }) => `${(time / median(generator)).toFixed(1)}×`);
  const measure = async (runtime) => {
    const command = [...COMMANDS[runtime], join(root, "bench/http/cost.mjs"), built];
    const times = Object.fromEntries(cases.map((name) => [name, []]));
    for (let round = 0; round < Number(rounds); round++) {
      for (const name of cases) times[name].push(Number(await outputOf([...command, name])));
    }
    return times;
  };
  return tableOf("CPU time", {
    "The mock alone": call("mock"),
    "`createFetch`": call("sentinel"),
    "ky": call("ky"),
    "ofetch": call("ofetch"),
    "`createFetch`, with a signal": call("sentinelSignal"),
    "ky, with a signal": call("kySignal"),
    "The preset and `propagate`": call("preset"),
    "The same, within a run": call("nested"),
    "An item of `stream`": item("stream"),
    "With `idleTimeout`": item("idleTimeout"),
  }, measure);
}

async function download() {
  const server = start(["node", join(root, "bench/http/server.mjs")]);
  const url = `http://127.0.0.1:${Number(await once(server.stdout, "data"))}/`;
  const cell = (way) => (runs) => {
    const speed = median(runs[way].map((run) => run.megabytesASecond));
    const growth = Math.round(Math.max(...runs[way].map((run) => run.growth)));
    return `${figure(speed)} MB/s, ${growth} MB`;
  };
  const rows = { "`fetch`": cell("native"), '`until: "streamed"`': cell("streamed") };
  return await tableOf("Speed, memory", rows, async (runtime) => {
    const command = [...COMMANDS[runtime], join(root, "bench/http/download.mjs"), built, url];
    const runs = { native: [], streamed: [] };
    for (let round = 0; round < Number(rounds); round++) {
      for (const way of round % 2 === 0 ? ["native", "streamed"] : ["streamed", "native"]) {
        runs[way].push(JSON.parse(await outputOf([...command, way])));
      }
    }
    return runs;
  }).finally(() => server.stdin.end());
}

const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, ${process.platform}`;
for (const part of chosen(PARTS)) {
  const results = `${await PARTS[part]()}\n\nRounds: ${rounds}; ${machine}.`;
  console.log(results);
  if (!write) continue;
  writeResults(join(root, "docs/performance.md"), results, `http ${part}`);
  await outputOf(["deno", "fmt", "--quiet", "docs/performance.md"]);
}
