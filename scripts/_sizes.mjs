// What the package adds to a bundle for a browser: minified by esbuild, then gzipped.

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { denoJson, entries, loadersFolder, requireFrom } from "./_project.mjs";

const RETRY_BUDGET = 6_000;

const ALONE = {
  Retry: "retry",
  Timeout: "policy",
  CircuitBreaker: "circuit",
  Semaphore: "circuit",
  AdaptiveLimiter: "circuit",
  createFetch: "http",
  Observer: "observer",
};

/** Bytes for each import, as resolved from the folder. */
export async function measureSizes(resolveDir) {
  const imports = Object.entries(ALONE).map((
    [name, entry],
  ) => [name, `export { ${name} } from "${denoJson.name}/${entry}";`]);
  const everything = entries.filter(({ portable }) => portable)
    .map(({ specifier }, i) => `export * as entry${i} from "${specifier}";`).join("");
  const sizes = {};
  for (const [name, contents] of [...imports, ["everything", everything]]) {
    const { outputFiles } = await requireFrom(loadersFolder, "esbuild").build({
      stdin: { contents, resolveDir },
      ...{ bundle: true, minify: true, format: "esm", write: false },
    });
    sizes[name] = gzipSync(outputFiles[0].contents, { level: 9 }).length;
  }
  return sizes;
}

export async function checkSizes(application) {
  const sizes = await measureSizes(application);
  const note = `Bytes: ${Object.entries(sizes).map((size) => size.join(" ")).join(", ")}`;
  assert.ok(sizes.Retry <= RETRY_BUDGET, `Retry may have ${RETRY_BUDGET} bytes. ${note}`);
  return { note };
}
