import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { serve } from "../../examples/demo/serve.ts";
import { panic } from "../../mod.ts";
import { deferred, failWith } from "../_helpers.ts";
import { eventually, example, needs, withPrometheus } from "./_prometheus.ts";

/** The query for each number of a snapshot. */
const SERIES = {
  inFlight: "sentinel_in_flight",
  pending: "sentinel_pending_total",
  successes: "sentinel_successes_total",
  failures: "sentinel_failures_total",
  errors: "sentinel_errors_total",
  panics: "sentinel_panics_total",
  timeouts: "sentinel_timeouts_total",
  retries: "sentinel_retries_total",
  cancellations: "sentinel_cancellations_total",
  rejections: "sum(sentinel_rejections_total)",
  abandoned: "sentinel_abandoned",
  circuitState: "sentinel_circuit_state",
};

async function withScrapedDemo(body) {
  const demo = await serve(0);
  try {
    await withPrometheus(new URL(demo.url).host, (prometheus) => body(demo, prometheus));
  } finally {
    await demo.close();
  }
}

/** The dashboard's queries, with its variables at their defaults. */
function dashboardQueries() {
  const { panels, templating } = JSON.parse(readFileSync(example("dashboard.json"), "utf8"));
  const values = { __rate_interval: "1m" };
  for (const { name, allValue, current } of templating.list) {
    values[name] = allValue ?? current?.value;
  }
  return panels.flatMap(({ targets }) => targets)
    .map(({ expr }) => expr.replace(/\$\{(\w+)\}|\$(\w+)/g, (_, a, b) => values[a ?? b]));
}

test(
  "Prometheus's numbers for the demo equal the observer's own",
  needs("prometheus"),
  () =>
    withScrapedDemo(async ({ observer, stopLoad }, { query }) => {
      await eventually(async () => assert.ok((await query(SERIES.timeouts))[0] > 0));
      await stopLoad();
      // The demo's load moves only some of the numbers, and zero would equal zero too easily.
      const stuck = deferred();
      await observer.tryRun(() => stuck.promise, { timeout: 1, maxRetries: 1 });
      await observer.tryRun(() => panic("a bug"));
      await observer.tryRun(() => "never", { signal: AbortSignal.abort() });
      const held = Array.from(
        { length: 3 },
        () => observer.tryRun(() => stuck.promise, { timeout: 0 }),
      );
      for (let i = 0; i < 25; i++) {
        await observer.tryRun(failWith(new Error("down")), { once: true });
      }

      try {
        await eventually(async () => {
          const scraped = {};
          for (const key in SERIES) [scraped[key]] = await query(SERIES[key]);
          const snapshot = observer.snapshot();
          assert.deepEqual(
            scraped,
            Object.fromEntries(Object.keys(SERIES).map((key) => [key, snapshot[key]])),
          );
          assert.deepEqual(Object.keys(SERIES).filter((key) => scraped[key] === 0), ["pending"]);
        });
      } finally {
        stuck.resolve();
        await Promise.all(held);
      }
    }),
);

test(
  "every query of the dashboard and the alerts finds the demo's data",
  needs("prometheus"),
  () =>
    withScrapedDemo(async (_demo, { api, query }) => {
      const queries = dashboardQueries();
      const alertInputs = readFileSync(example("alerts.yml"), "utf8").match(
        /\b(job:)?sentinel_[\w:]+/g,
      );
      assert.ok(queries.length > 0 && alertInputs.length > 0);

      for (const expr of [...queries, ...alertInputs]) {
        await eventually(async () => {
          const values = await query(expr);
          assert.ok(values.length > 0 && values.every(Number.isFinite), `${expr} gave [${values}]`);
        });
      }
      const { groups } = await api("rules");
      assert.deepEqual(new Set(groups[0].rules.map(({ health }) => health)), new Set(["ok"]));
    }),
);
