// Real services lose a dependency each, while a real Prometheus scrapes them and evaluates the
// example's rules, with their minutes cut to seconds.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Cache, circuit, Fallback, Observer, PerKey, PolicyMetrics, retry } from "../../mod.ts";
import { RedisSemaphore } from "../../redis/mod.ts";
import { delay } from "../_helpers.ts";
import { connect } from "../redis/_clients.ts";
import { missing, startServer } from "../redis/_server.ts";
import {
  dashboardQueries,
  eventually,
  needs,
  readExample,
  withPrometheusOn,
} from "./_prometheus.ts";
import { startService } from "./_service.ts";

function observed(registry, options) {
  const observer = new Observer(options);
  observer.register(registry);
  return observer;
}

/** Callers have a timeout only while it matters, so that a busy machine sets off no alert. */
const patience = ({ state }) => state === "hung" ? 100 : 60_000;
const become = (state) => ({ dependency }) => dependency.state = state;

/** `shows` is what the panel's queries give, first while all is well and then in the outage. */
const drillsOn = (redis) => ({
  "redis-dies": {
    setUp({ registry, dependency }) {
      const options = { client: redis.client, name: "drill", commandTimeout: 5_000, onError() {} };
      const semaphore = new RedisSemaphore({ ...options, permits: 500 });
      const observer = observed(registry, { semaphore });
      new PolicyMetrics({ policies: { semaphore } }).register(registry);
      return () => observer.run(dependency.call);
    },
    strike: () => redis.server.kill(),
    panel: "Redis",
    shows: [(outage) => outage === 0, (outage) => outage === 1],
    alert: "SentinelRedisOutage",
  },
  "callers-time-out": {
    setUp({ registry, dependency }) {
      const observer = observed(registry, { circuitBreaker: {} });
      return () =>
        observer.run(dependency.call, { signal: AbortSignal.timeout(patience(dependency)) });
    },
    strike: become("hung"),
    panel: "Given up",
    shows: [(share) => share === 0, (share) => share > 0.9],
    alert: "SentinelCallersGiveUp",
  },
  "limit-collapses": {
    setUp({ registry, dependency }) {
      const adaptiveLimiter = { initialLimit: 10, maxLatency: 60_000, queueTimeout: 1_000 };
      const observer = observed(registry, { adaptiveLimiter });
      return () => observer.run(dependency.call, { timeout: patience(dependency) });
    },
    strike: become("hung"),
    panel: "Concurrency limit",
    shows: [(limit) => limit >= 4, (limit) => limit === 1],
    alert: "SentinelLimitCollapsed",
  },
  "budget-runs-dry": {
    setUp({ registry, dependency }) {
      const retryBudget = new retry.RetryBudget({ capacity: 200 });
      const observer = observed(registry, { maxRetries: 2, retryBudget });
      new PolicyMetrics({ policies: { retryBudget } }).register(registry);
      return () => observer.run(dependency.call);
    },
    strike: become("failing"),
    panel: "Retry budget",
    shows: [(tokens) => tokens === 200, (tokens) => tokens < 5],
    alert: "SentinelRetryBudgetDry",
  },
  "fallbacks-serve": {
    setUp({ registry, dependency }) {
      const advice = new Fallback(() => "the usual");
      new PolicyMetrics({ policies: { advice } }).register(registry);
      return () => advice.run(dependency.call);
    },
    strike: become("failing"),
    panel: "Fallbacks",
    shows: [(share) => share === 0, (share) => share > 0.9],
    alert: "SentinelFallbacksServeMost",
  },
});

/** Stays well. It has the metrics that no drill has, and two observers whose buckets differ. */
function bystander({ registry }) {
  const observers = Object.entries({ fine: [0.01, 5], coarse: [2, 60] }).map(([db, buckets]) =>
    observed(registry, { constLabels: { db }, durationBuckets: buckets, runBuckets: buckets })
  );
  const policies = {
    cache: new Cache({ ttl: 100 }),
    breaker: new circuit.CircuitBreaker(),
    balancer: new circuit.Balancer(["a"]),
    tenants: new PerKey(() => new circuit.Semaphore(1)),
  };
  new PolicyMetrics({ policies }).register(registry);
  return () => Promise.all(observers.map((observer) => observer.run(() => delay(20))));
}

