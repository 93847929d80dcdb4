// Builds the npm package into dist/. npm runs it before packing and on an install from a git URL.
//
//   dist/       the ES modules. An entry's declarations only pass on those of cjs/
//   dist/cjs/   the same code as CommonJS, and the declarations
//
// With one set of declarations, a class is the same type whether it was imported or required.

import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import process from "node:process";
import ts from "typescript";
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

export function build(outDir) {
  compile(outDir);
  const write = (file, text) => {
    mkdirSync(dirname(join(outDir, file)), { recursive: true });
    writeFileSync(join(outDir, file), text);
  };
  for (const file of filesIn(".", outDir).filter((file) => file.endsWith(".js"))) {
    write(`cjs/${file}`, asCommonJs(readFileSync(join(outDir, file), "utf8")));
  }
  write("cjs/package.json", `${JSON.stringify({ type: "commonjs", sideEffects: false })}\n`);
  for (const { stem } of entries) {
    const declarations = posix.relative(posix.dirname(stem), `cjs/${stem}.js`);
    write(`${stem}.d.ts`, `export * from "./${declarations}";\n`.replace("./../", "../"));
  }
}

function asCommonJs(code) {
  const compilerOptions = { module: "commonjs", target: "es2022", removeComments: true };
  return ts.transpileModule(code, { compilerOptions }).outputText;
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

if (isMain(import.meta)) build(join(root, "dist"));
