// Short forms of the scenes of `npm run bench:policies`, which tries many more seeds.

import assert from "node:assert/strict";
import { test } from "node:test";
import { LOADS, SCENES, simulate } from "./_simulate.ts";

const SHORT = {
  "One client": [{ rate: 200, seconds: 8, after: 8_000 }, [1]],
  "Twenty clients": [{ seconds: 30, after: 0 }, [1], ["One hung"]],
  "Ten calls a second": [{ seconds: 120, after: 0 }, [1]],
};

for (const [load, [short, seeds, faults = Object.keys(SCENES)]] of Object.entries(SHORT)) {
  for (const fault of faults) {
    test(`${load}, ${fault}: nearly as good as an oracle`, { timeout: 120_000 }, async () => {
      const scene = { ...LOADS[load], ...SCENES[fault], ...short };
      for (const seed of seeds) {
        const { success, p99, recovery } = await simulate(scene, "Balancer", seed);
        const oracle = await simulate({ ...scene, after: 0 }, "Oracle", seed);
        assert.ok(success >= 0.998, `seed ${seed}: ${success} succeeded`);
        assert.ok(p99 <= 1.6 * oracle.p99, `seed ${seed}: p99 of ${p99} ms against ${oracle.p99}`);
        if (scene.after > 0) assert.ok(recovery <= 10, `seed ${seed}: back in ${recovery} s`);
      }
    });
  }
}
