// Checks the npm package as its users get it: installed outside the checkout, and loaded by their tools.

import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { commitWorkTree, install } from "./_application.mjs";
import { copyExamples } from "./_doc_examples.mjs";
import {
  denoJson,
  filesIn,
  loadersFolder,
  readJson,
  readText,
  root,
  scratchFolder,
} from "./_project.mjs";
import { exec, step } from "./_report.mjs";
import { checkSizes } from "./_sizes.mjs";
import { nodeTest, testStep } from "./_suite.mjs";

/** Each is given the tarball, an application that has it installed, and a folder for more. */
const GROUPS = {
  git: checkFromGit,
  manifest: checkManifest,
  runtimes: checkRuntimes,
  types: checkTypes,
  runners: checkRunners,
  docs: checkDocs,
  size: ({ cwd }) => check("Retry is small in a bundle", () => checkSizes(cwd)),
  esbuild: ({ cwd }) => checkHost("esbuild", cwd),
  chromium: ({ cwd }) => checkHost("chromium", cwd),
  workerd: ({ cwd }) => checkHost("workerd", cwd),
};

export const PACKAGE_GROUPS = Object.keys(GROUPS);

export async function checkPackage(groups) {
  const outside = scratchFolder(tmpdir());
  const cwd = join(outside, "packed");
  const nodeTypes = readJson(join(root, "node_modules/@types/node/package.json")).version;
  let tarball;
  const installed = await check("packs and installs", async () => {
    await exec(["npm", "pack", "--pack-destination", outside]);
    tarball = join(outside, readdirSync(outside).find((name) => name.endsWith(".tgz")));
    await install(cwd, tarball, `@types/node@${nodeTypes}`);
  });
  if (installed) await Promise.all(groups.map((group) => GROUPS[group]({ tarball, cwd, outside })));
}

const check = (name, body) => step(`package: ${name}`, body, { first: true });

/** Runs a command for each name. */
function checkEach(cwd, commands) {
  return Promise.all(
    Object.entries(commands).map(([name, command]) => check(name, () => exec(command, { cwd }))),
  );
}

function checkFromGit({ cwd, outside }) {
  const contents = (application) => {
    const folder = join(application, "node_modules", denoJson.name);
    return filesIn(".", folder).map((file) => [file, readFileSync(join(folder, file), "utf8")]);
  };
  return check("an install from a git URL is small, and gives the same files", async () => {
    const [fromGit, cache] = [join(outside, "from-git"), `--cache=${join(outside, "cache")}`];
    await install(
      fromGit,
      await commitWorkTree(join(outside, "repository")),
      cache,
      "--allow-git=root",
    );
    assert.deepEqual(contents(fromGit), contents(cwd));

    const cached = await exec(["npm", "cache", "ls", cache], { cwd: fromGit });
    const downloaded = [...cached.matchAll(/([^/]+)\/-\/.*\.tgz$/gm)].map(([, name]) => name);
    assert.deepEqual(
      [...new Set(downloaded)].filter((name) => !/^(rollup-|fsevents)/.test(name)).sort(),
      // The compiler, the bundler and prom-client, with what they need. The rest is tools/packages'.
      ["api", "bintrees", "estree", "prom-client", "rollup", "tdigest", "typescript"],
    );
  });
}

function checkManifest({ tarball, cwd }) {
  return checkEach(cwd, {
    "publint": ["publint", "run", tarball, "--strict"],
    "arethetypeswrong, in every mode": ["attw", tarball, "--no-definitely-typed"],
  });
}

// Deno is given no permission at all, but what its `require` needs.
const RUNTIMES = { node: ["node"], bun: ["bun", "--no-install"], deno: ["deno", "run"] };

function onEachRuntime(name, ...args) {
  return Object.fromEntries(
    Object.entries(RUNTIMES).map(([runtime, run]) => [`${name} on ${runtime}`, [...run, ...args]]),
  );
}

async function checkRuntimes({ tarball, cwd, outside }) {
  const requiresModules = process.features.require_module === true;
  const older = requiresModules ? ["--no-experimental-require-module"] : [];
  await checkEach(cwd, {
    ...onEachRuntime("every entry runs", "every_entry.mjs"),
    "require gives the ES modules on bun": [...RUNTIMES.bun, "require.cjs", "1"],
    "require gives the ES modules on deno": [...RUNTIMES.deno, "-R", "require.cjs", "1"],
    ...requiresModules && { "require gives the ES modules on node": ["node", "require.cjs", "1"] },
    "require gives CommonJS on an older node": ["node", ...older, "require.cjs", "2"],
  });

  const alone = join(outside, "alone");
  if (!await check("installs without its peer", () => install(alone, tarball, "--omit=peer"))) {
    return;
  }
  await checkEach(
    alone,
    onEachRuntime("only the root needs prom-client", "without_prom_client.mjs"),
  );
}

