// The scenes in tests/simulation say whether the limiter is good enough. These replays say whether it
// has changed: any change to how it steers may cost a scene that only the benchmark plays. After one
// that is meant, run `npm run bench:overload -- compare sweep chart --write`, read what has moved, and
// record again with `SENTINEL_RECORD=1 npm test -- bun tests/circuit/limit_controller_test.ts`.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import process from "node:process";
import { after, test } from "node:test";
import { sceneOf, SCENES } from "../../simulation/_scenes.ts";
import { adaptive, simulate } from "../../simulation/_simulate.ts";
import { RECORDED } from "./_recorded.ts";

const SMALL = { workers: 3, ms: 50, seconds: 12 };
const LARGE = { workers: 40, ms: 400, seconds: 12 };
const MEDIUM = { workers: 12, ms: 100, seconds: 10 };
const third = (first, second, last = first) => (over) =>
  [first, second, last][Math.min(2, Math.floor(3 * over))];

const REPLAYS = {
  ...Object.fromEntries(
    Object.keys(SCENES).flatMap((name) => [
      [`${name}, small`, sceneOf(name, SMALL)],
      [`${name}, large`, sceneOf(name, LARGE)],
    ]),
  ),
  "All time out for a while": { ...MEDIUM, load: 1.2, ms: third(100, 3_000) },
  "A tight timeout": { ...MEDIUM, load: 2, work: "exponential", timeout: 200 },
  "Overloaded, then slower": { ...MEDIUM, load: 1.5, ms: third(100, 250, 250), timeout: 3_000 },
  "Overloaded, then a little slower": { ...SMALL, load: 2, ms: third(50, 70, 90) },
  "Overloaded, then faster": { ...MEDIUM, load: 2.5, ms: third(100, 70, 30) },
  "Overloaded, then a little faster": { ...SMALL, load: 2, ms: third(50, 42, 35) },
  "Quiet between overloads": { ...MEDIUM, seconds: 15, load: third(2, 0.01) },
  "Callers give up": {
    ...MEDIUM,
    load: 2,
    work: "exponential",
    timeout: 300,
    isTimeoutOutside: true,
  },
  "Callers give up from the start": {
    ...SMALL,
    load: 3,
    ms: third(400, 50, 50),
    timeout: 150,
    isTimeoutOutside: true,
  },
  "Nearly full": { ...MEDIUM, load: 0.95, work: "exponential" },
  "Half are cache hits": { ...MEDIUM, load: 1.5, work: "halfCached" },
  "Most have high priority": { ...MEDIUM, load: 2, high: 0.7 },
  "More room behind the 429s": {
    ...MEDIUM,
    load: 2,
    service: "refusing",
    workers: third(12, 4, 30),
  },
  "Clients that start late": { ...MEDIUM, load: 2, clients: 3, stagger: 1_500 },
  "Calls of constant length": { ...MEDIUM, load: 2, work: "constant" },
  "Calls too quick to time": {
    workers: 20,
    ms: third(0.05, 0.05, 2),
    seconds: 0.015,
    load: 0.25,
    timeout: 100,
  },
};

const isRecording = Boolean(process.env.SENTINEL_RECORD);
const lines = [];

for (const [name, scene] of Object.entries(REPLAYS)) {
  test(`replays as recorded: ${name}`, async () => {
    const { timeline, refused, latency } = await simulate(
      scene,
      (timeout) => adaptive(timeout, scene),
      7,
    );
    const sum = (field) => timeline.reduce((total, stretch) => total + stretch[field], 0);
    const figures = [sum("served"), sum("limit") / timeline.length, refused, latency]
      .map((figure) => Number(figure.toFixed(3)));
    if (isRecording) lines.push(`  "${name}": [${figures.join(", ")}],\n`);
    else assert.deepEqual(figures, RECORDED[name]);
  });
}

after(() => {
  if (!isRecording) return;
  const head =
    "/** Written by limit_controller_test.ts: calls served, mean limit, share refused, latency. */";
  const text = `${head}\nexport const RECORDED = {\n${lines.join("")}};\n`;
  writeFileSync(new URL("./_recorded.ts", import.meta.url), text);
});
