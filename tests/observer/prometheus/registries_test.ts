import assert from "node:assert/strict";
import { test } from "node:test";
import successor from "@prometheus-io/client";
import promClient from "prom-client";
import { Fallback, Observer, PolicyMetrics, VecObserver } from "../../../mod.ts";
import { secondCopy } from "../../_second_copy.ts";
import { scrape } from "../_books.ts";

const ok = () => "ok";
const replace = { replace: true };

for (const [client, library] of Object.entries({ promClient, successor })) {
  const { Counter, Registry, Gauge } = library;

  test(`${client}: replace takes the place of all of an observer, and of no other`, async () => {
    const registry = new Registry();
    const make = (team, more) => new Observer({ constLabels: { team }, ...more });
    const old = make("a", { metrics: ["successes", "hedges"], hedge: { delay: 1 } });
    old.register(registry);
    make("b", { metrics: ["successes"] }).register(registry);
    await old.run(ok);

    make("a", { metrics: ["successes"] }).register(registry, replace);

    assert.deepEqual(await scrape(registry), {
      'sentinel_successes_total{team="a"}': 0,
      'sentinel_successes_total{team="b"}': 0,
    });
  });

  test(`${client}: a replaced observer can neither remove nor add to its successor`, async () => {
    const registry = new Registry();
    const [old, fresh] = [new Observer(), new Observer()];
    old.register(registry, replace);
    fresh.register(registry, replace);
    fresh.register(registry, replace);
    await fresh.run(ok);
    const before = await scrape(registry);

    old.useConfig({ hedge: { delay: 1 } });
    old.unregister(registry);

    assert.equal(before.sentinel_successes_total, 1);
    assert.deepEqual(await scrape(registry), before);
  });

  test(`${client}: replace finds an observer that has no metric in common with it`, async () => {
    const registry = new Registry();
    new Observer({ metrics: ["errors"] }).register(registry);
    new Observer({ metrics: ["retries"] }).register(registry, replace);
    assert.deepEqual(await scrape(registry), { sentinel_retries_total: 0 });
  });

  test(`${client}: a vector replaces a vector, in OpenMetrics too`, async () => {
    const registry = new Registry(Registry.OPENMETRICS_CONTENT_TYPE);
    for (const host of ["old", "new"]) {
      const vector = new VecObserver({ labelNames: ["host"], metrics: ["successes"] });
      vector.register(registry, replace);
      await vector.withLabels(host).run(ok);
      assert.deepEqual(await scrape(registry), { [`sentinel_successes_total{host="${host}"}`]: 1 });
    }
  });

  test(`${client}: a vector that is replaced may have had other label names`, async () => {
    const registry = new Registry();
    const make = (labelNames, team) =>
      new VecObserver({ labelNames, constLabels: { team }, metrics: ["errors"] });
    make(["host"], "a").register(registry);
    const fresh = make(["host", "path"], "a");

    fresh.register(registry, replace);

    fresh.withLabels("db", "/");
    assert.deepEqual(await scrape(registry), {
      'sentinel_errors_total{host="db",path="/",team="a"}': 0,
    });
    make(["host", "path"], "b").register(registry);
    assert.throws(() => make(["host"], "a").register(registry, replace), /other label names/);
  });

  test(`${client}: a replacement that clashes leaves the old observer in place`, async () => {
    const registry = new Registry();
    new Observer().register(registry);
    new Gauge({ name: "sentinel_circuit_state", help: "h", registers: [registry] });
    const before = await registry.metrics();

    const register = (options) => () => new Observer(options).register(registry, replace);
    assert.throws(register({ circuitBreaker: {} }), /by something else/);
    assert.throws(register({ constLabels: { zone: "eu" } }), /other label names/);

    assert.equal(await registry.metrics(), before);
  });

  for (const when of ["before", "after"]) {
    test(`${client}: a user's metric, made ${when} register, isn't doubled by a part of ours`, async () => {
      const registry = new Registry(Registry.OPENMETRICS_CONTENT_TYPE);
      const register = () => {
        new Observer({ runBuckets: [1], metrics: ["runSeconds"] }).register(registry);
        new PolicyMetrics({ policies: { p: new Fallback(ok) } }).register(registry);
      };
      if (when === "after") register();
      new Gauge({ name: "sentinel_run_seconds_count", help: "h", registers: [registry] }).set(7);
      new Counter({ name: "sentinel_policy_calls", help: "h", registers: [registry] }).inc(8);
      if (when === "before") register();

      assert.deepEqual(await scrape(registry), {
        sentinel_run_seconds_count: 7,
        sentinel_policy_calls_total: 8,
        'sentinel_policy_fallbacks_total{policy="p"}': 0,
      });
    });

    test(`${client}: a user's own concurrency_limit, made ${when} register, wins`, async () => {
      const registry = new Registry();
      const observer = new Observer({ maxConcurrency: 5 });
      const name = "sentinel_concurrency_limit";
      if (when === "after") observer.register(registry);
      new Gauge({ name, help: "h", registers: [registry] }).set(99);
      if (when === "before") observer.register(registry);

      const samples = await scrape(registry);
      assert.deepEqual([samples[name], samples.sentinel_in_flight], [99, 0]);
      assert.throws(() => new Gauge({ name, help: "h", registers: [registry] }), /already/);
      const taken = { name: "sentinel_in_flight", help: "h", registers: [registry] };
      assert.throws(() => new Gauge(taken), /already/);
      observer.unregister(registry);
      assert.deepEqual(await scrape(registry), { [name]: 99 });
    });
  }
}

