// workerd in small, on a fake clock: a request's timers stop when it ends. Its promises don't, which
// is the case of a request that was wrongly given up on. `npm test -- package:workerd` has the real one.
// It changes globals before it loads Sentinel, so it needs a process of its own, as `npm test` gives it.

import FakeTimers from "@sinonjs/fake-timers";
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { after, test } from "node:test";
import { deferred, delay, failWith, hang, watch } from "../_helpers.ts";

const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout", "Date", "performance"] });
after(() => clock.uninstall());

const requests = new AsyncLocalStorage();
const setFakeTimeout = globalThis.setTimeout;
globalThis.setTimeout = (callback, ms, ...args) => {
  const request = requests.getStore();
  if (request === undefined) throw new Error("Disallowed operation called within global scope");
  return setFakeTimeout(() => request.hasEnded || requests.run(request, callback, ...args), ms);
};
Object.defineProperty(globalThis, "navigator", { value: { userAgent: "Cloudflare-Workers" } });

const { Observer } = await import("../../observer/mod.ts");
const { Cache, Timeout } = await import("../../policy/mod.ts");
const { AdaptiveLimiter, CircuitBreaker, RateLimiter, Semaphore, SharedSemaphore } = await import(
  "../../circuit/mod.ts"
);

/** Starts a request in a turn of its own, and watches its answer. It ends with that, or with `end`. */
async function request(handle) {
  const state = { hasEnded: false };
  const end = () => state.hasEnded = true;
  const seen = watch(requests.run(state, async () => await handle()).finally(end));
  await clock.tickAsync(0);
  return Object.assign(seen, { end });
}

const LIMITS = {
  Semaphore: () => new Semaphore(1),
  SharedSemaphore: () => new SharedSemaphore(1),
  AdaptiveLimiter: () => new AdaptiveLimiter({ maxLimit: 1, queueTimeout: 60_000 }),
  Observer: () => new Observer({ maxConcurrency: 1 }),
};

for (const [name, create] of Object.entries(LIMITS)) {
  test(`${name}: a request keeps its slot until it ends, and then for under a second`, async () => {
    const limit = create();
    const holder = await request(() => limit.run(hang));
    const waiter = await request(() => limit.run(() => "served"));

    await clock.tickAsync(5_000);
    assert.equal(waiter.status, "pending");
    holder.end();
    await clock.tickAsync(500);
    assert.equal(waiter.status, "pending");
    await clock.tickAsync(400);
    assert.equal(waiter.value, "served");
    assert.equal(clock.countTimers(), 0);
  });

  test(`${name}: a slot that was taken back isn't given back again`, async () => {
    const limit = create();
    const late = deferred();
    (await request(() => limit.run(() => late.promise))).end();
    const holder = await request(() => limit.run(() => delay(2_000)));
    const waiter = await request(() => limit.run(() => "served"));
    await clock.tickAsync(1_000);

    late.resolve();
    await clock.tickAsync(1_000);

    assert.deepEqual([holder.status, waiter.status], ["pending", "pending"]);
    await clock.tickAsync(1_000);
    assert.equal(waiter.value, "served");
  });

  test(`${name}: a waiter whose request has ended leaves the queue`, async () => {
    const limit = create();
    await request(() => limit.run(() => delay(2_000)));
    const waiter = await request(() => limit.run(assert.fail));

    waiter.end();
    await clock.tickAsync(1_000);

    assert.equal(limit.snapshot().pending, 0);
    assert.equal(waiter.error.name, "AbortError");
    assert.match(waiter.error.message, /request .* has ended/);
    await clock.tickAsync(1_000);
  });
}

test("a stall of the whole thread ends no request", async () => {
  const semaphore = new Semaphore(1);
  const holder = await request(() => semaphore.run(() => delay(100, "done")));

  clock.setSystemTime(Date.now() + 10_000);

  assert.equal(semaphore.tryAcquire(), undefined);
  await clock.tickAsync(100);
  assert.equal(holder.value, "done");
});

