// Compares the public API of the npm build with api.txt. With --write, updates the file instead.

import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { listApi } from "./_api_listing.mjs";
import { root, scratchFolder } from "./_project.mjs";
import { build } from "./build.mjs";

const HEADER =
  "// The public API of the npm build. Written by `npm run api`, checked by `npm test`.";

const scratch = scratchFolder();
build(scratch);
const listing = `${HEADER}\n\n${listApi(scratch)}\n`;
const committed = join(root, "api.txt");

if (process.argv.includes("--write")) {
  writeFileSync(committed, listing);
} else if (readFileSync(committed, "utf8").replaceAll("\r\n", "\n") !== listing) {
  const built = join(scratch, "api.txt");
  writeFileSync(built, listing);
  spawnSync("git", ["--no-pager", "diff", "--no-index", committed, built], { stdio: "inherit" });
  console.error("The public API differs from api.txt. If that is meant, run `npm run api`.");
  process.exitCode = 1;
}
