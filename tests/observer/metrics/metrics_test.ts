import assert from "node:assert/strict";
import { test } from "node:test";
import successor from "@prometheus-io/client";
import promClient from "prom-client";
import { circuit, metricsHandler, Observer, retry, VecObserver } from "../../../mod.ts";
import { delay, failWith, hang, onFakeClock } from "../../_helpers.ts";
import { assertBooks, failTimes, finish, scrape } from "../_books.ts";

const boom = new Error("boom");
const ok = () => "ok";

function registered(options, registry = new promClient.Registry()) {
  const observer = new Observer(options);
  observer.register(registry);
  return { observer, registry };
}

const namesIn = (registry) => registry.getMetricsAsArray().map((metric) => metric.name);

test("names are namespace_subsystem_name, leaving out what is empty", () => {
  const nameFor = (options) => namesIn(registered({ ...options, metrics: ["inFlight"] }).registry);
  assert.deepEqual(nameFor({ namespace: "shop", subsystem: "db" }), ["shop_db_in_flight"]);
  assert.deepEqual(nameFor({ namespace: "shop" }), ["shop_in_flight"]);
  assert.deepEqual(nameFor({ namespace: "", subsystem: "db" }), ["db_in_flight"]);
  assert.deepEqual(nameFor({}), ["sentinel_in_flight"]);
});

test("the description is in every help text", () => {
  const helps = (options) => registered(options).registry.getMetricsAsArray().map((m) => m.help);
  for (const help of helps({})) assert.match(help, /tasks/);
  for (const help of helps({ description: "$& payments" })) assert.match(help, /\$& payments/);
});

test("`metrics` picks what is exported, and snapshot still has everything", async () => {
  const options = { metrics: ["errors", "durations"], hedge: { delay: 1 } };
  const { observer, registry } = registered(options);
  await observer.run(ok);
  assert.deepEqual(await scrape(registry), { sentinel_errors_total: 0 });
  assertBooks(observer, { successes: 1 });
});

test("bad metrics options are refused, naming the option", () => {
  const cases = [
    [{ namespace: "my-shop" }, /"namespace"/],
    [{ namespace: "1shop" }, /"namespace"/],
    [{ subsystem: "2fa" }, /"subsystem"/],
    [{ description: 1 }, /"description"/],
    [{ constLabels: { "a-b": "c" } }, /"constLabels"/],
    [{ constLabels: { le: "1" } }, /"constLabels"/],
    [{ constLabels: { rejected_by: "me" } }, /"constLabels"/],
    [{ constLabels: { __name__: "x" } }, /"constLabels"/],
    [{ constLabels: { shard: 1 } }, /"constLabels.shard" must be a string/],
    [{ durationBuckets: [1, 1] }, /"durationBuckets"/],
    [{ durationBuckets: [NaN] }, /"durationBuckets"/],
    [{ durationBuckets: ["1"] }, /"durationBuckets"/],
    [{ metrics: ["in_flight"] }, /"metrics"/],
  ];
  for (const [options, message] of cases) assert.throws(() => new Observer(options), message);
  assert.throws(() => new Observer().register({}), /"registry" must be/);
  assert.throws(() => metricsHandler("registry"), /"registry" must be/);
});

test("prom-client's default registry is used unless another is given", async () => {
  const observer = new Observer({ namespace: "by_default" });
  assert.equal(promClient.register.getSingleMetric("by_default_in_flight"), undefined);
  observer.register();
  const text = await (await metricsHandler()(new Request("http://localhost/"))).text();
  observer.unregister();
  assert.match(text, /^by_default_in_flight 0$/m);
  assert.doesNotMatch(await promClient.register.metrics(), /by_default/);
});

test("metricsHandler answers 500 when a metric fails to collect", async () => {
  const registry = new promClient.Registry();
  new promClient.Gauge({ name: "g", help: "h", registers: [registry], collect: failWith(boom) });
  const response = await metricsHandler(registry)(new Request("http://localhost/"));
  assert.equal(response.status, 500);
  assert.match(await response.text(), /boom/);
});

