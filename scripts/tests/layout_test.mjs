import assert from "node:assert/strict";
import { test } from "node:test";
import { layoutProblems } from "../_layout.mjs";

const problemsIn = (library, others = {}) =>
  layoutProblems(new Map(Object.entries(library)), new Map(Object.entries(others)));

test("a folder may import its own private files, and what others don't keep private", () => {
  const library = {
    "mod.ts": 'export * as retry from "./retry/mod.ts";',
    "retry/mod.ts": 'import "./_loop.ts"; import "../internal/list.ts"; import "prom-client";',
    "retry/_loop.ts": '/** import "./mod.ts"; */ import "../internal/list.ts";',
    "internal/list.ts": "",
  };
  assert.deepEqual(problemsIn(library, { "tests/a_test.ts": 'import "./_helpers.ts";' }), []);
});

const WAYS_TO_IMPORT = [
  (path) => `import { a } from "${path}";`,
  (path) => `import type { A } from "${path}";`,
  (path) => `export type { A } from "${path}";`,
  (path) => `export * as a from "${path}";`,
  (path) => `let a: import("${path}").A;`,
  (path) => `const load = () => import("${path}");`,
];

test("another folder's private file is refused, however it is imported", () => {
  for (const importOf of WAYS_TO_IMPORT) {
    assert.deepEqual(problemsIn({ "http/a.ts": importOf("../retry/_b.ts"), "retry/_b.ts": "" }), [
      "http/a.ts imports retry/_b.ts, which is private to retry/",
    ]);
  }
});

test("tests are kept from private files too", () => {
  const tests = { "tests/retry/a_test.ts": 'import "../../retry/_b.ts";' };
  assert.match(problemsIn({ "retry/_b.ts": "" }, tests).join(), /private to retry\//);
});

test("a circle is refused, however it is closed", () => {
  for (const importOf of WAYS_TO_IMPORT) {
    const library = {
      "x/a.ts": 'import "./b.ts";',
      "x/b.ts": 'import "./c.ts";',
      "x/c.ts": importOf("./a.ts"),
    };
    assert.deepEqual(problemsIn(library), [
      "A circle of imports: x/a.ts → x/b.ts → x/c.ts → x/a.ts",
    ]);
  }
});

test("two folders may not import each other, even through different files", () => {
  const library = {
    "x/a.ts": 'import "../y/b.ts";',
    "x/b.ts": "",
    "y/a.ts": 'import "../x/b.ts";',
    "y/b.ts": "",
  };
  assert.deepEqual(problemsIn(library), ["A circle of folders: x/ → y/ → x/"]);
});

test("internal/ imports no other folder", () => {
  assert.deepEqual(problemsIn({ "internal/a.ts": 'import "../retry/b.ts";', "retry/b.ts": "" }), [
    "internal/a.ts imports retry/b.ts, but internal/ may import no other folder",
  ]);
});

test("the library imports nothing that isn't published with it", () => {
  assert.match(
    problemsIn({ "x/a.ts": 'import "../bench/b.ts";' }).join(),
    /not part of the library/,
  );
});

test("imports between sibling sub-folders run one way", () => {
  const library = {
    "http/a/one.ts": 'import "../b/one.ts";',
    "http/b/one.ts": "",
    "http/a/two.ts": "",
  };
  assert.deepEqual(problemsIn(library), []);
  assert.deepEqual(problemsIn({ ...library, "http/b/two.ts": 'import "../a/two.ts";' }), [
    "A circle of folders: http/a/ → http/b/ → http/a/",
  ]);
});
