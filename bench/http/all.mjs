// npm run bench:http -- [deno] [bun] [node] [--rounds 5] [--write]
// Downloads 1 GB from loopback with the runtime's fetch and through `until: "streamed"`. --write puts
// the table in docs/reference/http.md.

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
  options: { rounds: { type: "string", default: "5" }, write: { type: "boolean" } },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !Object.hasOwn(COMMANDS, name));
if (unknown !== undefined) throw new Error(`"${unknown}" is none of deno, bun and node`);
if (!/^[1-9]\d*$/.test(rounds)) throw new Error(`--rounds must be 1 or more, got "${rounds}"`);
if (write && positionals.length > 0) throw new Error("--write needs the whole run");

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
await outputOf(["tsc", ...flags.split(" "), "--outDir", built, "http/mod.ts"]);

const server = start(["node", join(root, "bench/http/server.mjs")]);
const url = `http://127.0.0.1:${Number(await once(server.stdout, "data"))}/`;

async function measure(runtime) {
  const command = [...COMMANDS[runtime], join(root, "bench/http/download.mjs"), built, url];
  const runs = { native: [], streamed: [] };
  for (let round = 0; round < Number(rounds); round++) {
    for (const way of round % 2 === 0 ? ["native", "streamed"] : ["streamed", "native"]) {
      runs[way].push(JSON.parse(await outputOf([...command, way])));
    }
  }
  const speed = (way) => median(runs[way].map((run) => run.megabytesASecond));
  const growth = (way) => Math.round(Math.max(...runs[way].map((run) => run.growth)));
  const [version] = /[\d.]+/.exec(await outputOf([runtime, "--version"]));
  return [
    `${RUNTIMES[runtime]} ${version}`,
    `${figure(speed("native"))} MB/s`,
    `${figure(speed("streamed"))} MB/s`,
    `${Math.round(100 * speed("streamed") / speed("native"))}%`,
    `${growth("native")} MB`,
    `${growth("streamed")} MB`,
  ];
}

const lines = [["Runtime", "Native", "Streamed", "Ratio", "Memory, native", "Memory, streamed"]];
try {
  for (const runtime of positionals.length > 0 ? positionals : Object.keys(COMMANDS)) {
    lines.push(await measure(runtime));
  }
} finally {
  server.stdin.end();
}
const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, ${process.platform}`;
const results = `${markdownTable(lines)}\n\nRounds: ${rounds}; ${machine}.`;
console.log(results);

if (write) {
  writeResults(join(root, "docs/reference/http.md"), results);
  await outputOf(["deno", "fmt", "--quiet", "docs/reference/http.md"]);
}
