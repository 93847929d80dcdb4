// npm run bench:package [-- --write]
// How long the npm build takes to import, and what it adds to a bundle. --write puts that in the docs.

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { denoJson, loadersFolder, resolveCommand, root } from "../scripts/_project.mjs";
import { setUpTools } from "../scripts/_setup.mjs";
import { measureSizes } from "../scripts/_sizes.mjs";
import { build } from "../scripts/build.mjs";
import { markdownTable, writeResults } from "./_page.mjs";

const ROUNDS = 15;
const IMPORTS = ["./http", "./server", "./observer", "ky", "ofetch"];

function importTime(name) {
  const specifier = name.replace(/^\./, denoJson.name);
  const code = `const start = performance.now(); await import("${specifier}");
    process.stdout.write(String(performance.now() - start));`;
  const command = resolveCommand(["node", "--input-type=module", "--eval", code]);
  return Number(execFileSync(...command, { cwd: root }));
}

setUpTools(loadersFolder, "esbuild");
await build(join(root, "dist"));

const rounds = Array.from({ length: ROUNDS }, () => IMPORTS.map(importTime));
const median = (i) => rounds.map((round) => round[i]).sort((a, b) => a - b)[ROUNDS >> 1];
const sizes = Object.entries(await measureSizes(root));
const results = [
  markdownTable([
    [`Import on Node ${process.versions.node}`, ...IMPORTS.map((name) => `\`${name}\``)],
    ["ms", ...IMPORTS.map((_, i) => median(i).toFixed(0))],
  ]),
  markdownTable([
    ["Bundled alone", "Gzipped"],
    ...sizes.map(([name, bytes]) => [
      name === "everything" ? "All that runs in a browser" : `\`${name}\``,
      `${(bytes / 1_000).toFixed(1)} kB`,
    ]),
  ]),
].join("\n\n");
console.log(results);

if (process.argv.includes("--write")) {
  writeResults(join(root, "docs/performance.md"), results, "package");
}
