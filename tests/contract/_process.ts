// @ts-nocheck: it is untyped, and plain `deno test` loads it.
import { execFile } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import v8 from "node:v8";
import vm from "node:vm";

/** The URL of a module beside `base`, with the extension that this runtime's copy of it has. */
export const sibling = (base, name) => new URL(`./${name}${base.slice(-3)}`, base);

/** Runs a module in a process of this runtime. `exit` is 0 only if it ended well and by itself. */
export function runScript(url, ...args) {
  const flags = "Deno" in globalThis ? ["run", "-A", "--no-check", "--quiet"] : [];
  return new Promise((resolve) => {
    execFile(
      process.execPath,
      [...flags, fileURLToPath(url), ...args],
      { timeout: 170_000 },
      (error, stdout, stderr) =>
        resolve({ exit: error ? error.signal ?? error.code : 0, stdout: stdout.trim(), stderr }),
    );
  });
}

let gc = globalThis.Bun && (() => globalThis.Bun.gc(true));

/** Collects garbage, with turns of the event loop between, in which weak references are let go. */
export async function collectGarbage() {
  if (!gc) {
    v8.setFlagsFromString("--expose-gc");
    gc = vm.runInNewContext("gc");
  }
  for (let i = 0; i < 3; i++) {
    await new Promise((resolve) => setTimeout(resolve, 0));
    gc();
  }
}

/** The bytes that are still reachable. */
export async function liveHeap() {
  await collectGarbage();
  return globalThis.Bun ? (await import("bun:jsc")).heapSize() : process.memoryUsage().heapUsed;
}
