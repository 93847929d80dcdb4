// The comparisons with @std/async in alternating rounds, as `npm run bench` measures the others.

import { measure } from "../_measure.ts";
import { STD_SCENARIOS } from "./scenarios.ts";

for (const scenario of STD_SCENARIOS) {
  const [{ name, ours, theirs, ratio }] = await measure(scenario);
  console.log(`${name}: ${ratio!.toFixed(2)}× (${Math.round(ours)} / ${Math.round(theirs!)} ns)`);
}
