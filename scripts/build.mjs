// Builds the npm package into dist/. npm runs it before packing and on an install from a git URL.
//
//   dist/           an ES module for each source file, of which a bundler keeps only what is used
//   dist/bundled/   the same in a few chunks that the entries share, which a runtime loads faster
//   dist/cjs/       those chunks as CommonJS, and the declarations, which dist/ only passes on
//
// With one set of declarations, a class is the same type whether it was imported or required.

import { spawnSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, posix } from "node:path";
import process from "node:process";
import { entries, filesIn, isMain, resolveCommand, root } from "./_project.mjs";

/** Compiles every entry to ES modules and declarations. */
export function compile(outDir) {
  rmSync(outDir, { recursive: true, force: true });
  const folders = ["--outDir", outDir, "--declarationDir", join(outDir, "cjs")];
  const tsc = ["tsc", "--project", "tsconfig.build.json", ...folders];
  const { status } = spawnSync(...resolveCommand(tsc), {
    cwd: root,
    stdio: ["ignore", process.stderr, process.stderr],
  });
  if (status !== 0) throw new Error("Cannot build the package: tsc failed");

  for (const file of filesIn(".", outDir).filter((file) => file.endsWith(".d.ts"))) {
    const path = join(outDir, file);
    writeFileSync(path, forOlderCompilers(readFileSync(path, "utf8")));
  }
}

export async function build(outDir) {
  compile(outDir);
  await bundle(outDir);
  const manifest = { type: "commonjs", sideEffects: false };
  writeFileSync(join(outDir, "cjs/package.json"), `${JSON.stringify(manifest)}\n`);
  for (const { stem } of entries) {
    const declarations = posix.relative(posix.dirname(stem), `cjs/${stem}.js`);
    const text = `export * from "./${declarations}";\n`.replace("./../", "../");
    writeFileSync(join(outDir, `${stem}.d.ts`), text);
  }
}

// Rollup leaves classes and functions as they are written, so their names hold in a stack.
async function bundle(outDir) {
  const { rollup } = await import("rollup");
  const modules = await rollup({
    input: Object.fromEntries(entries.map(({ stem }) => [stem, join(outDir, `${stem}.js`)])),
    external: ["prom-client"],
    treeshake: { moduleSideEffects: false },
  });
  const output = { chunkFileNames: "chunks/[name].js", minifyInternalExports: false };
  await modules.write({ ...output, dir: join(outDir, "bundled"), format: "es" });
  await modules.write({ ...output, dir: join(outDir, "cjs"), format: "cjs", esModule: true });
}

// TypeScript has these from 5.2 on, and only where `lib` asks for them. They merge with its own.
const DISPOSAL = `declare global {
    interface SymbolConstructor {
        readonly dispose: unique symbol;
        readonly asyncDispose: unique symbol;
    }
    interface Disposable {
        [Symbol.dispose](): void;
    }
    interface AsyncDisposable {
        [Symbol.asyncDispose](): PromiseLike<void>;
    }
}`;

/** What a declaration file may use that TypeScript 5.0 with `lib` es2020 lacks, and its stand-in. */
const STAND_INS = [
  { used: /\bAggregateError\b/, before: '/// <reference lib="es2021.promise" />' },
  { used: /extends \w*Error\b|\bErrorOptions\b/, before: '/// <reference lib="es2022.error" />' },
  { used: /\bWeakRef</, before: '/// <reference lib="es2021.weakref" />' },
  { used: /Symbol\.(asyncD|d)ispose|Disposable\b/, after: DISPOSAL },
  {
    used: /\bNoInfer</,
    after: "type NoInfer<T> = [T][T extends unknown ? 0 : never];\nexport {};",
  },
];

function forOlderCompilers(declarations) {
  // tsc rewrites the extensions of imports in JavaScript only.
  const text = declarations.replace(/((?:from |import ?\(?)"\.\.?\/[^"]+)\.ts"/g, '$1.js"');
  const code = text.replace(/\/\*\*.*?\*\//gs, "");
  const needed = STAND_INS.filter(({ used }) => used.test(code));
  const lines = (side) => needed.flatMap((standIn) => standIn[side] ?? []);
  return [...lines("before"), text.trimEnd(), ...lines("after"), ""].join("\n");
}

if (isMain(import.meta)) await build(join(root, "dist"));
