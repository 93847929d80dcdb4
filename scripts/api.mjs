// Compares the public API of the npm build with api.txt. With --write, updates the file instead,
// and the entries in package.json.

import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { listApi } from "./_api_listing.mjs";
import { derivedFields } from "./_manifest.mjs";
import { readJson, root, scratchFolder } from "./_project.mjs";
import { compile } from "./build.mjs";

const HEADER =
  "// The public API of the npm build. Written by `npm run api`, checked by `npm test`.";

const scratch = scratchFolder();
compile(scratch);
const listing = `${HEADER}\n\n${listApi(join(scratch, "cjs"))}\n`;
const committed = join(root, "api.txt");

if (process.argv.includes("--write")) {
  writeFileSync(committed, listing);
  const manifest = join(root, "package.json");
  const fields = { ...readJson(manifest), ...derivedFields() };
  writeFileSync(manifest, `${JSON.stringify(fields, null, 2)}\n`);
} else if (readFileSync(committed, "utf8").replaceAll("\r\n", "\n") !== listing) {
  const built = join(scratch, "api.txt");
  writeFileSync(built, listing);
  spawnSync("git", ["--no-pager", "diff", "--no-index", committed, built], { stdio: "inherit" });
  console.error("The public API differs from api.txt. If that is meant, run `npm run api`.");
  process.exitCode = 1;
}
