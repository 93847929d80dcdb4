// Measures the scenario named in the arguments, and prints its rows as JSON. With no name, it lists
// them. Each gets a process of its own, so that none inherits another's heap or compiled code.

import process from "node:process";
import { measure, type Row } from "./_measure.ts";
import { measureQueue } from "./queue.ts";
import { SCENARIOS } from "./scenarios.ts";
import { measureSoak } from "./soak.ts";

const all: Record<string, () => Promise<Row[]>> = {
  ...Object.fromEntries(SCENARIOS.map((scenario) => [scenario.name, () => measure(scenario)])),
  Queue: measureQueue,
  Soak: measureSoak,
};

const name = process.argv[2];
console.log(JSON.stringify(name === undefined ? Object.keys(all) : await all[name]()));
