// What the scripts know of the checkout: its paths, its entries and its programs.

import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join, relative } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));
export const runtimesFolder = join(root, "tools/runtimes");
export const loadersFolder = join(root, "tools/loaders");

export const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
/** A file of the checkout, with the same line ends everywhere. */
export const readText = (file) => readFileSync(join(root, file), "utf8").replaceAll("\r\n", "\n");
export const denoJson = readJson(join(root, "deno.json"));

/** Each entry as users import it, with its source file. All but two are `portable`: they need no Node. */
export const entries = Object.entries(denoJson.exports).map(([path, file]) => ({
  specifier: denoJson.name + path.slice(1),
  path,
  file: file.slice(2),
  stem: file.slice(2, -3),
  portable: path !== "." && path !== "./redis",
}));

/** The library: the root entry and the folders that are published. */
export const sourcePaths = denoJson.publish.include
  .filter((path) => !/^(docs|examples.*|LICENSE|.*\.md)$/.test(path));
export const sourceFiles = () =>
  sourcePaths.flatMap((path) => path.endsWith(".ts") ? path : filesIn(path));

const installed = join(runtimesFolder, "node_modules");
const loader = (path) => [process.execPath, join(loadersFolder, "node_modules", path)];
const programs = {
  node: [process.execPath],
  deno: [join(installed, "deno", process.platform === "win32" ? "deno.exe" : "deno")],
  bun: [join(installed, "bun/bin/bun.exe")],
  npm: process.env.npm_execpath?.endsWith("npm-cli.js")
    ? [process.execPath, process.env.npm_execpath]
    : ["npm"],
  tsc: [process.execPath, join(root, "node_modules/typescript/bin/tsc")],
  "tsc-oldest": loader("typescript5/bin/tsc"),
  "tsc-newest": loader("typescript/bin/tsc"),
  jest29: loader("jest29/bin/jest.js"),
  jest30: loader("jest/bin/jest.js"),
  vitest: loader("vitest/vitest.mjs"),
  attw: loader(".bin/attw"),
  publint: loader(".bin/publint"),
};

/** A command as `spawn` takes it, with the project's own copy of the program where there is one. */
export function resolveCommand([name, ...args]) {
  const [program, ...first] = programs[name] ?? [name];
  return [program, [...first, ...args]];
}

/** The environment of every child process, in which `deno` and `bun` are the pinned ones. */
export const env = {
  ...process.env,
  PATH: [join(installed, ".bin"), join(root, "node_modules/.bin"), process.env.PATH]
    .join(delimiter),
  DENO_NO_UPDATE_CHECK: "1",
};

/** Loads a package that is installed in one of the folders under tools/. */
export const requireFrom = (folder, name) => createRequire(join(folder, "package.json"))(name);

/** The files under a folder, as sorted paths from `base`. */
export function filesIn(folder, base = root) {
  return readdirSync(join(base, folder), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(base, join(entry.parentPath ?? entry.path, entry.name)))
    .map((path) => path.replaceAll("\\", "/"))
    .sort();
}

/** A new folder that is removed when the process exits. */
export function scratchFolder(parent = join(root, ".build")) {
  mkdirSync(parent, { recursive: true });
  const folder = mkdtempSync(join(parent, "sentinel-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Whether the module is the script that Node was started with. */
export const isMain = (meta) => process.argv[1] === fileURLToPath(meta.url);
