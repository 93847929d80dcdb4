// Builds the npm package into dist/. npm runs it before packing and on an install from a git URL.

import { spawnSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { filesIn, isMain, resolveCommand, root } from "./_project.mjs";

/** Compiles every entry to ES modules with declarations. */
export function build(outDir) {
  rmSync(outDir, { recursive: true, force: true });
  const tsc = ["tsc", "--project", "tsconfig.build.json", "--outDir", outDir];
  const { status } = spawnSync(...resolveCommand(tsc), {
    cwd: root,
    stdio: ["ignore", process.stderr, process.stderr],
  });
  if (status !== 0) throw new Error("Cannot build the package: tsc failed");

  for (const file of filesIn(".", outDir).filter((file) => file.endsWith(".d.ts"))) {
    const path = join(outDir, file);
    writeFileSync(path, forConsumers(readFileSync(path, "utf8")));
  }
}

function forConsumers(declarations) {
  // tsc rewrites the extensions of imports in JavaScript only.
  const text = declarations.replace(/((?:from |import ?\(?)"\.\.?\/[^"]+)\.ts"/g, '$1.js"');
  // A consumer's `lib` may end before explicit resource management.
  return /Symbol\.(asyncD|d)ispose|Disposable\b/.test(text)
    ? `/// <reference lib="esnext.disposable" />\n${text}`
    : text;
}

if (isMain(import.meta)) build(join(root, "dist"));
