import assert from "node:assert/strict";
import { test } from "node:test";
import { Semaphore } from "../../circuit/mod.ts";
import { outOfBounds, sceneOf, SCENES, TENANT_SCENES } from "./_scenes.ts";
import { adaptive, simulate, simulateMany, standard, unprotected } from "./_simulate.ts";

async function assertKeeps(bounds, scene) {
  const { timeline, ...result } = await simulate(scene, adaptive);
  assert.deepEqual(outOfBounds(result, bounds), [], JSON.stringify(result));
  return timeline.map((stretch) => stretch.limit);
}

const SIZE = { workers: 20, ms: 100, seconds: 20 };

/** What a single seed must keep, where the mean keeps `bounds`. */
function eased(bounds) {
  const ease = { goodput: -0.05, latency: 0.5, fairness: -0.1 };
  return Object.fromEntries(
    Object.entries(bounds).map(([name, bound]) => [name, bound + (ease[name] ?? 0)]),
  );
}

for (const name in SCENES) {
  test(name, { timeout: 60_000 }, async () => {
    const scene = sceneOf(name, { workers: 30, ms: 400, seconds: 60 });

    const mean = await simulateMany(scene, adaptive, [1, 2, 3]);

    assert.deepEqual(outOfBounds(mean, scene.bounds), [], JSON.stringify(mean));
    assert.deepEqual(outOfBounds(mean.worst, eased(scene.bounds)), [], JSON.stringify(mean));
  });

  test(`${name}, with the preset`, { timeout: 60_000 }, async () => {
    const scene = sceneOf(name, { workers: 16, ms: 400, seconds: 60 });

    const { timeline: _, ...result } = await simulate(scene, standard, 4);

    assert.deepEqual(outOfBounds(result, eased(scene.bounds)), [], JSON.stringify(result));
  });
}

for (const [name, protect] of Object.entries({ "a limiter": adaptive, "the preset": standard })) {
  test(`${name} serves a service again soon after it has hung for 30 s`, async () => {
    const hanging = (over) => Number(over >= 20 / 75 && over < 50 / 75);
    const scene = { workers: 100, ms: 1_000, seconds: 75, load: 0.5, hanging, judged: [0.8, 1] };

    const { worst } = await simulateMany(scene, protect, [1, 2, 3]);

    assert.ok(worst.othersServed >= 0.9, JSON.stringify(worst));
  });
}

test("slow calls keep a tiny service busy", async () => {
  const scene = { workers: 2, ms: 2_000, seconds: 600, load: 2 };

  const { worst } = await simulateMany(scene, adaptive, [1, 2, 3, 4, 5]);

  assert.deepEqual(outOfBounds(worst, { goodput: 0.9, latency: 3 }), [], JSON.stringify(worst));
});

const FAIR = {
  limiter: (timeout) => adaptive(timeout, { fair: true }),
  semaphore: () => ({ policy: new Semaphore(20, { fair: true, maxQueue: 100 }) }),
};

for (const [name, tenants] of Object.entries(TENANT_SCENES)) {
  for (const [kind, protect] of Object.entries(FAIR)) {
    test(`${name}, with a fair ${kind}`, { timeout: 60_000 }, async () => {
      const { bounds, ...scene } = tenants;

      const { worst } = await simulateMany(
        { ...SIZE, seconds: scene.floodWork ? 60 : 15, ...scene },
        protect,
        [1],
      );

      assert.deepEqual(outOfBounds(worst, bounds), [], JSON.stringify(worst));
    });
  }
}

test("without a limiter, twice the capacity leaves next to nothing", async () => {
  const { goodput } = await simulate({ ...SIZE, load: 2 }, unprotected);

  assert.ok(goodput < 0.15, `${goodput}`);
});

test("it finds the size of a service of 2 workers, and of 500", { timeout: 60_000 }, async () => {
  const bounds = { goodput: 0.9, latency: 3 };
  await assertKeeps(bounds, { workers: 2, ms: 5, seconds: 5, load: 2 });
  await assertKeeps(bounds, { workers: 500, ms: 1_000, seconds: 60, load: 1.2 });
});

for (const load of [1.2, 3]) {
  test(
    `the limit doesn't drift in an hour at ${load} times capacity`,
    { timeout: 60_000 },
    async () => {
      const scene = { workers: 4, ms: 1_000, seconds: 3_600, load, timeout: 100_000 };

      const limits = await assertKeeps({ goodput: 0.9, latency: 3 }, scene);

      const median = (some) => some.toSorted((a, b) => a - b)[some.length >> 1];
      assert.ok(median(limits.slice(-20)) <= median(limits.slice(0, 20)) + 2, `${limits}`);
    },
  );
}

test("when every call times out it goes to one, and comes back with the service", async () => {
  const ms = (over) => over > 0.2 && over < 0.6 ? 1e5 : 100;
  const scene = { ...SIZE, seconds: 40, workers: 1e4, load: 0.002, ms, timeout: 500 };

  const { timeline } = await simulate(scene, adaptive);

  assert.deepEqual(timeline.slice(24, 36).map(({ limit }) => limit), Array(12).fill(1));
  for (const { served, possible } of timeline.slice(45)) assert.ok(served > 0.7 * possible);
});

for (const work of ["exponential", "someSlow", "halfCached"]) {
  test(`at half load, ${work} calls are not taken for overload`, async () => {
    await assertKeeps({ refused: 0 }, { ...SIZE, load: 0.5, work, timeout: 5_000 });
  });
}

test("a service that slows down for good while overloaded is kept busy", async () => {
  const ms = (over) => over < 0.1 ? 25 : 100;
  const scene = { workers: 20, ms, seconds: 30, load: 0.6, timeout: 1_000 };

  await assertKeeps({ goodput: 0.9, latency: 3 }, scene);
});

test("fast errors don't pass for health", async () => {
  const fails = (random) => random() < 0.4 && new Error("Bad request");

  await assertKeeps({ goodput: 0.9, latency: 3 }, { ...SIZE, load: 3, fails });
});

test("errors of a healthy service, and a stray 503, slow nobody", async () => {
  for (const [share, status] of [[0.4, 400], [0.4, 500], [0.05, 503]]) {
    const fails = (random) => random() < share && Object.assign(new Error("No"), { status });

    await assertKeeps({ refused: 0, latency: 1.2 }, { ...SIZE, load: 0.6, fails });
  }
});

test("the limit doesn't grow while little of it is used", async () => {
  const limits = await assertKeeps({ refused: 0 }, { ...SIZE, seconds: 300, load: 0.05 });

  assert.ok(Math.max(...limits) <= 20, `${limits}`);
});
