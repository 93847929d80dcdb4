// `npm run mutate`: breaks the source in a random sample of small ways, and sees what the tests catch.

import { existsSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { readJson, root, sourceFiles } from "./_project.mjs";
import { setUpTools } from "./_setup.mjs";
import { needsServers, testFiles } from "./_suite.mjs";
import { plan } from "./mutation/_plan.mjs";
import { Sandbox } from "./mutation/_sandbox.mjs";

const USAGE = `Usage: npm run mutate -- [N] [OPTION]... [SOURCE PATH]... [tests/PATH]...
  N            How many mutants to draw. Default 300
  --seed S     Any text; the same one draws the same sample. By default, a new one
  --again      Tries the survivors of the last run, in place of a sample
  --budget MS  How much testing one mutant gets, by the tests' usual times. Default 15000
  --jobs N     How many processes at once. By default, one for each core
Paths narrow the source and the tests. It leaves out redis/, and the tests that \`npm test -- quick\` does.`;

const SURVIVORS = join(root, ".build/survivors.json");

const { size, seed, again, budget, jobs, sources, tests } = readArguments();
setUpTools(join(root, "tools/mutation"), "Stryker");
const { allMutants, originalOf, sample, withSwitches } = await import("./mutation/_mutants.mjs");

const { files, mutants } = await withSwitches(await choose());
const sandbox = new Sandbox(files);

console.log(`Finding which tests of ${tests.length} files reach them`);
const surveys = await inParallel(tests, (file) => sandbox.survey(file));
for (const { file } of surveys.filter(({ passed }) => !passed)) {
  console.log(`${file} fails without a mutant. Its failing tests are left out.`);
}

console.log(`Trying them, after ${seconds()}: . failed a test, t hung, S survived, N not reached`);
const controls = new Map();
const results = await inParallel(mutants, async (mutant) => {
  const result = { mutant, ...await judge(mutant) };
  process.stdout.write(result.mark);
  return result;
});
report(results);

function readArguments() {
  const refuse = (why) => (console.error(`${why}\n${USAGE}`), process.exit(2));
  const [text, flag] = [{ type: "string" }, { type: "boolean" }];
  const options = { seed: text, again: flag, budget: text, jobs: text };
  let values, positionals;
  try {
    ({ values, positionals } = parseArgs({ options, allowPositionals: true }));
  } catch (error) {
    refuse(error.message);
  }
  const count = (name, value) =>
    /^[1-9]\d*$/.test(value)
      ? Number(value)
      : refuse(`${name} must be a whole number ≥ 1, got "${value}"`);
  const matching = (files, paths) => {
    const unknown = paths.find((path) => !files.some((file) => file.startsWith(path)));
    if (unknown !== undefined) refuse(`"${unknown}" is the path of nothing that is used.`);
    return files.filter((file) => paths.length === 0 || paths.some((p) => file.startsWith(p)));
  };
  if (values.again && !existsSync(SURVIVORS)) refuse("There is no last run.");
  const paths = positionals.filter((arg) => !/^\d/.test(arg)).map((p) => p.replace(/^\.\//, ""));
  const isTest = (path) => path.startsWith("tests");
  return {
    size: count("N", positionals.find((arg) => /^\d/.test(arg)) ?? 300),
    seed: values.seed ?? Math.random().toString(36).slice(2, 8),
    again: values.again,
    budget: count("--budget", values.budget ?? 15_000),
    jobs: count("--jobs", values.jobs ?? availableParallelism()),
    sources: matching(
      sourceFiles().filter((file) => !file.startsWith("redis/")),
      paths.filter((path) => !isTest(path)),
    ),
    tests: matching(testFiles([]).filter((file) => !needsServers(file)), paths.filter(isTest)),
  };
}

async function choose() {
  const all = await allMutants(sources);
  const last = again ? readJson(SURVIVORS) : [];
  const chosen = again ? all.filter(({ key }) => last.includes(key)) : sample(all, size, seed);
  console.log(
    again
      ? `Found ${chosen.length} of the last run's ${last.length} survivors in their places`
      : `Drew ${chosen.length} of ${all.length} mutants with --seed ${seed}`,
  );
  if (chosen.length === 0) process.exit();
  return chosen;
}

async function judge(mutant) {
  const { batches, untried } = plan(mutant, surveys, budget);
  for (const { survey, tests } of batches) {
    const failure = await sandbox.try(survey, tests, mutant);
    if (failure && await passUnmutated(survey, failure.blamed)) {
      return { mark: failure.timedOut ? "t" : ".", caught: true };
    }
  }
  return { mark: batches.length === 0 ? "N" : "S", caught: false, untried };
}

/** A test that fails when it runs alone, or on a busy machine, has caught nothing. */
function passUnmutated(survey, tests) {
  const key = [survey.file, ...tests.map(({ name }) => name)].join("\n");
  if (!controls.has(key)) controls.set(key, sandbox.try(survey, tests).then((failure) => !failure));
  return controls.get(key);
}

async function inParallel(items, work) {
  const results = [];
  const queue = items.entries();
  await Promise.all(Array.from({ length: jobs }, async () => {
    for (const [i, item] of queue) results[i] = await work(item);
  }));
  return results;
}

function report(results) {
  const survivors = results.filter(({ caught }) => !caught)
    .sort((a, b) => a.mutant.place.localeCompare(b.mutant.place, "en", { numeric: true }));
  const brief = (code) => code.replace(/\s+/g, " ").replace(/^(.{140}).+/, "$1…");
  console.log("\n");
  for (const { mutant, mark, untried } of survivors) {
    const why = mark === "N"
      ? ", not reached"
      : untried > 0
      ? `, ${untried} tests over budget`
      : "";
    console.log(`${mutant.place} ${mutant.mutatorName}${why}`);
    console.log(`  - ${brief(originalOf(mutant))}\n  + ${brief(mutant.replacement)}`);
  }
  writeFileSync(SURVIVORS, JSON.stringify(survivors.map(({ mutant }) => mutant.key)));

  const marked = (mark) => results.filter((result) => result.mark === mark).length;
  const caught = results.length - survivors.length;
  console.log(
    `\nCaught ${caught} of ${results.length}, ${(100 * caught / results.length).toFixed(1)}%: ` +
      `${marked(".")} failed a test and ${marked("t")} hung. ` +
      `${marked("S")} survived and ${marked("N")} were not reached. Took ${seconds()}`,
  );
}

function seconds() {
  return `${Math.round(performance.now() / 1000)} s`;
}
