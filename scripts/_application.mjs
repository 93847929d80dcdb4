// An application outside the checkout that has the package installed, with tools/consumer as its code.

import { cpSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import { entries, root } from "./_project.mjs";
import { exec } from "./_report.mjs";

/** Makes an application in `cwd`. The arguments are those of `npm install`. */
export async function install(cwd, ...args) {
  mkdirSync(cwd);
  cpSync(join(root, "tools/consumer"), cwd, { recursive: true });
  // These follow deno.json, so that a new entry is tried everywhere.
  const generated = {
    "package.json": JSON.stringify({ private: true, type: "module" }),
    "entries.json": JSON.stringify(entries.map(({ specifier }) => specifier)),
    "entries.mjs": namespaces(entries),
    "portable.mjs": namespaces(entries.filter(({ portable }) => portable)),
    "types/entries.ts": namespaces(entries),
  };
  for (const [file, text] of Object.entries(generated)) writeFileSync(join(cwd, file), text);
  await exec(["npm", "install", "--prefer-offline", "--no-audit", ...args], { cwd });
}

function namespaces(entries) {
  return entries.map(({ path, specifier }) =>
    `export * as ${path.slice(2) || "root"} from "${specifier}";\n`
  ).join("");
}

/** The git URL of a copy of the work tree, so that changes are checked before they are committed. */
export async function commitWorkTree(cwd) {
  const leftOut = new Set([".git", ".build", "dist", "node_modules"]);
  for (const name of readdirSync(root).filter((name) => !leftOut.has(name))) {
    const filter = (path) => basename(path) !== "node_modules";
    cpSync(join(root, name), join(cwd, name), { recursive: true, filter });
  }
  const settings = ["user.name=test", "user.email=test@example.invalid", "commit.gpgSign=false"];
  const git = (...args) =>
    exec(["git", ...settings.flatMap((setting) => ["-c", setting]), ...args], { cwd });
  await git("init");
  await git("add", ".");
  await git("commit", "--message", "Copy the work tree");
  return `git+${pathToFileURL(cwd)}`;
}
