// npm run bench:request -- [--only TEXT] [--processes N] [--write]
// The CPU time that a guard adds to a trivial request. --write puts the table in docs/performance.md.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { cpus } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { parseArgs } from "node:util";
import { env, readJson, resolveCommand, root, scratchFolder } from "../../scripts/_project.mjs";
import { build } from "../../scripts/build.mjs";
import { markdownTable, writeResults } from "../_page.mjs";

const CONNECTIONS = 32;
const WARM_UP = 20_000;
const ROUNDS = 5;
const REQUESTS = 3_000;

const DENO = ["deno", "run", "-A"];
const ROWS = [
  { name: "node:http", runtime: ["node"], server: "http" },
  { name: "Express", runtime: ["node"], server: "express", peer: "express-rate-limit" },
  { name: "Fastify", runtime: ["node"], server: "fastify", peer: "under-pressure" },
  { name: "Deno.serve", runtime: DENO, server: "fetch" },
  { name: "Bun.serve", runtime: ["bun"], server: "fetch" },
  { name: "Hono on Bun", runtime: ["bun"], server: "hono" },
];

const { values: { only = "", processes = "3", write } } = parseArgs({
  options: { only: { type: "string" }, processes: { type: "string" }, write: { type: "boolean" } },
});
if (write && only) throw new Error("--write needs the whole run");

const built = scratchFolder();
await build(built);

function start(command) {
  const stdio = ["pipe", "pipe", "inherit"];
  const child = spawn(...resolveCommand(command), { cwd: root, env, stdio });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const readLine = async () => {
    const { done, value } = await lines.next();
    if (done) throw new Error(`${command.join(" ")} has ended`);
    return value;
  };
  return { child, readLine };
}

/** Every server gets the headers that `propagate` sends, so that all parse the same bytes. */
const REQUEST = "GET / HTTP/1.1\r\nHost: localhost\r\n" +
  "x-timeout-ms: 9950\r\npriority: u=3, rank=123456\r\n\r\n";

/** Sends `count` requests, each as soon as its connection is free. Returns how many were refused. */
async function send(port, count) {
  let refused = 0;
  await Promise.all(Array.from({ length: CONNECTIONS }, () => {
    const socket = connect({ host: "127.0.0.1", port, noDelay: true }).setEncoding("latin1");
    const next = () => count-- > 0 ? socket.write(REQUEST) : socket.destroy();
    socket.on("data", (text) => {
      if (!text.startsWith("HTTP/1.1 ")) return;
      if (!text.startsWith("HTTP/1.1 200")) refused++;
      next();
    });
    next();
    return once(socket, "close");
  }));
  return refused;
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The µs for a request under each guard. They take turns, so that the machine's moods hit all alike. */
async function measure({ runtime, server }, guards) {
  const file = join(root, "bench/server/cost_target.mjs");
  const targets = guards.map((guard) => ({
    ...start([...runtime, file, built, server, guard]),
    costs: [],
  }));
  try {
    for (const target of targets) {
      await send(target.port = Number(await target.readLine()), WARM_UP);
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const { child, readLine, port, costs } of targets) {
        const cpuTime = async () => (child.stdin.write("\n"), Number(await readLine()));
        const before = await cpuTime();
        const refused = await send(port, REQUESTS);
        if (refused > REQUESTS / 100) {
          console.error(`${server} refused ${refused}: the machine is busy`);
        }
        costs.push((await cpuTime() - before) / REQUESTS);
      }
    }
    return targets.map(({ costs }) => median(costs));
  } finally {
    for (const { child } of targets) child.kill("SIGKILL");
  }
}

const lines = [["Server", "Bare", "Sentinel", "With the preset and `trust`", "A peer"]];
for (const row of ROWS.filter(({ name }) => name.toLowerCase().includes(only.toLowerCase()))) {
  const runs = [];
  for (let i = 0; i < Number(processes); i++) {
    runs.push(await measure(row, ["none", "default", "preset", ...row.peer ? [row.peer] : []]));
  }
  const ratio = (i) => `${median(runs.map((costs) => costs[i] / costs[0])).toFixed(2)}×`;
  const bare = `${median(runs.map(([bare]) => bare)).toFixed(0)} µs`;
  lines.push([row.name, bare, ratio(1), ratio(2), row.peer ? `${row.peer}: ${ratio(3)}` : ""]);
  if (!write) console.error(row.name, runs.map((costs) => costs.map(Math.round).join(" / ")));
}
if (lines.length === 1) throw new Error(`No row has "${only}" in its name`);

const versions = [];
for (const name of ["Deno", "Bun", "Node"]) {
  const text = await start([name.toLowerCase(), "--version"]).readLine();
  versions.push(`${name} ${text.match(/[\d.]+/)[0]}`);
}
for (const name of ["express-rate-limit", "@fastify/under-pressure"]) {
  versions.push(`${name} ${readJson(join(root, "node_modules", name, "package.json")).version}`);
}
const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, ${process.platform}`;
const results = `${markdownTable(lines)}\n\n${versions.join(", ")}; ${machine}.`;
console.log(results);

if (write) {
  writeResults(join(root, "docs/performance.md"), results, "requests");
  await once(start(["deno", "fmt", "--quiet", "docs/performance.md"]).child, "exit");
}
