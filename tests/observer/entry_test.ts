import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { extname } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import * as root from "../../mod.ts";
import * as entry from "../../observer/mod.ts";

test("./observer has everything that the root has, and the very same classes", () => {
  assert.deepEqual(Object.keys(entry).sort(), Object.keys(root).sort());
  for (const name of Object.keys(root)) assert.equal(entry[name], root[name], name);
});

test("without the root entry, a registry must be given", () => {
  const file = new URL(`./_without_prom_client${extname(import.meta.url)}`, import.meta.url);
  const args = [...("Deno" in globalThis ? ["run"] : []), fileURLToPath(file)];

  const { stdout, stderr } = spawnSync(process.execPath, args, { encoding: "utf8" });

  assert.equal(stdout.match(/^TypeError: .*"registry" must be given/gm)?.length, 3, stderr);
});
