import assert from "node:assert/strict";
import { test } from "node:test";
import { AdaptiveLimiter, RateLimiter } from "../../../circuit/mod.ts";
import { Observer } from "../../../mod.ts";
import { Cache, compose, Timeout } from "../../../policy/mod.ts";
import { delay, failAfter, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { inVirtualTime } from "../../simulation/_virtual_time.ts";

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const errorWith = (fields) => Object.assign(new Error("No"), fields);

/** Keeps `callers` callers busy for `ms`, each making its next call 1 ms after the last. */
function keepBusy(callers, ms, call) {
  return inVirtualTime(1, (clock) => {
    const next = () => clock.now < ms && call(clock).then(again, again);
    const again = () => clock.after(1, next);
    times(callers, next);
  });
}

function recording(options) {
  const changes = [];
  const onLimitChange = (change) => changes.push(change);
  return { changes, limiter: new AdaptiveLimiter({ ...options, onLimitChange }) };
}

test("the baseline is the latency of the calls that need the service, and 0 before any", async () => {
  const limiter = new AdaptiveLimiter();
  assert.equal(limiter.snapshot().baseline, 0);
  let calls = 0;

  await keepBusy(30, 10_000, () => limiter.run(() => delay(calls++ % 2 ? 1 : 200)));

  assert.equal(Math.round(limiter.snapshot().baseline / 10), 20);
});

test("onLimitChange hears every change, with its reason", async () => {
  const reasonsOf = async (task) => {
    const { changes, limiter } = recording();
    const policy = compose(limiter, new Timeout(1_000));
    await keepBusy(60, 20_000, () => policy.run(() => task(limiter)));
    assert.deepEqual(
      changes.map(({ from }) => from),
      [10, ...changes.map(({ to }) => to)].slice(0, -1),
    );
    assert.equal(changes.at(-1).to, limiter.limit);
    assert.ok(changes.every(({ from, to, reason }) => to > from === (reason === "headroom")));
    return [...new Set(changes.map(({ reason }) => reason))].sort();
  };

  const crowded = ({ inFlight }) => delay(5 * Math.max(20, inFlight));
  assert.deepEqual(await reasonsOf(crowded), ["headroom", "latency", "probe"]);
  assert.deepEqual(await reasonsOf(failAfter(10, errorWith({ status: 429 }))), ["refusals"]);
  assert.deepEqual(await reasonsOf(hang), ["timeouts"]);
});

test("an onLimitChange that throws fails no call", async () => {
  const [reported, report] = [[], console.error];
  const limiter = new AdaptiveLimiter({ onLimitChange: () => assert.fail("Broken") });
  let failures = 0;

  console.error = (_, error) => reported.push(error.message);
  await keepBusy(30, 100, () => limiter.run(() => delay(10)).catch(() => failures++))
    .finally(() => console.error = report);

  assert.deepEqual([failures, reported[0], limiter.inFlight], [0, "Broken", 0]);
});

test("the overload errors of SDKs lower the limit", async () => {
  for (
    const fields of [
      { response: { statusCode: 429 } }, // got
      { response: { status: 429 } }, // ky
      { statusCode: 429 }, // Stripe
      { $metadata: { httpStatusCode: 503 } }, // AWS
    ]
  ) {
    const limiter = new AdaptiveLimiter();
    await keepBusy(10, 500, () => limiter.run(failAfter(10, errorWith(fields))));
    assert.equal(limiter.limit, 1, JSON.stringify(fields));
  }
});

test("a refusal from further in teaches it nothing", async () => {
  const limiter = new AdaptiveLimiter({ initialLimit: 50 });
  const rate = new RateLimiter({ limit: 1, interval: 1e9, perKey: true });

  await keepBusy(5, 100, () => compose(limiter, rate).run(() => {}, { key: "a" }));
  await keepBusy(5, 100, () => limiter.run(() => rate.run(() => {}, { key: "a" })));

  assert.equal(limiter.limit, 50);
});

test("nor does an answer from a cache further in", async () => {
  const limiter = new AdaptiveLimiter();
  const policy = compose(limiter, new Cache({ ttl: 1e9 }));

  await keepBusy(1, 500, () => policy.run(() => delay(100), { key: "a" }));

  assert.equal(limiter.snapshot().baseline, 0);
});

test("nor do first calls that are cancelled", async () => {
  const limiter = new AdaptiveLimiter();

  await keepBusy(10, 50, () => compose(new Timeout(5), limiter).run(() => delay(100)));

  assert.equal(limiter.limit, 10);
});

test(
  "after an outage, one success brings the limit back",
  onFakeClock(async (clock) => {
    const limiter = new AdaptiveLimiter({ initialLimit: 50 });
    for (let i = 0; i < 3; i++) {
      await limiter.run(failWith(errorWith({ status: 503 }))).catch(String);
    }
    assert.equal(limiter.limit, 1);

    limiter.run(() => delay(10));
    await clock.tickAsync(10);

    assert.equal(limiter.limit, 50);
  }),
);

test(
  "new options keep what it has learnt, and its waiters",
  onFakeClock(async (clock) => {
    const changes = [];
    const onLimitChange = (change) => changes.push(change);
    const observer = new Observer({ adaptiveLimiter: { maxLimit: 2, onLimitChange }, fair: true });
    const runs = times(5, (index) => watch(observer.run(() => delay(10), { key: `${index}` })));

    observer.updateConfig({
      adaptiveLimiter: { minLimit: 4, maxLimit: 4, onLimitChange },
      fair: false,
    });
    await clock.tickAsync(20);

    assert.deepEqual(changes, [{ from: 2, to: 4, reason: "options" }]);
    assert.deepEqual(runs.map(({ status }) => status), Array(5).fill("fulfilled"));
  }),
);
