import assert from "node:assert/strict";
import { test } from "node:test";
import { AggregatorRegistry, Counter, Registry } from "prom-client";
import { Cache, circuit, Fallback, Observer, PolicyMetrics, retry, Timeout } from "../../../mod.ts";
import { failWith, hang, onFakeClock } from "../../_helpers.ts";
import { scrape } from "../_books.ts";

const down = failWith(new Error("down"));
const ok = () => "ok";

function registered(policies, registry = new Registry(), options = undefined) {
  const metrics = new PolicyMetrics({ policies });
  metrics.register(registry, options);
  return { metrics, registry };
}

/** The samples of one policy, by their names without the prefix. */
async function samplesOf(policy) {
  const samples = Object.entries(await scrape(registered({ p: policy }).registry));
  return Object.fromEntries(
    samples.map(([name, value]) => [/^sentinel_policy_(\w+)\{policy="p"\}$/.exec(name)[1], value]),
  );
}

test(
  "a cache shows its hits, misses, stale values and size",
  onFakeClock(async (clock) => {
    const cache = new Cache({ ttl: 10, staleIfError: true });
    for (const key of "aaaaab") await cache.get(key, ok);
    clock.tick(20);
    await cache.get("a", down);
    assert.deepEqual(await samplesOf(cache), {
      cache_hits_total: 4,
      cache_misses_total: 3,
      cache_stale_total: 1,
      cache_size: 2,
    });
  }),
);

test("a fallback shows what share of calls it answers", async () => {
  const fallback = new Fallback(() => "plan b");
  for (const task of [down, ok, down]) await fallback.run(task);
  assert.deepEqual(await samplesOf(fallback), { calls_total: 3, fallbacks_total: 2 });
});

test("a semaphore shows its limit, use and refusals", async () => {
  const semaphore = new circuit.Semaphore(2, { maxQueue: 1 });
  for (let i = 0; i < 7; i++) semaphore.run(hang).catch(ok);
  const expected = { limit: 2, in_flight: 2, pending: 1, rejections_total: 4 };
  assert.deepEqual(await samplesOf(semaphore), expected);
});

test("a breaker shows its state, openings and refusals", async () => {
  const breaker = new circuit.CircuitBreaker({ failureThreshold: 1 });
  for (let i = 0; i < 4; i++) await breaker.run(down).catch(ok);
  const expected = { circuit_state: 2, circuit_openings_total: 1, rejections_total: 3 };
  assert.deepEqual(await samplesOf(breaker), expected);
});

test("a retry budget shows its tokens, and a pacer its gap in seconds", async () => {
  const budget = new retry.RetryBudget({ capacity: 20 });
  budget.trySpend();
  assert.deepEqual(await samplesOf(budget), { retry_budget_tokens: 15, retry_budget_capacity: 20 });
  const pacer = new circuit.Pacer({ minWait: 250 });
  assert.deepEqual(await samplesOf(pacer), { gap_seconds: 0.25, pending: 0 });
});

test("the numbers of a user's own policy become gauges, and the rest is left out", async () => {
  const own = { snapshot: () => ({ openSockets: 3, "odd name": 1, constructor: 2, mode: "fast" }) };
  assert.deepEqual(await samplesOf(own), { open_sockets: 3, odd_name: 1, constructor: 2 });
});

