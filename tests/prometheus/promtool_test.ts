import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import * as successor from "@prometheus-io/client";
import * as promClient from "prom-client";
import { Observer, VecObserver } from "../../mod.ts";
import { failWith } from "../_helpers.ts";
import { example, needs, promtool } from "./_prometheus.ts";

const EVERY_METRIC = { durationBuckets: [0.1, 1], circuitBreaker: {}, hedge: { delay: 1_000 } };

// The gauge keeps the name it has in go-sentinel.
const onlyComplaint = (prefix) =>
  `${prefix}_pending_total non-counter metrics should not have "_total" suffix`;

for (const [name, { Registry }] of [["prom-client", promClient], ["its successor", successor]]) {
  test(`promtool faults only the name pending_total in ${name}`, needs("promtool"), async () => {
    const registry = new Registry();
    const observer = new Observer(EVERY_METRIC);
    observer.register(registry);
    await observer.run(() => "done");
    await observer.tryRun(failWith(new Error("down")));

    const { output } = promtool(["check", "metrics"], await registry.metrics());

    assert.equal(output, onlyComplaint("sentinel"));
  });

  test(`promtool reads any text in labels and help from ${name}`, needs("promtool"), async () => {
    const text = 'a "quoted" back\\slash,\nand ünïcödé {}';
    const registry = new Registry();
    const vector = new VecObserver({
      ...EVERY_METRIC,
      namespace: "shop",
      description: text,
      constLabels: { region: text },
      labelNames: ["host"],
    });
    vector.register(registry);
    for (const host of [text, "", "db"]) await vector.withLabels(host).run(() => "done");

    const { output } = promtool(["check", "metrics"], await registry.metrics());

    assert.equal(output, onlyComplaint("shop"));
  });
}

test("the example configuration and its rules are valid", needs("promtool"), () => {
  const { status, output } = promtool(["check", "config", example("prometheus.yml")]);
  assert.equal(status, 0, output);
});

test("the alerts pass their own tests", needs("promtool"), () => {
  const { status, output } = promtool(["test", "rules", example("alerts_test.yml")]);
  assert.equal(status, 0, output);
});

test("every alert has a test", () => {
  const namesIn = (file, pattern) => new Set(readFileSync(example(file), "utf8").match(pattern));
  const alerts = namesIn("alerts.yml", /(?<=alert: )\w+/g);

  assert.notEqual(alerts.size, 0);
  assert.deepEqual(namesIn("alerts_test.yml", /(?<=alertname: )\w+/g), alerts);
});
