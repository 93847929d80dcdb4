// Runs the steps of `npm test` and keeps the score. A step's output is shown only when it fails.

import { spawnSync } from "node:child_process";
import { closeSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { env, resolveCommand, root, scratchFolder } from "./_project.mjs";

const COMMAND_TIMEOUT = 10 * 60_000;

export const scratch = scratchFolder();
export const totals = { passed: 0, failed: 0, skipped: 0 };
export const failedSteps = [];

/** Runs a command and returns what it printed. If it fails, throws an error that shows this. */
export function exec(command, { cwd = root } = {}) {
  // A file, since a pipe would be held open by any server that a crashed test left behind.
  const log = join(scratch, "output.log");
  const file = openSync(log, "w");
  const { status, signal, error } = spawnSync(...resolveCommand(command), {
    cwd,
    env: { ...env, NO_COLOR: "1" },
    stdio: ["ignore", file, file],
    timeout: COMMAND_TIMEOUT,
    killSignal: "SIGKILL",
  });
  closeSync(file);
  const output = readFileSync(log, "utf8");
  if (status === 0) return output;
  const ending = error?.message ?? signal ?? `exit code ${status}`;
  throw new Error(`$ ${command.join(" ")}\n${output.trimEnd()}\n(${ending})`);
}

/**
 * Runs one step, and returns whether it passed. It counts as one test unless `count` says how many
 * it held.
 */
export function step(name, body, count) {
  const start = performance.now();
  let problem;
  try {
    body();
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
  if (problem !== undefined) console.log(problem.replace(/^/gm, "     "));
  if (!passed) failedSteps.push(name);
  return passed;
}

export function summary({ passed, failed, skipped }) {
  return `${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`;
}
