// Everything that is checked of the source and the docs, apart from the suite.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { denoJson, entries, filesIn, readJson, root } from "./_project.mjs";
import { exec, step } from "./_report.mjs";

export function runChecks() {
  const entryFiles = entries.map(({ file }) => file);
  const source = denoJson.publish.include.filter((path) => !/^(docs|LICENSE|.*\.md)$/.test(path));
  const typed = () =>
    ["examples", "bench", "tests/types"].flatMap((folder) => filesIn(folder))
      .filter((file) => file.endsWith(".ts") && !file.startsWith("bench/std/"));
  const pages = () =>
    [...readdirSync(root), ...filesIn("docs")].filter((file) => file.endsWith(".md"));

  const checks = {
    "formatting": () => exec(["deno", "fmt", "--check"]),
    "lint": () => exec(["deno", "lint"]),
    "types": () => exec(["deno", "check", ...entryFiles, ...typed()]),
    "every public symbol is documented": () => exec(["deno", "doc", "--lint", ...entryFiles]),
    "JSR would take the package": () => exec(["deno", "publish", "--dry-run", "--allow-dirty"]),
    "package.json agrees with deno.json": compareManifests,
    "the examples in JSDoc run": () => exec(["deno", "test", "--doc", ...source]),
    "the examples in Markdown type-check": () => exec(["deno", "check", "--doc-only", ...pages()]),
    "examples/polite_client.ts runs": () =>
      exec(["deno", "run", "--allow-net=127.0.0.1", "examples/polite_client.ts"]),
    "the build has the API in api.txt": () => exec(["node", "scripts/api.mjs"]),
  };
  for (const [name, check] of Object.entries(checks)) step(`check: ${name}`, check);
}

function compareManifests() {
  const { name, version, license, exports } = readJson(join(root, "package.json"));
  const built = Object.entries(denoJson.exports).map(([path, file]) => {
    const stem = `./dist/${file.slice(2, -3)}`;
    return [path, { types: `${stem}.d.ts`, default: `${stem}.js` }];
  });
  assert.deepEqual({ name, version, license, exports }, {
    name: denoJson.name,
    version: denoJson.version,
    license: denoJson.license,
    exports: { ...Object.fromEntries(built), "./package.json": "./package.json" },
  });
}