test(
  "the histogram has each attempt in seconds, without queue or waits",
  onFakeClock(async (clock) => {
    const { observer, registry } = registered({
      metrics: ["durations"],
      durationBuckets: [0.05, 0.25, Infinity],
      timeout: 1_000,
      maxConcurrency: 1,
      maxRetries: 1,
      retryStrategy: retry.constant(5_000),
    });
    observer.run(({ retryCount }) => retryCount ? delay(50) : hang());
    await finish(clock, observer.run(() => delay(200)));
    assert.deepEqual(await scrape(registry), {
      'sentinel_durations_seconds_bucket{le="0.05"}': 1,
      'sentinel_durations_seconds_bucket{le="0.25"}': 2,
      'sentinel_durations_seconds_bucket{le="+Inf"}': 3,
      sentinel_durations_seconds_sum: 1.25,
      sentinel_durations_seconds_count: 3,
    });
  }),
);

test("hedges and circuit_state appear once they are configured", async () => {
  const { observer, registry } = registered({ metrics: ["hedges", "circuitState"] });
  assert.deepEqual(namesIn(registry), []);
  const circuitBreaker = new circuit.CircuitBreaker();
  observer.useConfig({ hedge: { delay: 1 }, circuitBreaker });
  circuitBreaker.isolate();
  assert.deepEqual(await scrape(registry), { sentinel_hedges_total: 0, sentinel_circuit_state: 2 });
  observer.useConfig({});
  assert.deepEqual(await scrape(registry), { sentinel_hedges_total: 0 });
  observer.unregister(registry);
  assert.deepEqual(namesIn(registry), []);
});

test("a config whose new metric clashes is refused", async () => {
  const { observer, registry } = registered({ maxRetries: 1 });
  new promClient.Counter({ name: "sentinel_hedges_total", help: "h", registers: [registry] });
  assert.throws(() => observer.useConfig({ hedge: { delay: 1 } }), /already registered/);
  assert.equal(await observer.run(failTimes(1)), "ok");
});

test("a cleared registry stays clear, and can be registered in again", async () => {
  const { observer, registry } = registered({});
  registry.clear();
  observer.useConfig({ hedge: { delay: 1 } });
  assert.deepEqual(namesIn(registry), []);
  observer.register(registry);
  assert.equal((await scrape(registry)).sentinel_hedges_total, 0);
});

