// `npm run mutate -- SOURCE [TESTS]`: Stryker breaks a folder or file in small ways, and lists the
// mutants that the tests miss. By default the tests are those that mirror the source.

import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { root } from "./_project.mjs";
import { setUpTools } from "./_setup.mjs";

const [source, ...given] = process.argv.slice(2);
if (source === undefined || !existsSync(source)) {
  console.error("Usage: npm run mutate -- SOURCE [TESTS]..., such as retry/hedge");
  process.exit(2);
}
const tests = given.length > 0 ? given : [`tests/${source.replace(/\.ts$/, "_test.ts")}`];
const folder = join(root, "tools/mutation");
setUpTools(folder, "Stryker");
const { Stryker } = await import("../tools/mutation/stryker.mjs");

await new Stryker({
  mutate: [statSync(source).isDirectory() ? join(source, "**/*.ts") : source],
  commandRunner: { command: `bun test --bail ${tests.map((path) => `./${path}`).join(" ")}` },
  reporters: ["clear-text", "progress"],
  clearTextReporter: { logTests: false, reportTests: false },
  tempDirName: ".build/mutation",
  ignorePatterns: ["dist", ".build"],
}).runMutationTest();