const STRICT = [
  ...["--strict", "--exactOptionalPropertyTypes", "--noUncheckedIndexedAccess", "--noEmit"],
  // Our declarations are checked, and only the compiler's own are not.
  ...["--skipLibCheck", "false", "--skipDefaultLibCheck", "--target", "es2020"],
];

/** For each way to resolve, the options and the files. */
const RESOLUTIONS = {
  node10: ["--module", "commonjs", "--moduleResolution", "node10", "consumer.ts"],
  node16: ["--module", "node16", "consumer.cts", "consumer.mts", "imported.mts"],
  bundler: ["--module", "esnext", "--moduleResolution", "bundler", "consumer.ts"],
};

function checkTypes({ cwd: application }) {
  const cwd = join(application, "types");
  writeFileSync(join(cwd, "package.json"), "{}");
  for (const copy of ["consumer.cts", "consumer.mts"]) {
    cpSync(join(cwd, "consumer.ts"), join(cwd, copy));
  }
  // Without `--typeRoots`, older compilers would take Node's types unasked.
  const web = ["--lib", "es2020,dom", "--typeRoots", "none"];
  const node = (lib) => ["--lib", lib, "--types", "node", "disposing.ts"];
  const compile = (compiler, resolution, ...rest) => [
    compiler,
    ...STRICT,
    ...RESOLUTIONS[resolution],
    ...rest,
  ];
  return checkEach(cwd, {
    "TypeScript 5.0, node10": compile("tsc-oldest", "node10", ...web),
    "TypeScript 5.0, node16": compile("tsc-oldest", "node16", ...web),
    "TypeScript 5.0, bundler": compile("tsc-oldest", "bundler", ...web),
    // The last version that has node10.
    "TypeScript 6, node10": compile("tsc", "node10", "--ignoreDeprecations", "6.0", ...web),
    "the newest TypeScript, node16": compile("tsc-newest", "node16", ...node("es2020")),
    "the newest TypeScript, bundler": compile("tsc-newest", "bundler", ...web, "disposing.ts"),
    "the newest TypeScript, every lib": compile("tsc-newest", "node16", ...node("esnext,dom")),
    "Deno sees the types": ["deno", "check", "consumer.mts", "disposing.ts", "--sloppy-imports"],
  });
}

function checkRunners({ cwd }) {
  symlinkSync(
    join(loadersFolder, "node_modules/vitest"),
    join(cwd, "node_modules/vitest"),
    "junction",
  );
  const recipes = { Jest: "jest.test.js", Vitest: "vitest.test.mjs", "node:test": "node.mjs" };
  for (const [heading, name] of Object.entries(recipes)) {
    const block = new RegExp(`^### ${heading}\n.*?^\`\`\`js.*?\n(.*?)^\`\`\``, "ms");
    writeFileSync(
      join(cwd, `runners/recipe.${name}`),
      block.exec(readText("docs/guide/testing.md"))[1],
    );
  }
  return checkEach(cwd, {
    "node:test, as in the docs": ["node", "runners/recipe.node.mjs"],
    "Jest 29, as it comes": ["jest29", "--runInBand", "jest.test"],
    "Jest 30, as it comes": ["jest30", "--runInBand", "jest.test"],
    "Vitest, as it comes": ["vitest", "run", "vitest.test"],
  });
}

function checkDocs({ cwd }) {
  copyExamples(cwd);
  const tests = filesIn("docs", join(root, "tools/consumer")).filter((file) =>
    file.endsWith("_test.mjs")
  );
  return Promise.all(
    tests.map((file) =>
      testStep(`package: ${file}`, (junit) => nodeTest(file, junit), { cwd, first: true })
    ),
  );
}

function checkHost(host, cwd) {
  const command = (junit) => nodeTest(`hosts/${host}_test.mjs`, junit);
  const env = { SENTINEL_LOADERS: loadersFolder };
  return testStep(`package: ${host}`, command, { cwd, env, first: true });
}
