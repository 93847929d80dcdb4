// The one suite on each runtime. Every file has a process of its own, so none can disturb the next.

import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { filesIn, root } from "./_project.mjs";
import { exec, scratch, step } from "./_report.mjs";

const junit = join(scratch, "junit.xml");
const mirror = join(scratch, "node");

const suiteFiles = filesIn("tests").filter((file) => !/^tests\/(std|types)\//.test(file));

const commands = {
  deno: (file) => ["deno", "test", "-A", "--no-check", `--junit-path=${junit}`, file],
  bun: (file) => [
    ...["bun", "test", "--timeout=60000"],
    ...["--reporter=junit", `--reporter-outfile=${junit}`, `./${file}`],
  ],
  node: (file) => [
    ...["node", "--enable-source-maps", "--test"],
    ...["--test-reporter=spec", "--test-reporter-destination=stdout"],
    ...["--test-reporter=junit", `--test-reporter-destination=${junit}`],
    join(mirror, file.replace(/\.ts$/, ".js")),
  ],
};

/** The test files whose paths start with one of the prefixes, or all of them if there is none. */
export function testFiles(prefixes) {
  return suiteFiles.filter((file) =>
    file.endsWith("_test.ts") &&
    (prefixes.length === 0 || prefixes.some((prefix) => file.startsWith(prefix)))
  );
}

export function runSuite(runtime, files) {
  if (runtime === "node" && !step("node: compile the suite", compileMirror)) return;
  for (const file of files) {
    rmSync(junit, { force: true });
    step(`${runtime}: ${file}`, () => runFile(runtime, file), countTests);
  }
}

function runFile(runtime, file) {
  try {
    exec(commands[runtime](file));
  } catch (error) {
    // The lines of the tests that passed would bury those that didn't.
    throw new Error(error.message.replace(/^(.* \.\.\. ok \(.*\)|\(pass\) .*|✔ .*)\n/gm, ""));
  }
}

/** Node 20 runs no TypeScript, so it gets a compiled copy of the tree. */
function compileMirror() {
  const files = [...suiteFiles, ...filesIn("examples")];
  const project = join(scratch, "tsconfig.json");
  const config = {
    extends: join(root, "tsconfig.build.json"),
    compilerOptions: { noCheck: true, declaration: false, sourceMap: true, outDir: mirror },
    files: files.filter((file) => file.endsWith(".ts")).map((file) => join(root, file)),
  };
  writeFileSync(project, JSON.stringify(config));
  exec(["tsc", "--project", project]);
  for (const file of files.filter((file) => !file.endsWith(".ts"))) {
    cpSync(join(root, file), join(mirror, file));
  }
}

function countTests() {
  const xml = existsSync(junit) ? readFileSync(junit, "utf8") : "";
  const cases = xml.split("<testcase ").slice(1);
  const failed = cases.filter((text) => /<(failure|error)\b/.test(text)).length;
  const skipped = cases.filter((text) => /<skipped\b/.test(text)).length;
  return { passed: cases.length - failed - skipped, failed, skipped };
}
