import assert from "node:assert/strict";
import { test } from "node:test";
import { VecObserver } from "../../../observer/mod.ts";
import { hang, onFakeClock, watch } from "../../_helpers.ts";
import { captureConsole, finish } from "../_books.ts";

test("removing a child leaves those that share some of its labels", () => {
  const vector = new VecObserver({ labelNames: ["a", "b", "c"] });
  const others = ["112", "121", "211"];
  const children = others.map((values) => vector.withLabels(...values));
  const removed = vector.withLabels(..."111");

  assert.equal(vector.remove({ a: "1", b: "1", c: "1" }), true);

  others.forEach((values, i) => assert.equal(vector.withLabels(...values), children[i]));
  assert.notEqual(vector.withLabels(..."111"), removed);
  assert.equal(vector.remove({ a: "3", b: "1", c: "1" }), false);
});

test("the warning at maxSeries names the vector, its labels and where they go", async () => {
  const vector = new VecObserver({ namespace: "shop", labelNames: ["host", "op"], maxSeries: 1 });
  const [[, warning]] = await captureConsole(["warn"], () => {
    for (const host of "ab") vector.withLabels(host, "get");
  });
  assert.match(warning, /"shop" has reached maxSeries \(1\); .* host, op .* "__overflow__"/);
});

test("a vector's shutdown is true if no child had to abort, and checks its options", async () => {
  const vector = new VecObserver({ labelNames: ["host"] });
  await assert.rejects(vector.shutdown({ timeout: "1" }), /shut down VecObserver: "timeout"/);
  assert.equal(await vector.withLabels("a").run(() => "ok"), "ok");
  assert.equal(await vector.shutdown(), true);
});

test(
  "without FinalizationRegistry, as on older workerd, shutdown still reaches a removed child",
  onFakeClock(async (clock) => {
    const real = { FinalizationRegistry, WeakRef };
    Object.assign(globalThis, { FinalizationRegistry: undefined, WeakRef: undefined });
    try {
      const vector = new VecObserver({ labelNames: ["host"] });
      const run = watch(vector.withLabels("a").run(hang));
      vector.reset();
      assert.equal((await finish(clock, vector.shutdown({ timeout: 10 }))).value, false);
      assert.equal(run.error.name, "TimeoutError");
    } finally {
      Object.assign(globalThis, real);
    }
  }),
);

test("changing a vector's options afterwards changes nothing", () => {
  const options = { labelNames: ["host"], circuitBreaker: {} };
  const vector = new VecObserver(options);
  options.labelNames[0] = "other";
  options.circuitBreaker.failureThreshold = 0;
  assert.equal(vector.with({ host: "a" }).snapshot().circuitState, 0);
});

test("a view with two labels fixed lists only the children that have both", () => {
  const vector = new VecObserver({ labelNames: ["a", "b", "c"] });
  for (const values of ["111", "122", "213"]) vector.withLabels(...values);
  const view = vector.curryWith({ a: "1", b: "1" });
  assert.deepEqual(view.children().map(({ labels }) => labels), [{ c: "1" }]);
  const child = vector.curryWith({ b: "2" }).withLabels("1", "2");
  assert.equal(child, vector.withLabels(..."122"));
});
