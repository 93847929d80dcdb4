// @ts-nocheck: it is untyped, and plain `deno test` loads it.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { extname } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const main = fileURLToPath(
  new URL(`../../examples/demo/main${extname(import.meta.url)}`, import.meta.url),
);

/** Starts the demo on this runtime; on Deno as `npm start` does, with the task's permissions. */
export function startDemo(...args) {
  const command = "Deno" in globalThis ? ["run", "--allow-net=127.0.0.1", main] : [main];
  const child = spawn(process.execPath, [...command, ...args], { timeout: 110_000 });
  const demo = { child, output: "", closed: once(child, "close") };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => demo.output += chunk);
  }
  return demo;
}

/** What the demo prints, once it has ended well. */
export async function runDemo(...args) {
  const demo = startDemo(...args);
  const [code] = await demo.closed;
  assert.equal(code, 0, demo.output);
  return demo.output;
}
