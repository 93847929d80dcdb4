// `npm test`: sets the checkout up and runs everything, or the parts and test files that are named.

import { spawnSync } from "node:child_process";
import process from "node:process";
import { postgresProgram } from "../tests/_postgres.mjs";
import { runChecks } from "./_checks.mjs";
import { checkPackage, PACKAGE_GROUPS } from "./_package.mjs";
import { loadersFolder } from "./_project.mjs";
import { assertNone, failedSteps, step, summary, totals } from "./_report.mjs";
import { setUp, setUpTools } from "./_setup.mjs";
import { needsServers, runSuite, testFiles } from "./_suite.mjs";

const RUNTIMES = ["deno", "bun", "node"];
const PARTS = ["check", ...RUNTIMES, "package"];
const FLAGS = ["quick", "coverage"];
const WORDS = [...FLAGS, ...PARTS, ...PACKAGE_GROUPS.map((group) => `package:${group}`)];

/** Programs that npm can't install, with the tests that need them and their Debian package. */
const PROGRAMS = [
  { program: "redis-server", tests: "tests/redis/", debian: "redis-server" },
  { program: postgresProgram("postgres"), tests: "tests/postgres/", debian: "postgresql" },
  { program: postgresProgram("postgres"), tests: "package:docs", debian: "postgresql" },
  { program: "redis-server", tests: "package:docs", debian: "redis-server" },
  { program: "prometheus", tests: "tests/prometheus/", debian: "prometheus" },
  { program: "promtool", tests: "tests/prometheus/", debian: "prometheus" },
  { program: "chromium", tests: "package:chromium", debian: "chromium" },
];

/** These are slow, and judge what no runtime changes, so a run of all three has them once. */
const ON_ONE_RUNTIME = ["tests/prometheus/", "tests/simulation/fleet", "tests/examples/drill"];

const under = (prefixes) => (file) => prefixes.some((prefix) => file.startsWith(prefix));

const args = process.argv.slice(2);
const paths = args.filter((arg) => !WORDS.includes(arg)).map((arg) => arg.replace(/^\.\//, ""));
const unknown = paths.find((path) => testFiles([path]).length === 0);
if (unknown !== undefined) {
  console.error(`"${unknown}" is neither a part nor the path of any test.`);
  console.error(`Usage: npm test -- [PART]... [tests/PATH]...\nParts: ${WORDS.join(" ")}`);
  process.exit(2);
}

const [quick, coverage] = FLAGS.map((flag) => args.includes(flag));
const named = args.filter((arg) => !FLAGS.includes(arg) && WORDS.includes(arg));
const usual = quick ? ["check", "bun"] : coverage ? ["deno"] : paths.length > 0 ? RUNTIMES : PARTS;
const parts = named.length > 0 ? named : usual;
const runtimes = RUNTIMES.filter((runtime) => parts.includes(runtime));
const groups = PACKAGE_GROUPS
  .filter((group) => parts.includes("package") || parts.includes(`package:${group}`));
const files = (runtimes.length > 0 ? testFiles(paths) : [])
  .filter((file) => !quick || !needsServers(file) || under(paths)(file));

setUp();
if (groups.length > 0) setUpTools(loadersFolder, "Jest, Vitest, esbuild, workerd and compilers");
await Promise.all([
  parts.includes("check") && runChecks({ quick }),
  groups.length > 0 && checkPackage(groups),
  ...runtimes.map((runtime) => runSuite(runtime, filesFor(runtime), { quick, coverage })),
]);
await reportMissingPrograms([...files, ...groups.map((group) => `package:${group}`)]);

if (failedSteps.length > 0) console.log(`\nFailed:\n  ${failedSteps.join("\n  ")}`);
console.log(`\nTook ${Math.round(performance.now() / 1000)} s\n${summary(totals)}`);
process.exitCode = totals.failed > 0 ? 1 : 0;

function filesFor(runtime) {
  if (runtime === runtimes[0] || paths.length > 0) return files;
  return files.filter((file) => !under(ON_ONE_RUNTIME)(file));
}

async function reportMissingPrograms(ran) {
  for (const { program, tests, debian } of PROGRAMS) {
    if (!ran.some(under([tests]))) continue;
    if (spawnSync(program, ["--version"]).status === 0) continue;
    const message =
      `Skipped the tests in ${tests} that need ${program}, which is not on the PATH. ` +
      `On Debian or Ubuntu: apt-get install ${debian}`;
    if (process.env.CI !== "true") console.log(message);
    else await step(`${program} is installed`, () => assertNone([message]));
  }
}
