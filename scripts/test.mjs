// `npm test`: sets the checkout up and runs everything, or the parts and test files that are named.

import { spawnSync } from "node:child_process";
import process from "node:process";
import { runChecks } from "./_checks.mjs";
import { checkPackage } from "./_package.mjs";
import { failedSteps, step, summary, totals } from "./_report.mjs";
import { setUp } from "./_setup.mjs";
import { runSuite, testFiles } from "./_suite.mjs";

const RUNTIMES = ["deno", "bun", "node"];
const PARTS = ["check", ...RUNTIMES, "package"];

/** Programs that npm can't install, with the tests that need them and their Debian package. */
const PROGRAMS = [
  { program: "redis-server", tests: "tests/redis/", debian: "redis-server" },
  { program: "prometheus", tests: "tests/prometheus/", debian: "prometheus" },
  { program: "promtool", tests: "tests/prometheus/", debian: "prometheus" },
];

const args = process.argv.slice(2);
const paths = args.filter((arg) => !PARTS.includes(arg)).map((arg) => arg.replace(/^\.\//, ""));
const unknown = paths.find((path) => testFiles([path]).length === 0);
if (unknown !== undefined) {
  console.error(`"${unknown}" is neither a part nor the path of any test.`);
  console.error(`Usage: npm test -- [${PARTS.join("|")}]... [tests/PATH]...`);
  process.exit(2);
}
const named = PARTS.filter((part) => args.includes(part));
const parts = named.length > 0 ? named : paths.length > 0 ? RUNTIMES : PARTS;
const files = parts.some((part) => RUNTIMES.includes(part)) ? testFiles(paths) : [];

setUp();
for (const part of parts) {
  if (part === "check") runChecks();
  else if (part === "package") checkPackage();
  else runSuite(part, files);
}
reportMissingPrograms();

if (failedSteps.length > 0) console.log(`\nFailed:\n  ${failedSteps.join("\n  ")}`);
console.log(`\n${summary(totals)}`);
process.exitCode = totals.failed > 0 ? 1 : 0;

function reportMissingPrograms() {
  for (const { program, tests, debian } of PROGRAMS) {
    if (!files.some((file) => file.startsWith(tests))) continue;
    if (spawnSync(program, ["--version"]).status === 0) continue;
    const message =
      `Skipped the tests in ${tests} that need ${program}, which is not on the PATH. ` +
      `On Debian or Ubuntu: apt-get install ${debian}`;
    if (process.env.CI !== "true") console.log(message);
    else {
      step(`${program} is installed`, () => {
        throw new Error(message);
      });
    }
  }
}
