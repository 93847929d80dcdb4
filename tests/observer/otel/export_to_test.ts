import assert from "node:assert/strict";
import { test } from "node:test";
import { DataPointType, MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { Registry } from "prom-client";
import { Cache, circuit, Observer, PolicyMetrics, retry, VecObserver } from "../../../mod.ts";
import { delay, failWith, hang, onFakeClock } from "../../_helpers.ts";
import { captureConsole, failTimes, finish, scrape } from "../_books.ts";

const ok = () => "ok";

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

/** A meter of the real SDK, and what collects from it. */
function openTelemetry() {
  const reader = new Reader();
  const meter = new MeterProvider({ readers: [reader] }).getMeter("test");
  const collect = async () => {
    const { resourceMetrics, errors } = await reader.collect();
    assert.deepEqual(errors, []);
    return resourceMetrics.scopeMetrics.flatMap(({ metrics }) => metrics);
  };
  return { meter, collect, samples: async () => asScrape(await collect()) };
}

const RENAMED = {
  "sentinel.pending": "sentinel_pending_total",
  "sentinel.attempt.duration": "sentinel_durations_seconds",
  "sentinel.run.duration": "sentinel_run_seconds",
  "sentinel.queue.duration": "sentinel_queue_seconds",
};

/** What the SDK collected, spelt as the samples of a scrape. */
function asScrape(metrics) {
  const samples = {};
  for (const { descriptor, dataPoints, isMonotonic } of metrics) {
    const name = RENAMED[descriptor.name] ??
      descriptor.name.replaceAll(".", "_") + (isMonotonic ? "_total" : "");
    for (const { attributes, value } of dataPoints) {
      const put = (suffix, number, more = {}) => {
        const labels = Object.entries({ ...attributes, ...more }).map(([k, v]) => `${k}="${v}"`);
        samples[name + suffix + (labels.length > 0 ? `{${labels.sort()}}` : "")] = number;
      };
      if (typeof value === "number") put("", value);
      else {
        let count = 0;
        [...value.buckets.boundaries, "+Inf"].forEach((le, i) =>
          put("_bucket", count += value.buckets.counts[i], { le })
        );
        put("_sum", value.sum);
        put("_count", value.count);
      }
    }
  }
  return samples;
}

function inBoth(source) {
  const [otel, registry] = [openTelemetry(), new Registry()];
  source.register(registry);
  const stop = source.exportTo(otel.meter);
  const assertSame = async () => {
    const scraped = await scrape(registry);
    assert.deepEqual(await otel.samples(), scraped);
    return scraped;
  };
  return { ...otel, stop, assertSame };
}

// Durations are binary fractions of a second, so that both sides' sums are exact.
const everything = () => ({
  constLabels: { zone: "eu" },
  durationBuckets: [0.125, 1],
  runBuckets: [0.25, 2],
  timeout: 500,
  maxRetries: 1,
  maxConcurrency: 1,
  maxQueue: 2,
  circuitBreaker: { failureThreshold: 9 },
  hedge: { delay: 5_000 },
  retryBudget: new retry.RetryBudget(),
});

function exercise(observer) {
  const tasks = [() => delay(125), hang, failTimes(1), ok];
  return Promise.all(tasks.map((task) => observer.tryRun(task)));
}

test(
  "a meter gets the same numbers as a scrape, each time",
  onFakeClock(async (clock) => {
    const observer = new Observer(everything());
    const { assertSame } = inBoth(observer);
    await finish(clock, exercise(observer));
    await assertSame();
    exercise(observer);
    await clock.tickAsync(250);

    const samples = await assertSame();

    const some = ["in_flight", "timeouts_total", "run_seconds_count", "retry_budget_tokens"];
    assert.deepEqual(some.map((name) => samples[`sentinel_${name}{zone="eu"}`]), [1, 2, 6, 492]);
  }),
);

test(
  "a vector's children are sent, those made later too",
  onFakeClock(async (clock) => {
    const vector = new VecObserver({ ...everything(), labelNames: ["host"] });
    const early = vector.withLabels("early");
    const { assertSame } = inBoth(vector);
    await finish(clock, exercise(early));
    await assertSame();

    await finish(clock, exercise(vector.withLabels("late")));

    assert.equal((await assertSame())['sentinel_run_seconds_count{host="late",zone="eu"}'], 4);
  }),
);

test("the policies' numbers are sent", async () => {
  const policies = { users: new Cache({ ttl: 60_000 }), db: new circuit.CircuitBreaker() };
  const { assertSame } = inBoth(new PolicyMetrics({ policies }));
  for (const key of "aab") await policies.users.get(key, ok);
  policies.db.isolate();
  const samples = await assertSame();
  assert.equal(samples['sentinel_policy_cache_misses_total{policy="users"}'], 2);
  assert.equal(samples['sentinel_policy_circuit_state{policy="db"}'], 2);
});

test("metrics that a later config brings are sent, and earlier counts too", async () => {
  const observer = new Observer();
  await observer.run(ok);
  const { assertSame } = inBoth(observer);
  observer.useConfig({ hedge: { delay: 1 }, adaptiveLimiter: { initialLimit: 7 } });
  const samples = await assertSame();
  assert.deepEqual([samples.sentinel_successes_total, samples.sentinel_concurrency_limit], [1, 7]);
});

test("observers of one name share a meter", async () => {
  const { meter, samples } = openTelemetry();
  for (const team of ["a", "b"]) {
    const observer = new Observer({ constLabels: { team }, metrics: ["successes"] });
    observer.exportTo(meter);
    if (team === "b") await observer.run(ok);
  }
  assert.deepEqual(await samples(), {
    'sentinel_successes_total{team="a"}': 0,
    'sentinel_successes_total{team="b"}': 1,
  });
});

test("names have dots and no units, and each number has its kind of instrument", async () => {
  const { meter, collect } = openTelemetry();
  const metrics = ["pending", "successes", "durations", "circuitState"];
  const observer = new Observer({ ...everything(), namespace: "shop", subsystem: "db", metrics });
  observer.exportTo(meter);
  await observer.run(ok);
  const kinds = (await collect()).map(({ descriptor, dataPointType, isMonotonic }) =>
    `${descriptor.name} [${descriptor.unit}] ${DataPointType[dataPointType]} ${isMonotonic}`
  );
  assert.deepEqual(kinds, [
    "shop.db.pending [{run}] SUM false",
    "shop.db.successes [{run}] SUM true",
    "shop.db.attempt.duration [s] HISTOGRAM undefined",
    "shop.db.circuit.state [] GAUGE undefined",
  ]);
});

test("nothing more is sent after a stop, nor of a removed child, and nothing twice", async () => {
  const { meter, samples } = openTelemetry();
  const metrics = ["successes", "durations"];
  const vector = new VecObserver({ labelNames: ["host"], metrics, durationBuckets: [60] });
  const stop = vector.exportTo(meter);
  vector.exportTo(meter);
  const children = ["kept", "removed"].map((host) => vector.withLabels(host));
  const runAndCount = async () => {
    for (const child of children) await child.run(ok);
    const all = await samples();
    return ["kept", "removed"].map((host) =>
      all[`sentinel_durations_seconds_count{host="${host}"}`]
    );
  };
  assert.deepEqual(await runAndCount(), [1, 1]);
  vector.remove({ host: "removed" });
  assert.deepEqual(await runAndCount(), [2, 1]);

  stop();
  assert.deepEqual(await runAndCount(), [2, 1]);
  assert.notEqual((await samples())['sentinel_successes_total{host="kept"}'], 3);

  vector.exportTo(meter);
  stop();
  assert.deepEqual(await runAndCount(), [3, 1]);
  assert.equal((await samples())['sentinel_successes_total{host="kept"}'], 4);
});

test("a meter that throws fails no run, and what is no meter is refused", async () => {
  const { meter } = openTelemetry();
  const observer = new Observer({ runBuckets: [1], metrics: ["runSeconds"] });
  meter.createHistogram = () => ({ record: () => assert.fail("broken") });
  observer.exportTo(meter);
  const error = new Error("down");
  const reports = await captureConsole(["error"], async () => {
    assert.equal(await observer.run(ok), "ok");
    assert.equal((await observer.tryRun(failWith(error))).error, error);
  });
  assert.equal(reports.length, 2);
  assert.throws(() => observer.exportTo(new MeterProvider()), /"meter" must be an OpenTelemetry/);
});

test("a limit of Infinity is left out, and a later one is right", async () => {
  const semaphore = new circuit.Semaphore(Infinity);
  const { meter, samples } = openTelemetry();
  new Observer({ semaphore, metrics: ["concurrencyLimit"] }).exportTo(meter);
  assert.deepEqual(await samples(), {});

  semaphore.resize(5);

  assert.deepEqual(await samples(), { sentinel_concurrency_limit: 5 });
});
