// Makes the code in the guides runnable in an application, so that what is tested is what is read.

import { cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { filesIn, readJson, readText, requireFrom, root } from "./_project.mjs";

const PAGES = filesIn("docs").filter((file) => file.endsWith(".md"));
const IMPORTED = Object.keys(readJson(join(root, "tools/packages/package.json")).devDependencies);

/** Writes each block to docs/PAGE/HEADING.mjs, without its types. A heading's second is HEADING-2. */
export function copyExamples(application) {
  for (const name of IMPORTED) {
    const link = join(application, "docs/node_modules", name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(root, "node_modules", name), link, "junction");
  }
  cpSync(join(root, "tests/_postgres.mjs"), join(application, "docs/postgres_server.mjs"));
  cpSync(join(root, "tests/redis/_server.ts"), join(application, "docs/redis_server.mjs"));
  const { transpile } = requireFrom(root, "typescript");
  for (const page of PAGES) {
    const folder = join(application, "docs", basename(page, ".md"));
    mkdirSync(folder);
    for (const section of readText(page).split(/^## /m).slice(1)) {
      const heading = section.split("\n")[0].toLowerCase().replace(/\W+/g, "-");
      [...section.matchAll(/^```(js|ts)\n(.*?)^```/gms)].forEach(([, language, code], index) => {
        const file = `${heading}${index === 0 ? "" : `-${index + 1}`}.mjs`;
        const options = { target: "esnext", module: "esnext" };
        writeFileSync(join(folder, file), language === "ts" ? transpile(code, options) : code);
      });
    }
  }
}