function configFor(services) {
  const scrape_configs = Object.entries(services).map(([job, { target }]) => ({
    job_name: job,
    static_configs: [{ targets: [target], labels: { namespace: "shop", pod: `${job}-0` } }],
  }));
  const global = { scrape_interval: "400ms", evaluation_interval: "400ms" };
  return JSON.stringify({ global, rule_files: ["alerts.yml"], scrape_configs });
}

const RULES = readExample("alerts.yml").replace(/\[\d+m\]/g, "[2s]").replace(
  /for: \d+m/g,
  "for: 1s",
);

async function withDrills(body) {
  const server = await startServer();
  const { client, close } = await connect("ioredis", server.port);
  const drills = drillsOn({ server, client });
  const services = { bystander: await startService(bystander) };
  try {
    for (const job in drills) services[job] = await startService(drills[job].setUp);
    await withPrometheusOn(configFor(services), RULES, (server) => body(drills, services, server));
  } finally {
    await Promise.all(Object.values(services).map((service) => service.close()));
    await close();
    await server.close();
  }
}

const options = missing ? { skip: missing } : needs("prometheus");

test(
  "each outage shows in its panel, and fires its alert",
  options,
  () =>
    withDrills(async (drills, services, { api, query }) => {
      const panel = async (title, variables) => {
        const queries = dashboardQueries({ __rate_interval: "2s", ...variables })[title];
        return await Promise.all(queries.map(query));
      };
      const assertPanels = async (phase) => {
        for (const [job, { panel: title, shows }] of Object.entries(drills)) {
          await eventually(async () => {
            const values = (await panel(title, { job })).flat();
            assert.ok(values.length > 0 && values.every(shows[phase]), `${job}: [${values}]`);
          });
        }
      };
      const firing = async (job) =>
        (await api("alerts")).alerts
          .filter(({ state, labels }) => state === "firing" && labels.job === job)
          .map(({ labels }) => labels.alertname);

      await assertPanels(0);
      const inputs = RULES.match(/\b(job:)?sentinel_[\w:]+/g);
      for (const expr of [...Object.values(dashboardQueries()).flat(), ...inputs]) {
        await eventually(async () => {
          const values = await query(expr);
          assert.ok(values.length > 0 && values.every(Number.isFinite), `${expr} gave [${values}]`);
        });
      }
      // Each observer's p90 lies in its own bucket for 20 ms. Added up, the buckets would give 60 s.
      for (const [value, [from, to]] of Object.entries({ fine: [0.01, 5], coarse: [0, 2] })) {
        const picked = { job: "bystander", label: "db", value, __rate_interval: "1m" };
        await eventually(async () => {
          const [, p90] = await panel("Attempt latency", picked);
          assert.ok(p90.length === 1 && p90[0] > from && p90[0] <= to, `${value}: [${p90}]`);
        });
      }
      await eventually(async () => {
        const [, both] = await panel("Attempt latency", {
          job: "bystander",
          __rate_interval: "1m",
        });
        assert.ok(both.length === 2 && both.every((p90) => p90 <= 5), `[${both}]`);
      });
      // A stall of a busy machine is an outage to rules whose minutes are seconds, but it passes.
      const assertQuiet = (job) =>
        eventually(async () => assert.deepEqual(await firing(job), [], job));
      for (const job in services) await assertQuiet(job);

      for (const job in drills) await drills[job].strike(services[job]);

      await assertPanels(1);
      for (const [job, { alert }] of Object.entries(drills)) {
        await eventually(async () => assert.ok((await firing(job)).includes(alert), alert));
      }
      await assertQuiet("bystander");
      const [{ rules }] = (await api("rules")).groups;
      assert.deepEqual(rules.filter(({ health }) => health !== "ok"), []);
    }),
);
