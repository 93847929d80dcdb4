// The fields of package.json that follow from deno.json.

import { denoJson, entries } from "./_project.mjs";

export function derivedFields() {
  const subpaths = entries.filter(({ path }) => path !== ".");
  return {
    name: denoJson.name,
    version: denoJson.version,
    license: denoJson.license,
    // These four are for tools that don't read `exports`.
    main: "./dist/cjs/mod.js",
    module: "./dist/mod.js",
    types: "./dist/cjs/mod.d.ts",
    typesVersions: {
      "*": Object.fromEntries(
        subpaths.map(({ path, stem }) => [path.slice(2), [`./dist/cjs/${stem}.d.ts`]]),
      ),
    },
    exports: {
      ...Object.fromEntries(entries.map(({ path, stem }) => [path, conditions(stem)])),
      "./package.json": "./package.json",
    },
  };
}

/** Whatever can `require()` an ES module gets that, so that a process has one copy. */
function conditions(stem) {
  const [modules, bundled] = [`./dist/${stem}.js`, `./dist/bundled/${stem}.js`];
  return {
    types: { require: `./dist/cjs/${stem}.d.ts`, default: `./dist/${stem}.d.ts` },
    // Only bundlers know this one.
    module: modules,
    "module-sync": bundled,
    bun: bundled,
    deno: bundled,
    require: `./dist/cjs/${stem}.js`,
    node: bundled,
    default: modules,
  };
}