test("after a long silence the first request finds the permit free", async () => {
  const semaphore = new Semaphore(1);
  await request(() => semaphore.acquire());
  await clock.tickAsync(31_000);

  const next = await request(() => semaphore.tryAcquire().release());

  assert.equal(next.status, "fulfilled");
});

test("a permit that is taken while the module loads is kept", async () => {
  const semaphore = new Semaphore(1);
  const permit = semaphore.tryAcquire();
  await clock.tickAsync(60_000);

  assert.equal(semaphore.tryAcquire(), undefined);
  permit.release();
  assert.equal(semaphore.available, 1);
});

test("a request's many runs share one timer", async () => {
  const semaphore = new Semaphore(1);
  const gate = deferred();
  await request(() => Promise.all([1, 2, 3].map(() => semaphore.run(() => gate.promise))));

  assert.equal(clock.countTimers(), 1);
  gate.resolve();
  await clock.tickAsync(0);
  assert.equal(clock.countTimers(), 0);
});

test("a timeout doesn't depend on another request's timer", async () => {
  const timeout = new Timeout(300);
  (await request(() => timeout.run(hang))).end();
  const slow = await request(() => timeout.run(hang));

  await clock.tickAsync(300);

  assert.equal(slow.error.name, "TimeoutError");
});

test("a rate limit serves each waiter on time, though the one before has ended", async () => {
  const limiter = new RateLimiter({ limit: 1, interval: 130, maxWait: 1_000 });
  const start = Date.now();
  const runs = [];
  for (let i = 0; i < 4; i++) runs.push(await request(() => limiter.run(() => Date.now() - start)));

  await clock.tickAsync(1_000);

  assert.deepEqual(runs.map(({ value }) => value), [0, 130, 260, 390]);
});

test("when a load's request ends, one of the other callers loads for all", async () => {
  const cache = new Cache({ ttl: 0 });
  let loads = 0;
  const leader = await request(() => cache.get("key", hang));
  const get = () => request(() => cache.get("key", () => delay(10, ++loads)));
  const others = [await get(), await get()];

  leader.end();
  await clock.tickAsync(1_000);

  assert.deepEqual(others.map(({ value }) => value), [1, 1]);
  assert.equal(cache.snapshot().misses, 3);
});

test("a probe whose request has ended frees its place, and decides nothing", async () => {
  const breaker = new CircuitBreaker({ failureThreshold: 1, openTimeout: 1, probeTimeout: 60_000 });
  await request(() => breaker.run(failWith(new Error("down"))));
  await clock.tickAsync(1);
  (await request(() => breaker.run(hang))).end();
  await clock.tickAsync(31_000);

  const probe = await request(() => breaker.run(() => breaker.state));

  assert.equal(probe.value, "halfOpen");
});

test("an observer books a run whose request has ended once, as cancelled", async () => {
  const observer = new Observer({ timeout: 50 });
  const late = deferred();
  await request(() => observer.run(hang));
  (await request(() => observer.run(() => late.promise))).end();
  await clock.tickAsync(31_000);

  await request(() => observer.run(() => {}));
  late.resolve();
  await clock.tickAsync(0);

  const { inFlight, abandoned, cancellations, failures, successes } = observer.snapshot();
  assert.deepEqual(
    { inFlight, abandoned, cancellations, failures, successes },
    { inFlight: 0, abandoned: 0, cancellations: 1, failures: 1, successes: 1 },
  );
});

test("an ended request's own waiters leave before its permit is passed on", async () => {
  const semaphore = new Semaphore(1);
  const ended = await request(() => Promise.all([semaphore.run(hang), semaphore.run(assert.fail)]));
  const other = await request(() => semaphore.run(() => "served"));

  ended.end();
  await clock.tickAsync(900);

  assert.equal(other.value, "served");
});