test("bad options for register are refused", () => {
  const register = (options) => () => new Observer().register(new promClient.Registry(), options);
  assert.throws(register({ replace: "yes" }), /"replace" must be true or false/);
  assert.throws(register({ replaces: true }), /did you mean "replace"/);
});

test("labels are the same whatever their order, and differ however they are cut", () => {
  const registry = new promClient.Registry();
  const register = (constLabels) => new Observer({ constLabels }).register(registry);
  register({ a: "x,", b: "y" });
  register({ a: "x", b: ",y" });
  assert.throws(() => register({ b: "y", a: "x," }), /the same labels/);
});

test("a thousand observers of one name each have their series", async () => {
  const registry = new promClient.Registry();
  for (let i = 0; i < 1_000; i++) {
    new Observer({ constLabels: { shard: `${i}` }, metrics: ["errors"] }).register(registry);
  }
  assert.equal(Object.keys(await scrape(registry)).length, 1_000);
});

test("observers of two copies of the package share a registry, by the same rules", async () => {
  const other = await secondCopy();
  const registry = new promClient.Registry();
  const options = (team) => ({ constLabels: { team }, runBuckets: [60], maxConcurrency: 3 });
  const [ours, theirs] = [new Observer(options("a")), new other.Observer(options("b"))];
  for (const observer of [ours, theirs]) observer.register(registry);
  await theirs.run(ok);
  const successes = async () => {
    const samples = await scrape(registry);
    return ["a", "b"].map((team) => samples[`sentinel_successes_total{team="${team}"}`]);
  };
  assert.deepEqual(await successes(), [0, 1]);
  assert.equal((await scrape(registry))['sentinel_run_seconds_bucket{le="60",team="b"}'], 1);

  const twin = new Observer(options("b"));
  assert.throws(() => twin.register(registry), /the same labels/);
  twin.register(registry, replace);
  assert.deepEqual(await successes(), [0, 0]);
  new other.Observer(options("a")).register(registry, replace);
  ours.unregister(registry);
  assert.deepEqual(await successes(), [0, 0]);
});

const HALVES = ["tea \u{1F375}", "tea \u{1F600}"].map((text) => text.slice(0, -1));

test("label values that differ only in half an emoji are one well-formed series", async () => {
  const registry = new promClient.Registry();
  const vector = new VecObserver({ labelNames: ["name"], metrics: ["successes"] });
  vector.register(registry);
  for (const name of [...HALVES, "tea \u{1F375}"]) await vector.with({ name }).run(ok);
  await vector.curryWith({ name: HALVES[1] }).withLabels().run(ok);

  assert.deepEqual(await scrape(registry), {
    'sentinel_successes_total{name="tea \ufffd"}': 3,
    'sentinel_successes_total{name="tea \u{1F375}"}': 1,
  });
  assert.equal(vector.remove({ name: HALVES[0] }), true);
});

test("constLabels that differ only in half an emoji are the same labels", () => {
  const registry = new promClient.Registry();
  const [first, second] = HALVES.map((name) => new Observer({ constLabels: { name } }));
  first.register(registry);
  assert.throws(() => second.register(registry), /the same labels/);
});
