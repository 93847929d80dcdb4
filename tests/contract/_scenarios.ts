// The parts of the contract that need a process of their own: a heap that nothing else uses, a
// stderr for warnings, and an exit that a timer would hold up or an unhandled rejection spoil.

import assert from "node:assert/strict";
import process from "node:process";
import { deferred, delay, failWith, hang } from "../_helpers.ts";
import { collectGarbage, liveHeap } from "./_process.ts";

const scenarios = {
  async idle({ create, waiting }) {
    const policy = await create();
    await policy.run(() => "done", { key: "done" });
    await assert.rejects(policy.run(failWith(new Error("down"))));

    const controller = new AbortController();
    const { signal } = controller;
    const [started, late] = [deferred(), deferred()];
    const held = await waiting?.(600_000);
    const runs = [policy.run(() => (started.resolve(), late.promise), { signal, key: "late" })];
    if (held) runs.push(held.run(hang, { signal }));
    await started.promise;
    await delay(5);
    controller.abort();
    await Promise.all(runs.map((run) => assert.rejects(run, { name: "AbortError" })));
    await held?.end?.();
    late.reject(new Error("late"));
    await delay(5);
  },

  async load({ create }, total) {
    const policy = await create();
    const controller = new AbortController();
    const { signal } = controller;
    const run = (i) => policy.run(() => i, { signal, key: `key ${i}` });
    async function oneByOne(count) {
      for (let i = 0; i < count; i++) {
        assert.equal(await run(i), i);
        if (i % 20_000 === 0) await collectGarbage();
      }
    }
    async function atOnce(count) {
      const values = await Promise.all(Array.from({ length: count }, (_, i) => run(count + i)));
      assert.equal(values.at(-1), 2 * count - 1);
    }
    async function keepsLessThan(bytesPerRun, runs) {
      await runs(2_000);
      const before = await liveHeap();
      await runs(total);
      const growth = await liveHeap() - before;
      // Compiled code takes up to half a megabyte, however few the runs.
      const most = Math.max(bytesPerRun * total, 1_000_000);
      assert.ok(growth < most, `${runs.name}: the heap grew by ${growth} bytes`);
    }

    // Weak tables keep the size that they grew to: about 40 bytes for each signal not yet collected.
    await keepsLessThan(20, oneByOne);
    await keepsLessThan(64, atOnce);

    let cancelled = 0;
    const count = (error) => cancelled += Number(error === "stop");
    const runs = Array.from({ length: total }, () => policy.run(hang, { signal }).catch(count));
    controller.abort("stop");
    await Promise.all(runs);
    assert.equal(cancelled, total);
  },
};

const [module, name, scenario, total] = process.argv.slice(2);
const { subjects } = await import(module);
await scenarios[scenario](subjects.find((subject) => subject.name === name), Number(total));
console.log("done");
