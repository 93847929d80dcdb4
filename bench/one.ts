// Measures the scenario named in the arguments, and prints its rows as JSON. With no name, it lists
// them. Each gets a process of its own, so that none inherits another's heap or compiled code.

import process from "node:process";
import { pathToFileURL } from "node:url";
import { measure, type Row } from "./_measure.ts";
import { measureQueue } from "./queue.ts";
import { SCENARIOS } from "./scenarios.ts";
import { measureSoak } from "./soak.ts";

const [name, against] = process.argv.slice(2);
const other = against ? await import(pathToFileURL(against).href) : undefined;

const all: Record<string, () => Promise<Row[]>> = {
  ...Object.fromEntries(SCENARIOS.map((each) => [each.name, () => measure(each, other)])),
  ...!other && { Queue: measureQueue, Soak: measureSoak },
};

console.log(JSON.stringify(name ? await all[name]() : Object.keys(all)));
