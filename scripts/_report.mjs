// Runs the steps of `npm test`, several at a time, and keeps the score. A step's output is shown
// only when it fails.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { env, resolveCommand, root, scratchFolder } from "./_project.mjs";

const COMMAND_TIMEOUT = 10 * 60_000;

export const scratch = scratchFolder();
export const totals = { passed: 0, failed: 0, skipped: 0 };
export const failedSteps = [];

let files = 0;
/** A path that no other step uses. */
export const scratchFile = (name) => join(scratch, `${++files}-${name}`);

/** Runs a command and resolves to what it printed. If it fails, rejects with an error that shows this. */
export async function exec(command, { cwd = root, env: extra } = {}) {
  // A file, since a pipe would be held open by any server that a crashed test left behind.
  const log = scratchFile("output.log");
  const file = openSync(log, "w");
  const child = spawn(...resolveCommand(command), {
    cwd,
    env: { ...env, NO_COLOR: "1", ...extra },
    stdio: ["ignore", file, file],
  });
  const timer = setTimeout(() => child.kill("SIGKILL"), COMMAND_TIMEOUT);
  const [status, why] = await once(child, "exit").catch((error) => [null, error.message]);
  clearTimeout(timer);
  closeSync(file);
  const output = readFileSync(log, "utf8");
  if (status === 0) return output;
  throw new Error(`$ ${command.join(" ")}\n${output.trimEnd()}\n(${why ?? `exit code ${status}`})`);
}

// One more than there are cores, since many tests wait for a server or a real timer.
let free = Number(process.env.SENTINEL_JOBS ?? availableParallelism() + 1);
if (!Number.isInteger(free) || free < 1) {
  throw new Error(`SENTINEL_JOBS must be a whole number ≥ 1, got "${process.env.SENTINEL_JOBS}"`);
}
const waiting = [];

/**
 * Runs one step when its turn comes, and resolves to whether it passed. It counts as one test unless
 * `count` says how many it held. One that others wait for goes `first`.
 */
export async function step(name, body, { count, first = false } = {}) {
  if (free > 0) free--;
  else await new Promise((resolve) => first ? waiting.unshift(resolve) : waiting.push(resolve));
  try {
    return await score(name, body, count);
  } finally {
    if (waiting.length > 0) waiting.shift()();
    else free++;
  }
}

async function score(name, body, count) {
  const start = performance.now();
  let problem, result;
  try {
    result = await body();
  } catch (error) {
    problem = error.message;
  }
  const counts = count?.() ?? { passed: problem === undefined ? 1 : 0, failed: 0, skipped: 0 };
  if (counts.passed + counts.failed + counts.skipped === 0) problem ??= "It ran no test";
  if (problem !== undefined) counts.failed ||= 1;
  for (const key in totals) totals[key] += counts[key];

  const passed = counts.failed === 0;
  const seconds = `${((performance.now() - start) / 1000).toFixed(1)} s`;
  const details = count ? `${summary(counts)}, ${seconds}` : seconds;
  console.log(`${passed ? "ok  " : "FAIL"} ${name} (${details})`);
  const shown = problem ?? result?.note;
  if (shown !== undefined) console.log(shown.replace(/^/gm, "     "));
  if (!passed) failedSteps.push(name);
  return passed;
}

/** Fails with one line for each problem, if there is any. */
export function assertNone(problems) {
  if (problems.length > 0) throw new Error(problems.join("\n"));
}

export function summary({ passed, failed, skipped }) {
  return `${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`;
}
