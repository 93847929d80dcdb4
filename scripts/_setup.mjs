import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { readJson, resolveCommand, root, runtimesFolder } from "./_project.mjs";

/** Installs the dev dependencies, Deno and Bun, unless they are there at their locked versions. */
export function setUp() {
  // No dependency has an install script, and our own `prepare` would only build dist/.
  if (!matchesLock(root)) {
    const everything = ["--workspaces", "--include-workspace-root"];
    install(root, "the dev dependencies", mend(root), "--ignore-scripts", ...everything);
  }
  if (!matchesLock(runtimesFolder) || !starts("deno") || !starts("bun")) {
    install(runtimesFolder, "Deno and Bun", ["ci"], "--ignore-scripts=false");
  }
}

/** Installs a folder of tools that only one command needs. Their binaries come as packages. */
export function setUpTools(folder, what) {
  if (!matchesLock(folder)) install(folder, what, mend(folder), "--ignore-scripts");
}

function matchesLock(folder) {
  const { packages } = readJson(join(folder, "package-lock.json"));
  return Object.entries(packages).every(([path, { version, optional, link }]) => {
    if (link || !path.includes("node_modules/")) return true;
    const manifest = join(folder, path, "package.json");
    return existsSync(manifest) ? readJson(manifest).version === version : optional === true;
  });
}

function starts(runtime) {
  return spawnSync(...resolveCommand([runtime, "--version"])).status === 0;
}

/** `npm ci` would start afresh for one new package. This adds what is missing, at the locked version. */
const mend = (cwd) => existsSync(join(cwd, "node_modules")) ? ["install", "--no-save"] : ["ci"];

function install(cwd, what, command, ...own) {
  console.error(`Installing ${what} from npm`);
  // Some peers in the benchmarks ask for Node 22 and run on 20, so their warnings are left out.
  const flags = ["--include=dev", "--include=optional", "--no-audit", "--loglevel=error", ...own];
  const { status } = spawnSync(...resolveCommand(["npm", ...command, ...flags]), {
    cwd,
    stdio: ["ignore", process.stderr, process.stderr],
  });
  if (status !== 0) {
    console.error(`Cannot install ${what}: "npm ${command[0]}" failed in ${cwd}`);
    process.exit(1);
  }
}
