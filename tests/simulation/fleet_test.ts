// Short forms of the fleet's scenes, most on a smaller backend. `npm run bench:fleet` plays them in full.

import assert from "node:assert/strict";
import { test } from "node:test";
import { playFleet, SET_UPS } from "./_fleet.ts";
import { FLEET_SCENES } from "./_fleet_scenes.ts";

const SHORT = { seconds: 18, workers: 8 };

for (const [name, scene] of Object.entries(FLEET_SCENES)) {
  test(name, { timeout: 120_000 }, async () => {
    const outage = scene.outage && { outage: [3, 12] };
    // With fewer workers, a small tenant makes too few calls to tell a share of 2%.
    const size = scene.hasTenants && { workers: 12 };
    const result = await playFleet({ ...scene, ...SHORT, ...size, ...outage }, SET_UPS.standard, 1);
    assert.ok(scene.holds(result), JSON.stringify(result));
  });
}

test(
  "without the standard set-up, the same fleet wastes its backend",
  { timeout: 120_000 },
  async () => {
    const scene = { ...FLEET_SCENES["Four calls at once, 3 ×"], ...SHORT };
    assert.ok((await playFleet(scene, SET_UPS.defaults, 1)).goodput < 0.6);
  },
);
