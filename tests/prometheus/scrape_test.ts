import { PrometheusExporter } from "@opentelemetry/exporter-prometheus";
import { MeterProvider } from "@opentelemetry/sdk-metrics";
import assert from "node:assert/strict";
import { test } from "node:test";
import { listen } from "../../examples/demo/listen.ts";
import { serve } from "../../examples/demo/serve.ts";
import { Observer, panic } from "../../mod.ts";
import { deferred, failWith } from "../_helpers.ts";
import { dashboardQueries, eventually, needs, readExample, withPrometheus } from "./_prometheus.ts";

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

test(
  "Prometheus's numbers for the demo equal the observer's own",
  needs("prometheus"),
  () =>
    withScrapedDemo(async ({ observer, stopLoad }, { query }) => {
      await eventually(async () => assert.ok((await query(SERIES.timeouts))[0] > 0));
      await stopLoad();
      // On a busy machine the demo's calls time out, and that opens its circuit.
      await eventually(() => observer.run(() => "done", { timeout: 0 }));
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

/** The metrics of features that the demo doesn't use. The drills have them all. */
const NOT_IN_DEMO = /sentinel_(policy_|redis_|retry_budget_|run_seconds|queue_seconds)/;

test(
  "every query of the dashboard and the alerts finds the demo's data, if it has the feature",
  needs("prometheus"),
  () =>
    withScrapedDemo(async (_demo, { api, query }) => {
      const queries = Object.values(dashboardQueries()).flat();
      const alertInputs = readExample("alerts.yml").match(
        /\b(job:)?sentinel_[\w:]+/g,
      );
      assert.ok(queries.length > 0 && alertInputs.length > 0);

      for (const expr of [...queries, ...alertInputs].filter((expr) => !NOT_IN_DEMO.test(expr))) {
        await eventually(async () => {
          const values = await query(expr);
          assert.ok(values.length > 0 && values.every(Number.isFinite), `${expr} gave [${values}]`);
        });
      }
      const { groups } = await api("rules");
      assert.deepEqual(new Set(groups[0].rules.map(({ health }) => health)), new Set(["ok"]));
    }),
);

test(
  "through OpenTelemetry's exporter, and with no label to pick by, an observer's panels have data",
  needs("prometheus"),
  async () => {
    const exporter = new PrometheusExporter({ preventServerStart: true });
    const provider = new MeterProvider({ readers: [exporter] });
    const observer = new Observer({ preset: "standard", durationBuckets: [1], runBuckets: [1] });
    observer.exportTo(provider.getMeter("test"));
    const server = await listen((request, response) =>
      exporter.getMetricsRequestHandler(request, response)
    );
    try {
      await withPrometheus(new URL(server.url).host, async ({ query }) => {
        for (const expr of Object.values(dashboardQueries({ label: "" })).flat()) {
          await eventually(async () => {
            await observer.run(() => "done");
            const values = await query(expr);
            if (/sentinel_(policy|redis)_/.test(expr)) return;
            assert.ok(
              values.length > 0 && values.every(Number.isFinite),
              `${expr} gave [${values}]`,
            );
          });
        }
      });
    } finally {
      await Promise.all([server.close(), provider.shutdown()]);
    }
  },
);
