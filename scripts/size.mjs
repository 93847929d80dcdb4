// Prints what the package adds to a bundle. With --write, puts the figures in docs/reference/runtimes.md.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { loadersFolder, readText, root } from "./_project.mjs";
import { setUpTools } from "./_setup.mjs";
import { measureSizes } from "./_sizes.mjs";
import { build } from "./build.mjs";

const PAGE = "docs/reference/runtimes.md";

setUpTools(loadersFolder, "esbuild");
await build(join(root, "dist"));

let page = readText(PAGE);
for (const [name, bytes] of Object.entries(await measureSizes(root))) {
  console.log(`${name.padEnd(16)} ${bytes} bytes`);
  const row = new RegExp(`^(\\| \`?${name}\\b[^|]*\\| )([\\d.]+ kB *)\\|`, "im");
  if (!row.test(page)) throw new Error(`${PAGE} has no row for ${name}`);
  const size = `${(bytes / 1000).toFixed(1)} kB`;
  page = page.replace(row, (_, label, old) => `${label}${size.padEnd(old.length)}|`);
}
if (process.argv.includes("--write")) writeFileSync(join(root, PAGE), page);
