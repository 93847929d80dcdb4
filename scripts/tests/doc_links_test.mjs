import assert from "node:assert/strict";
import { test } from "node:test";
import { docProblems } from "../_doc_links.mjs";

const FILES = new Set(["docs/a.md", "docs/b.md", "bench/all.mjs", "CONTRIBUTING.md"]);

function problemsIn(text) {
  const pages = new Map([["docs/a.md", text], ["docs/b.md", "# B\n\n## `run`, again"]]);
  return docProblems(pages, (path) => path.startsWith("docs/"), FILES);
}

test("links to shipped pages, their headings and the web are fine", () => {
  const text =
    "# A\n[b](b.md#run-again) [a](#a) [web](https://example.com/bench/all.mjs) `f[0](x)`";
  assert.deepEqual(problemsIn(text), []);
});

const PROBLEMS = {
  "[all](../bench/all.mjs)": "points to bench/all.mjs, which isn't shipped",
  "[all]: ../bench/all.mjs": "points to bench/all.mjs, which isn't shipped",
  "Run `node bench/all.mjs`.": "points to bench/all.mjs, which isn't shipped",
  "See CONTRIBUTING.md.": "points to CONTRIBUTING.md, which isn't shipped",
  "[c](c.md)": "links to c.md, which doesn't exist",
  "[b](b.md#walk)": "links to b.md#walk, which is no heading",
};

for (const [text, problem] of Object.entries(PROBLEMS)) {
  test(`${text} is refused`, () => assert.deepEqual(problemsIn(text), [`docs/a.md ${problem}`]));
}
