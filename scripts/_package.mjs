// Checks the npm package as its users get it: installed outside the checkout, with its peer.

import { cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import { readJson, root, scratchFolder } from "./_project.mjs";
import { exec, step } from "./_report.mjs";

const fixtures = join(root, "tools/consumer");

// Deno is given no permission at all.
const runtimes = { node: ["node"], bun: ["bun", "--no-install"], deno: ["deno", "run"] };

const strict = [
  ...["--strict", "--exactOptionalPropertyTypes", "--noUncheckedIndexedAccess"],
  ...["--skipLibCheck", "false", "--target", "es2022", "--noEmit"],
];
const compilers = {
  "for Node, without the DOM": ["--module", "nodenext", "--lib", "es2022", "--types", "node"],
  "for Node, with the DOM": ["--module", "nodenext", "--lib", "es2022,dom", "--types", "node"],
  "for a bundler, without Node's types": ["--module", "preserve", "--lib", "es2022,dom"],
};

export async function checkPackage() {
  const outside = scratchFolder(tmpdir());
  await Promise.all([checkPacked(outside), checkFromGit(outside)]);
}

async function checkFromGit(outside) {
  const cwd = join(outside, "from-git");
  await check("installs from a git URL, and every entry runs", async () => {
    await install(cwd, await commitWorkTree(outside));
    await exec(["node", "every_entry.mjs"], { cwd });
  });
}

async function checkPacked(outside) {
  if (!await check("packs", () => exec(["npm", "pack", "--pack-destination", outside]))) return;
  const tarball = join(outside, readdirSync(outside).find((name) => name.endsWith(".tgz")));
  await check("publint", () => exec(["publint", "run", tarball, "--strict"]));
  await check("arethetypeswrong", () => exec(["attw", tarball, "--profile", "esm-only"]));

  const cwd = join(outside, "packed");
  const nodeTypes = readJson(join(root, "node_modules/@types/node/package.json")).version;
  if (!await check("installs", () => install(cwd, tarball, `@types/node@${nodeTypes}`))) return;
  await runEverywhere("every entry runs", "every_entry.mjs", cwd);
  for (const [name, flags] of Object.entries(compilers)) {
    const tsc = ["tsc", ...strict, ...flags, "consumer.ts"];
    await check(`a strict consumer compiles ${name}`, () => exec(tsc, { cwd }));
  }
  await check("Deno sees the types", () => exec(["deno", "check", "consumer.ts"], { cwd }));

  rmSync(join(cwd, "node_modules/prom-client"), { recursive: true, force: true });
  await runEverywhere("only the root entry needs prom-client", "without_prom_client.mjs", cwd);
}

const check = (name, body) => step(`package: ${name}`, body, { first: true });

async function runEverywhere(name, script, cwd) {
  for (const [runtime, command] of Object.entries(runtimes)) {
    await check(`${name} on ${runtime}`, () => exec([...command, script], { cwd }));
  }
}

/** Makes an application in `cwd` that depends on the packages. */
function install(cwd, ...packages) {
  mkdirSync(cwd);
  cpSync(fixtures, cwd, { recursive: true });
  writeFileSync(join(cwd, "package.json"), JSON.stringify({ private: true, type: "module" }));
  return exec(["npm", "install", "--prefer-offline", "--no-audit", ...packages], { cwd });
}

/** The git URL of a copy of the work tree, so that changes are checked before they are committed. */
async function commitWorkTree(outside) {
  const cwd = join(outside, "repository");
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
