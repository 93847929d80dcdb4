// The one suite on each runtime. Every file has a process of its own, so none can disturb another.

import { appendFileSync, cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { env, filesIn, root, sourceFiles, sourcePaths } from "./_project.mjs";
import { exec, scratch, scratchFile, step } from "./_report.mjs";

const mirror = join(scratch, "node");

const suiteFiles = filesIn("tests").filter((file) =>
  !/^tests\/(std\/|types\/|deno\.ts)/.test(file)
);

const commands = {
  deno: (file, junit) => ["deno", "test", "-A", "--no-check", `--junit-path=${junit}`, file],
  bun: (file, junit) => [
    ...["bun", "test", "--timeout=60000"],
    ...["--reporter=junit", `--reporter-outfile=${junit}`, `./${file}`],
  ],
  node: (file, junit) => nodeTest(join(mirror, file.replace(/\.ts$/, ".js")), junit),
};

// Without `--test`, which would only start a second process for the file.
export const nodeTest = (file, junit) => [
  ...["node", "--enable-source-maps"],
  ...["--test-reporter=spec", "--test-reporter-destination=stdout"],
  ...["--test-reporter=junit", `--test-reporter-destination=${junit}`],
  file,
];

/** The test files whose paths start with one of the prefixes, or all of them if there is none. */
export function testFiles(prefixes) {
  return suiteFiles.filter((file) =>
    file.endsWith("_test.ts") &&
    (prefixes.length === 0 || prefixes.some((prefix) => file.startsWith(prefix)))
  );
}

/** Whether the file's tests start a real server or the examples, which makes them slow. */
export const needsServers = (file) => /^tests\/(redis|postgres|prometheus|examples)\//.test(file);

/** Tests of memory, known by their names, take many runs or megabytes and most of the suite's time. */
const WITHOUT_MEMORY_TESTS = [
  "--test-name-pattern=^(?!.*\\b(heap|garbage|MB)\\b)",
  "--pass-with-no-tests",
];

export async function runSuite(runtime, files, { quick, coverage }) {
  if (files.length === 0) return;
  if (runtime === "node") {
    if (!await step("node: compile the suite", () => compileMirror(files), { first: true })) return;
  }
  const profiles = coverage && runtime === "deno" && join(scratch, "coverage");
  const flags = quick && runtime === "bun" ? [...WITHOUT_MEMORY_TESTS] : [];
  if (profiles) flags.push(`--coverage=${profiles}`, "--coverage-raw-data-only");
  await Promise.all(
    files.map((file) =>
      testStep(`${runtime}: ${file}`, (junit) => [...commands[runtime](file, junit), ...flags])
    ),
  );
  if (profiles) await step("coverage", () => reportCoverage(profiles));
}

/** Shows the share of the source that the tests ran, also on the page of a GitHub workflow. */
async function reportCoverage(profiles) {
  const source = `--include=^${pathToFileURL(root)}(${sourcePaths.join("|")})`;
  const note = await exec(["deno", "coverage", source, profiles]);
  if (env.GITHUB_STEP_SUMMARY) appendFileSync(env.GITHUB_STEP_SUMMARY, note);
  return { note };
}

/** A step that runs a file of tests. `command` is given the path of the report that counts them. */
export function testStep(name, command, { first, ...options } = {}) {
  const junit = scratchFile("junit.xml");
  const count = () => countTests(junit);
  return step(name, () => runFile(command(junit), options), { count, first });
}

async function runFile(command, options) {
  try {
    await exec(command, options);
  } catch (error) {
    // The lines of the tests that passed would bury those that didn't.
    throw new Error(error.message.replace(/^(.* \.\.\. ok \(.*\)|\(pass\) .*|✔ .*)\n/gm, ""));
  }
}

/** Node 20 runs no TypeScript, so it gets a compiled copy of the tree. */
async function compileMirror(tests) {
  const needed = suiteFiles.filter((file) => !file.endsWith("_test.ts") || tests.includes(file));
  const files = [...sourceFiles(), ...needed, ...filesIn("examples"), ...filesIn("bench")];
  const project = join(scratch, "tsconfig.json");
  const config = {
    extends: join(root, "tsconfig.build.json"),
    compilerOptions: {
      // Reading the types of every package that the tests import would take most of the time.
      ...{ noCheck: true, noResolve: true, lib: ["es5"] },
      ...{ declaration: false, sourceMap: true, outDir: mirror },
    },
    files: files.filter((file) => file.endsWith(".ts")).map((file) => join(root, file)),
  };
  writeFileSync(project, JSON.stringify(config));
  await exec(["tsc", "--project", project]);
  for (const file of [...files, ...filesIn("docs")].filter((file) => !file.endsWith(".ts"))) {
    cpSync(join(root, file), join(mirror, file));
  }
}

function countTests(junit) {
  const xml = existsSync(junit) ? readFileSync(junit, "utf8") : "";
  const cases = xml.split("<testcase ").slice(1);
  const failed = cases.filter((text) => /<(failure|error)\b/.test(text)).length;
  const skipped = cases.filter((text) => /<skipped\b/.test(text)).length;
  return { passed: cases.length - failed - skipped, failed, skipped };
}
