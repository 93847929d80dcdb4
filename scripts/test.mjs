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

/** What `quick` leaves out: the tests that start Redis, Prometheus or the examples. */
const SLOW = ["tests/redis/", "tests/prometheus/", "tests/examples/"];

/** These judge files and text, which no runtime changes, so a run of all three has them once. */
const ON_ONE_RUNTIME = ["tests/prometheus/"];

const under = (prefixes) => (file) => prefixes.some((prefix) => file.startsWith(prefix));

const args = process.argv.slice(2);
const quick = args.includes("quick");
const paths = args.filter((arg) => arg !== "quick" && !PARTS.includes(arg))
  .map((arg) => arg.replace(/^\.\//, ""));
const unknown = paths.find((path) => testFiles([path]).length === 0);
if (unknown !== undefined) {
  console.error(`"${unknown}" is neither a part nor the path of any test.`);
  console.error(`Usage: npm test -- [quick] [${PARTS.join("|")}]... [tests/PATH]...`);
  process.exit(2);
}
const named = PARTS.filter((part) => args.includes(part));
const usual = quick ? ["check", "bun"] : paths.length > 0 ? RUNTIMES : PARTS;
const parts = named.length > 0 ? named : usual;
const runtimes = RUNTIMES.filter((runtime) => parts.includes(runtime));
const files = (runtimes.length > 0 ? testFiles(paths) : [])
  .filter((file) => !quick || !under(SLOW)(file) || under(paths)(file));

function filesFor(runtime) {
  if (runtime === runtimes[0] || paths.length > 0) return files;
  return files.filter((file) => !under(ON_ONE_RUNTIME)(file));
}

setUp();
await Promise.all(parts.map((part) => {
  if (part === "check") return runChecks({ quick });
  return part === "package" ? checkPackage() : runSuite(part, filesFor(part));
}));
await reportMissingPrograms();

if (failedSteps.length > 0) console.log(`\nFailed:\n  ${failedSteps.join("\n  ")}`);
console.log(`\nTook ${Math.round(performance.now() / 1000)} s\n${summary(totals)}`);
process.exitCode = totals.failed > 0 ? 1 : 0;

async function reportMissingPrograms() {
  for (const { program, tests, debian } of PROGRAMS) {
    if (!files.some((file) => file.startsWith(tests))) continue;
    if (spawnSync(program, ["--version"]).status === 0) continue;
    const message =
      `Skipped the tests in ${tests} that need ${program}, which is not on the PATH. ` +
      `On Debian or Ubuntu: apt-get install ${debian}`;
    if (process.env.CI !== "true") console.log(message);
    else {
      await step(`${program} is installed`, () => {
        throw new Error(message);
      });
    }
  }
}