for (
  const [client, library] of [["prom-client", promClient], ["@prometheus-io/client", successor]]
) {
  const { Registry, AggregatorRegistry, Counter } = library;
  const openMetrics = () => new Registry(Registry.OPENMETRICS_CONTENT_TYPE);

  test(`${client}: every series exists at zero, with its type`, async () => {
    const options = { durationBuckets: [1], hedge: { delay: 1 }, circuitBreaker: {} };
    const { registry } = registered(options, new Registry());
    const samples = await scrape(registry);
    assert.deepEqual(Object.values(samples), Array(20).fill(0));
    assert.deepEqual((await registry.metrics()).match(/(?<=^# TYPE sentinel_).*/gm), [
      "in_flight gauge",
      "pending_total gauge",
      "successes_total counter",
      "failures_total counter",
      "errors_total counter",
      "panics_total counter",
      "timeouts_total counter",
      "retries_total counter",
      "durations_seconds histogram",
      "cancellations_total counter",
      "rejections_total counter",
      "abandoned gauge",
      "hedges_total counter",
      "circuit_state gauge",
    ]);
  });

  test(
    `${client}: a scrape shows the books as they are now`,
    onFakeClock(async (clock) => {
      const { observer, registry } = registered({ timeout: 10, maxRetries: 2 }, new Registry());
      const open = new circuit.CircuitBreaker();
      open.isolate();
      await finish(clock, observer.run(hang));
      await observer.tryRun(failWith("bug"), { maxRetries: 3 });
      await observer.tryRun(ok, { signal: AbortSignal.abort() });
      for (const config of [{ control: () => true }, { circuitBreaker: open }]) {
        observer.useConfig(config);
        await observer.tryRun(ok);
      }
      observer.useConfig({ rateLimiter: { limit: 1, interval: 1_000 } });
      for (let i = 0; i < 3; i++) await observer.tryRun(ok);
      observer.useConfig({ maxConcurrency: 1, maxQueue: 2 });
      for (let i = 0; i < 6; i++) observer.tryRun(hang);
      await clock.tickAsync(0);
      assert.deepEqual(await scrape(registry), {
        sentinel_in_flight: 1,
        sentinel_pending_total: 2,
        sentinel_successes_total: 1,
        sentinel_failures_total: 9,
        sentinel_errors_total: 14,
        sentinel_panics_total: 4,
        sentinel_timeouts_total: 3,
        sentinel_retries_total: 5,
        sentinel_cancellations_total: 1,
        'sentinel_rejections_total{rejected_by="control"}': 1,
        'sentinel_rejections_total{rejected_by="queue"}': 3,
        'sentinel_rejections_total{rejected_by="rate_limit"}': 2,
        'sentinel_rejections_total{rejected_by="circuit"}': 1,
        sentinel_abandoned: 3,
      });
      assert.equal(observer.snapshot().rejections, 7);
    }),
  );

  test(`${client}: OpenMetrics and plain registries show the same samples at once`, async () => {
    const { observer, registry } = registered({ durationBuckets: [1] }, openMetrics());
    const plain = new Registry();
    await observer.run(ok);
    const first = await scrape(registry);
    observer.register(plain);
    assert.equal(first.sentinel_successes_total, 1);
    assert.deepEqual(await scrape(registry), first);
    assert.deepEqual(await scrape(plain), first);
    assert.match(await registry.metrics(), /^# TYPE sentinel_successes counter$[^]*# EOF\n$/m);
    assert.match(await plain.metrics(), /^# TYPE sentinel_successes_total counter$/m);
  });

  test(`${client}: sharing and unregistering work after an OpenMetrics scrape`, async () => {
    const a = registered({ constLabels: { team: "a" } }, openMetrics());
    await a.registry.metrics();
    const b = registered({ constLabels: { team: "b" } }, a.registry);
    assert.equal((await scrape(a.registry))['sentinel_errors_total{team="b"}'], 0);
    a.observer.unregister(a.registry);
    b.observer.unregister(a.registry);
    assert.deepEqual(namesIn(a.registry), []);
  });

  test(`${client}: default labels are added, and an observer's own win`, async () => {
    const options = { constLabels: { team: "a" }, durationBuckets: [1] };
    const { registry } = registered(options, new Registry());
    registry.setDefaultLabels({ team: "default", zone: "eu" });
    for (const series of Object.keys(await scrape(registry))) {
      assert.match(series, /[{,]team="a",zone="eu"\}$/);
    }
    const [{ values }] = await registry.getMetricsAsJSON();
    assert.deepEqual(values, [{ value: 0, labels: { team: "a", zone: "eu" } }]);
  });

  for (const [format, make] of [["plain", () => new Registry()], ["OpenMetrics", openMetrics]]) {
    test(`${client}: merged ${format} registries stay live`, async () => {
      const a = registered({ namespace: "a" }, make());
      const b = registered({ namespace: "b" }, make());
      await a.registry.metrics();
      const merged = Registry.merge([a.registry, b.registry]);
      await a.observer.run(ok);
      const samples = await scrape(merged);
      assert.deepEqual([samples.a_successes_total, samples.b_successes_total], [1, 0]);
      assert.throws(() => registered({ namespace: "a", metrics: ["errors"] }, merged), /already/);
    });
  }

  test(`${client}: resetMetrics zeroes that registry's counters and nothing else`, async () => {
    const { observer, registry } = registered({ durationBuckets: [60] }, new Registry());
    const other = new Registry();
    observer.register(other);
    await observer.run(ok);
    await observer.tryRun(failWith(boom));
    observer.run(hang);
    registry.resetMetrics();
    const moved = Object.entries(await scrape(registry)).filter(([, value]) => value !== 0);
    assert.deepEqual(moved, [["sentinel_in_flight", 1]]);
    await observer.run(ok);
    const samples = await scrape(registry);
    assert.deepEqual([samples.sentinel_successes_total, samples.sentinel_durations_seconds_count], [
      1,
      1,
    ]);
    assert.equal((await scrape(other)).sentinel_successes_total, 2);
    assertBooks(observer, { inFlight: 1, successes: 2, failures: 1, errors: 1 });
  });

  test(`${client}: a cluster sums its workers, and shows the worst circuit`, async () => {
    const worker = async (task) => {
      const registry = new Registry();
      const circuitBreaker = { failureThreshold: 1 };
      const vec = new VecObserver({ labelNames: ["op"], durationBuckets: [60], circuitBreaker });
      vec.register(registry);
      await vec.withLabels("get").tryRun(task);
      return JSON.parse(JSON.stringify(await registry.getMetricsAsJSON()));
    };
    const workers = await Promise.all([ok, failWith(boom), failWith(boom)].map(worker));
    const samples = await scrape(AggregatorRegistry.aggregate(workers));
    assert.equal(samples['sentinel_failures_total{op="get"}'], 2);
    assert.equal(samples['sentinel_durations_seconds_bucket{le="60",op="get"}'], 3);
    assert.equal(samples['sentinel_durations_seconds_count{op="get"}'], 3);
    assert.equal(samples['sentinel_circuit_state{op="get"}'], 2);
  });

  test(`${client}: observers that differ in constLabels values share a registry`, async () => {
    const registry = new Registry();
    const [a, b] = ["a", "b"].map((team) =>
      registered({ constLabels: { team }, metrics: ["successes"] }, registry).observer
    );
    await b.run(ok);
    assert.deepEqual(await scrape(registry), {
      'sentinel_successes_total{team="a"}': 0,
      'sentinel_successes_total{team="b"}': 1,
    });
    a.unregister(registry);
    assert.deepEqual(await scrape(registry), { 'sentinel_successes_total{team="b"}': 1 });
  });

  test(`${client}: a clash with another observer throws and registers nothing`, async () => {
    const { registry } = registered(
      { constLabels: { team: "a" }, metrics: ["abandoned"] },
      new Registry(),
    );
    const before = await registry.metrics();
    assert.throws(() => registered({ constLabels: { team: "a" } }, registry), /the same labels/);
    assert.throws(() => registered({ constLabels: { zone: "a" } }, registry), /other label names/);
    assert.throws(() => registered({}, registry), /"sentinel_abandoned" is already registered/);
    assert.equal(await registry.metrics(), before);
  });

  test(`${client}: somebody else's metric clashes, and is never unregistered`, () => {
    const registry = new Registry();
    new Counter({ name: "sentinel_retries_total", help: "h", registers: [registry] });
    const observer = new Observer();
    assert.throws(() => observer.register(registry), /by something else/);
    observer.unregister(registry);
    assert.deepEqual(namesIn(registry), ["sentinel_retries_total"]);
  });

  test(`${client}: registering twice is harmless, and counting needs no registry`, async () => {
    const { observer, registry } = registered({ metrics: ["successes"] }, new Registry());
    observer.register(registry);
    assert.deepEqual(await scrape(registry), { sentinel_successes_total: 0 });
    observer.unregister(registry);
    observer.unregister(registry);
    await observer.run(ok);
    assert.deepEqual(await scrape(registry), {});
    observer.register(registry);
    assert.deepEqual(await scrape(registry), { sentinel_successes_total: 1 });
  });

  test(`${client}: metricsHandler serves the registry with its content type`, async () => {
    for (const registry of [new Registry(), openMetrics()]) {
      registered({}, registry);
      const response = await metricsHandler(registry)(new Request("http://localhost/metrics"));
      assert.equal(response.status, 200);
      assert.equal(response.headers.get("content-type"), registry.contentType);
      assert.equal(await response.text(), await registry.metrics());
    }
  });
}
