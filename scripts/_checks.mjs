// Everything that is checked of the source and the docs, apart from the suite.

import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { docProblems } from "./_doc_links.mjs";
import { derivedFields } from "./_manifest.mjs";
import {
  denoJson,
  entries,
  filesIn,
  readJson,
  readText,
  root,
  sourceFiles,
  sourcePaths,
} from "./_project.mjs";
import { assertNone, exec, step } from "./_report.mjs";

const entryFiles = entries.map(({ file }) => file);
const read = (files) => new Map(files.map((file) => [file, readText(file)]));
const typed = (...folders) =>
  folders.flatMap((folder) => filesIn(folder))
    .filter((file) => file.endsWith(".ts") && !file.startsWith("bench/std/"));
const pages = () =>
  [...readdirSync(root), ...filesIn("docs")].filter((file) => file.endsWith(".md"));

const QUICK = {
  "formatting": () => exec(["deno", "fmt", "--check"]),
  "lint": () => exec(["deno", "lint"]),
  "types": () =>
    exec(["deno", "check", ...entryFiles, ...typed("examples", "bench"), "tests/deno.ts"]),
  // Apart, since these declare other runtimes' globals.
  "users' types": () => exec(["deno", "check", ...typed("tests/types")]),
  "imports keep to the layout": checkLayout,
  "package.json agrees with deno.json": compareManifests,
  "api.txt only gains over the last release": compareWithRelease,
  "the docs point only to what is shipped": checkDocLinks,
};

const SLOW = {
  "the examples in JSDoc run": () => exec(["deno", "test", "--doc", ...sourcePaths]),
  "the examples in Markdown type-check": () => exec(["deno", "check", "--doc-only", ...pages()]),
  "the build has the API in api.txt": () => exec(["node", "scripts/api.mjs"]),
  "every public symbol is documented": () => exec(["deno", "doc", "--lint", ...entryFiles]),
  "JSR would take the package": () => exec(["deno", "publish", "--dry-run", "--allow-dirty"]),
  "examples/polite_client.ts runs": () =>
    exec(["deno", "run", "--allow-net=127.0.0.1", "examples/polite_client.ts"]),
  "these checks can fail": () => exec(["node", "--test", ...filesIn("scripts/tests")]),
};

export async function runChecks({ quick }) {
  const checks = Object.entries(quick ? QUICK : { ...QUICK, ...SLOW });
  await Promise.all(checks.map(([name, check]) => step(`check: ${name}`, check)));
}

// What needs TypeScript is imported late, since a new checkout has none until it is set up.

async function checkLayout() {
  const { layoutProblems } = await import("./_layout.mjs");
  const others = ["tests", "examples", "bench"].flatMap((folder) => filesIn(folder))
    .filter((file) => /\.(ts|mjs)$/.test(file));
  assertNone(layoutProblems(read(sourceFiles()), read(others)));
}

async function compareWithRelease() {
  const { apiProblems } = await import("./_api_gains.mjs");
  const excuses = "tools/released/safe_changes.json";
  const listings = ["tools/released/api.txt", "api.txt"].map(readText);
  const problems = apiProblems(...listings, readJson(join(root, excuses)));
  if (problems.length === 0) return;
  assertNone([...problems, `If no program can break on one, give its name and why in ${excuses}.`]);
}

function compareManifests() {
  const manifest = readJson(join(root, "package.json"));
  // As text, since the order of conditions matters.
  assertNone(
    Object.entries(derivedFields())
      .filter(([field, value]) => JSON.stringify(manifest[field]) !== JSON.stringify(value))
      .map(([field]) => `"${field}" is out of date. Run \`npm run api\`.`),
  );
}

async function checkDocLinks() {
  const onNpm = [...readJson(join(root, "package.json")).files, "README.md", "LICENSE"];
  const within = (paths, path) => paths.some((shipped) => `${path}/`.startsWith(`${shipped}/`));
  const isShipped = (path) => within(onNpm, path) && within(denoJson.publish.include, path);
  const listed = await exec(["git", "ls-files", "--cached", "--others", "--exclude-standard"]);
  const files = listed.trim().split("\n").filter((file) => existsSync(join(root, file)));
  const shippedPages = files.filter((file) => file.endsWith(".md") && isShipped(file));
  assertNone(
    docProblems(read(shippedPages), isShipped, new Set([...files, ...files.map(dirname)])),
  );
}
