import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

/** Loads an entry again from a copy of the source, as a second install of the package would be. */
export async function secondCopy(entryName = "observer") {
  const folder = mkdtempSync(join(tmpdir(), "sentinel-copy-"));
  try {
    for (const name of ["internal", "policy", "retry", "circuit", entryName]) {
      const source = fileURLToPath(new URL(`../${name}`, import.meta.url));
      cpSync(source, join(folder, name), { recursive: true });
    }
    writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
    const entry = join(folder, `${entryName}/mod${import.meta.url.slice(-3)}`);
    return await import(pathToFileURL(entry).href);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
