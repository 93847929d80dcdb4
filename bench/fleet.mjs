// npm run bench:fleet -- [--seeds N] [--write]
// Plays the scenes of tests/simulation/_fleet_scenes.ts. --write puts the tables in the docs.

import { parseArgs } from "node:util";
import { playFleet, SET_UPS } from "../tests/simulation/_fleet.ts";
import { FLEET_SCENES } from "../tests/simulation/_fleet_scenes.ts";
import { markdownTable, writeResults } from "./_page.mjs";

const { values: { seeds: count = "3", write } } = parseArgs({
  options: { seeds: { type: "string" }, write: { type: "boolean" } },
});
// Not the seeds that the tests use, or that anything was tuned on.
const seeds = Array.from({ length: Number(count) }, (_, i) => 101 + i);

const percent = (share) => Math.floor(Math.min(share, 1) * 1_000) / 10;
const whole = (share) => Math.floor(Math.min(share, 1) * 100);
const range = (values, unit) =>
  [...new Set([Math.min(...values), Math.max(...values)])].join(" to ") + unit;

/** What a scene is about, and how that is read from its result. */
function measureOf({ outage, users }) {
  if (outage) {
    return [
      "Calls for each request; back after",
      (results) =>
        `${Math.max(...results.map((each) => each.callsPerRequest)).toFixed(2)}; ` +
        (Math.max(...results.map((each) => each.backAfter)) / 1_000).toFixed(1).replace(
          "Infinity",
          "over 10",
        ) + " s",
    ];
  }
  if (users.high) {
    return ["Capacity used", (results) => range(results.map(({ goodput }) => whole(goodput)), "%")];
  }
  const kinds = Object.keys(users).filter((kind) => kind !== "flood");
  const least = ({ served }) => percent(Math.min(...kinds.map((kind) => served[kind])));
  return [users.flood ? "Others served" : "Served", (results) => range(results.map(least), "%")];
}

const lines = [["Scene", "Measure", "No protection", "Defaults", "Standard set-up"]];
const overloaded = [];
for (const [name, scene] of Object.entries(FLEET_SCENES)) {
  const [measure, cell] = measureOf(scene);
  const line = [name, measure];
  for (const setUp of Object.values(SET_UPS)) {
    const isStandard = setUp === SET_UPS.standard;
    const results = [];
    for (const seed of isStandard ? seeds : seeds.slice(0, 1)) {
      results.push(await playFleet({ ...scene, seconds: 45 }, setUp, seed));
    }
    line.push(cell(results));
    if (!isStandard) continue;
    if (scene.users.high) overloaded.push(...results);
    for (const missed of results.filter((result) => !scene.holds(result))) {
      console.error(`Out of bounds: ${name}: ${JSON.stringify(missed)}`);
    }
  }
  console.error(line.join(" | "));
  lines.push(line);
}

const high = range(overloaded.map(({ served }) => percent(served.high)), "%");
const late = Math.ceil(Math.max(...overloaded.map(({ late }) => late)) * 1_000) / 10;
const results =
  `${markdownTable(lines)}\n\nWhere capacity is measured, the standard set-up served ${high} of ` +
  `high priority, and at most ${late}% of the backend's work began past its user's deadline.`;
console.log(results);
if (write) {
  const page = (path) => new URL(`../${path}`, import.meta.url);
  writeResults(page("docs/performance.md"), results, "fleet");
  const summary = lines.filter(([name], i) => i === 0 || FLEET_SCENES[name].users.high)
    .map(([name, , ...cells]) => [name, ...cells]);
  for (const path of ["README.md", "docs/guide/a-system-of-services.md"]) {
    writeResults(page(path), markdownTable(summary), "fleet summary");
  }
}