test("a user's field that is spelt like a metric joins it, and hides no other policy's", async () => {
  const own = { snapshot: () => ({ in_flight: 3, gapSeconds: 2, durations: 7, sentTotal: 9 }) };
  const pacer = new circuit.Pacer({ minWait: 250 });
  const { registry } = registered({ own, pool: new circuit.Semaphore(1), pacer });

  const samples = await scrape(registry);

  const valueOf = (name, policy) => samples[`sentinel_policy_${name}{policy="${policy}"}`];
  assert.deepEqual([valueOf("in_flight", "own"), valueOf("in_flight", "pool")], [3, 0]);
  assert.deepEqual([valueOf("gap_seconds", "own"), valueOf("gap_seconds", "pacer")], [2, 0.25]);
  assert.match(await registry.metrics(), /^# TYPE sentinel_policy_durations gauge$/m);
  assert.match(await registry.metrics(), /^# TYPE sentinel_policy_sent_total counter$/m);
});

test("each scrape reads the policies anew, under the prefix and labels given", async () => {
  const [advice, prices] = [new Fallback(ok), new Fallback(ok)];
  const registry = new Registry();
  const naming = { namespace: "shop", subsystem: "web", constLabels: { zone: "eu" } };
  const metrics = new PolicyMetrics({ ...naming, policies: { advice, prices } });
  metrics.register(registry);
  await advice.run(down);

  assert.deepEqual(await scrape(registry), {
    'shop_web_policy_calls_total{policy="advice",zone="eu"}': 1,
    'shop_web_policy_calls_total{policy="prices",zone="eu"}': 0,
    'shop_web_policy_fallbacks_total{policy="advice",zone="eu"}': 1,
    'shop_web_policy_fallbacks_total{policy="prices",zone="eu"}': 0,
  });
  assert.match(await registry.metrics(), /^# TYPE shop_web_policy_calls_total counter$/m);
  metrics.unregister(registry);
  assert.deepEqual(registry.getMetricsAsArray(), []);
});

const policiesIn = async (registry) =>
  [...new Set((await registry.metrics()).match(/(?<=policy=")\w+/g))].sort();

test("several share a registry with an observer, unless they name the same policy", async () => {
  const semaphore = new circuit.Semaphore(1);
  const { registry } = registered({ a: semaphore });
  new Observer({ semaphore, circuitBreaker: {} }).register(registry);
  registered({ b: semaphore }, registry);
  assert.throws(() => registered({ c: semaphore, a: semaphore }, registry), /the same labels/);
  assert.deepEqual(await policiesIn(registry), ["a", "b"]);
});

test("replace takes the place of the whole PolicyMetrics that had one of the names", async () => {
  const fallback = new Fallback(ok);
  const { registry } = registered({ kept: fallback, dropped: fallback });
  registered({ other: fallback }, registry);

  registered({ kept: new circuit.Semaphore(1) }, registry, { replace: true });

  assert.deepEqual(await policiesIn(registry), ["kept", "other"]);
  assert.doesNotMatch(await registry.metrics(), /fallbacks_total\{policy="kept"/);
});

test("a metric that the user has is left out", async () => {
  const registry = new Registry();
  new Counter({ name: "sentinel_policy_calls_total", help: "h", registers: [registry] }).inc(9);
  registered({ p: new Fallback(ok) }, registry);
  assert.deepEqual(await scrape(registry), {
    sentinel_policy_calls_total: 9,
    'sentinel_policy_fallbacks_total{policy="p"}': 0,
  });
});

test("a cluster adds up the counts, and shows the worst state", async () => {
  const breaker = new circuit.CircuitBreaker();
  breaker.isolate();
  const worker = await registered({ p: breaker }).registry.getMetricsAsJSON();
  const samples = await scrape(AggregatorRegistry.aggregate([worker, worker, worker]));
  assert.equal(samples['sentinel_policy_circuit_state{policy="p"}'], 2);
  assert.equal(samples['sentinel_policy_circuit_openings_total{policy="p"}'], 3);
});

test("bad options are refused, naming the cause", () => {
  const p = new Fallback(ok);
  const cases = [
    [undefined, /"options" must be an object/],
    [{}, /"policies" must be an object of policies by name/],
    ...[[p], p, new Map([["p", p]])].map((policies) => [{ policies }, /"policies" must be/]),
    [{ policies: { limit: new Timeout(1) } }, /"policies.limit" must be a policy that has state/],
    [{ policies: { p: { snapshot: async () => await 1 } } }, /"policies.p.snapshot\(\)" must be/],
    [{ policies: { ["🍵"[0]]: p, ["😀"[0]]: p } }, /two "policies" have the name/],
    [
      { policies: { p: { snapshot: () => ({ inFlight: 1, in_flight: 2 }) } } },
      /"inFlight" and "in_flight" of "policies.p" would both be policy_in_flight/,
    ],
    [{ policies: { p }, constLabels: { policy: "x" } }, /must not have "policy"/],
    [{ policies: { p }, namespace: "my-shop" }, /"namespace"/],
  ];
  for (const [options, message] of cases) assert.throws(() => new PolicyMetrics(options), message);
});

test("a field that stops being a number has no series meanwhile", async () => {
  const snapshot = { size: 1, gap: 500 };
  const { registry } = registered({ p: { snapshot: () => snapshot } });
  snapshot.gap = undefined;
  assert.deepEqual(await scrape(registry), { 'sentinel_policy_cache_size{policy="p"}': 1 });
});

test("a snapshot must be an object with a number in it", () => {
  for (const snapshot of [undefined, null, 5, [5], {}, { mode: "fast" }]) {
    assert.throws(() => registered({ p: { snapshot: () => snapshot } }), /an object with numbers/);
  }
});
