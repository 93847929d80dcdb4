// `deadline`, `trust` and `cost`: what a request's run is given.

import assert from "node:assert/strict";
import { test } from "node:test";
import { AdaptiveLimiter, CircuitBreaker, RateLimiter, Semaphore } from "../../../circuit/mod.ts";
import { Observer } from "../../../observer/mod.ts";
import { Cache, compose, Timeout } from "../../../policy/mod.ts";
import { contextOf, middleware, protect } from "../../../server/mod.ts";
import { deferred, delay, errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";
import { nodePair, ok, outcomes, pass, request, settled, tap } from "../_direct.ts";

/** What a handler sees as `remaining`, under `protect` and `middleware` alike. */
async function remaining(headers, options) {
  const seen = [];
  const note = (request) => seen.push(contextOf(request).remaining);
  await protect((request) => (note(request), ok()), options)(request({ headers }));
  const answer = (response, request) => (note(request), response.end().emit("finish"));
  await pass(middleware(options), answer, nodePair({ headers }));
  assert.equal(seen[0], seen[1]);
  return seen[0];
}

test(
  "a trusted caller's time left is read from each header, and the earliest holds",
  onFakeClock(async () => {
    const cases = [
      [{ "x-timeout-ms": "250" }, 250],
      [{ "x-timeout-ms": "2.5" }, 2.5],
      [{ "grpc-timeout": "2H" }, 7_200_000],
      [{ "grpc-timeout": "2M" }, 120_000],
      [{ "grpc-timeout": "2S" }, 2_000],
      [{ "grpc-timeout": "2m" }, 2],
      [{ "grpc-timeout": "2000u" }, 2],
      [{ "grpc-timeout": "2000000n" }, 2],
      [{ "connect-timeout-ms": "300" }, 300],
      [{ "x-envoy-expected-rq-timeout-ms": "400" }, 400],
      [{ "x-timeout-ms": "900", "grpc-timeout": "1S", "connect-timeout-ms": "800" }, 800],
      [{ "x-timeout-ms": "soon", "grpc-timeout": "1S" }, 1_000],
    ];
    for (const [headers, ms] of cases) assert.equal(await remaining(headers, { trust: true }), ms);
  }),
);

test(
  "headers that are junk, or not trusted, change nothing",
  onFakeClock(async () => {
    for (const value of ["", "-5", "NaN", "1e3", "0x10", "5 ms", "5, 6", "5s", "9".repeat(400)]) {
      const headers = { "x-timeout-ms": value, "grpc-timeout": value, "connect-timeout-ms": value };
      assert.equal(await remaining(headers, { trust: true }), Infinity, value);
    }
    const envoysNone = { "x-envoy-expected-rq-timeout-ms": "0" };
    assert.equal(await remaining(envoysNone, { trust: true }), Infinity);
    for (const trust of [undefined, false, () => false, () => null]) {
      assert.equal(await remaining({ "x-timeout-ms": "0" }, { trust }), Infinity);
    }
  }),
);

test(
  "no header lengthens `deadline` or the policy's timeout",
  onFakeClock(async () => {
    const headers = { "x-timeout-ms": "500" };
    const cases = [
      [{ deadline: 100 }, 100],
      [{ deadline: () => 900 }, 500],
      [{ deadline: 0 }, 500],
      [{ deadline: () => null }, 500],
      [{ policy: new Timeout(200) }, 200],
    ];
    for (const [options, ms] of cases) {
      assert.equal(await remaining(headers, { trust: () => true, ...options }), ms);
    }
  }),
);

test("a bad option, or a bad result of one, is named", async () => {
  for (
    const [name, value] of [["trust", "yes"], ["deadline", "5"], ["cost", 2], [
      "rateLimitHeaders",
      1,
    ]]
  ) {
    assert.throws(() => protect(ok, { [name]: value }), {
      name: "TypeError",
      message: RegExp(name),
    });
  }
  assert.throws(() => protect(ok, { deadline: -1 }), RangeError);
  for (
    const [name, value] of [["trust", Promise.resolve(false)], ["deadline", NaN], ["cost", "2"]]
  ) {
    const error = await errorOf(protect(assert.fail, { [name]: () => value })(request()));
    assert.ok(error.message.includes(`"${name}(request)" must be`), error.message);
  }
});

test(
  "a deadline counts the wait in the queue, and is a 504 and a cancellation",
  onFakeClock(async (clock) => {
    const circuitBreaker = new CircuitBreaker({ failureThreshold: 1 });
    const policy = new Observer({ maxConcurrency: 1, circuitBreaker });
    policy.run(() => delay(60));
    const asked = request();
    const responding = watch(protect(hang, { policy, deadline: 100 })(asked));
    await clock.tickAsync(60);
    assert.equal(contextOf(asked).remaining, 40);
    await clock.tickAsync(40);
    assert.equal(responding.value.status, 504);
    assert.equal(contextOf(asked).signal.reason.name, "TimeoutError");
    assert.deepEqual(outcomes(policy), { successes: 1, cancellations: 1 });
    assert.equal(circuitBreaker.state, "closed");
  }),
);

test(
  "a request whose time is up, on arrival or in the queue, never reaches the handler",
  onFakeClock(async (clock) => {
    const policy = new Observer({ maxConcurrency: 1 });
    const handler = protect(assert.fail, { policy, trust: true });
    const within = (ms) => handler(request({ headers: { "x-timeout-ms": ms } }));
    assert.equal((await within("0")).status, 504);
    policy.run(hang);
    const queued = within("50");
    await clock.tickAsync(50);
    assert.equal((await queued).status, 504);
    assert.deepEqual(outcomes(policy), { cancellations: 2, inFlight: 1 });
  }),
);

test(
  "a deadline ends at the headers, and leaves no timer",
  onFakeClock(async (clock) => {
    const stream = tap();
    const response = await protect(() => new Response(stream.body), { deadline: 100 })(request());
    assert.equal(clock.countTimers(), 0);
    await clock.tickAsync(200);
    stream.controller.close();
    assert.equal(await response.text(), "first");
  }),
);

test(
  "under a cooperative policy, a handler keeps its permit past the deadline",
  onFakeClock(async (clock) => {
    const policy = new Observer({ maxConcurrency: 1, cancellation: "cooperative" });
    const work = deferred();
    const responding = protect(() => work.promise, { policy, deadline: 100 })(request());
    await clock.tickAsync(200);
    assert.deepEqual(outcomes(policy), { inFlight: 1 });
    work.reject(new Error("Aborted"));
    assert.equal((await responding).status, 504);
    assert.deepEqual(outcomes(policy), { cancellations: 1 });
  }),
);

/** The order in which requests with these `priority` headers leave an overloaded queue. */
async function order(clock, headers, options) {
  const policy = new AdaptiveLimiter({ maxLimit: 1, queueTimeout: 0 });
  const served = [];
  const handler = protect((_request, index) => (served.push(index), delay(10, ok())), {
    policy,
    ...options,
  });
  policy.run(() => delay(10));
  headers.forEach((priority, index) => handler(request({ headers: { priority } }), index));
  await clock.tickAsync(1_000);
  return served;
}

test(
  "a trusted caller's priority holds, unless the option gives one",
  onFakeClock(async (clock) => {
    const headers = ["u=5", "u=3", "u=1"];
    assert.deepEqual(await order(clock, headers, { trust: true }), [2, 1, 0]);
    assert.deepEqual(await order(clock, headers, {}), [0, 1, 2]);
    const priority = (_request, index) => index === 2 ? "low" : undefined;
    assert.deepEqual(await order(clock, headers, { trust: true, priority }), [1, 0, 2]);
  }),
);

test("a request spends its cost of a rate limit", async () => {
  const policy = new RateLimiter({ limit: 10, interval: 3_600_000 });
  const handler = protect(ok, { policy, cost: (_request, cost) => cost });
  const statuses = [];
  for (const cost of [6, 6, null, 3, 1]) statuses.push((await handler(request(), cost)).status);
  assert.deepEqual(statuses, [200, 429, 200, 200, 429]);
});

test("a server's key picks no entry of a nested Cache", async () => {
  const cache = new Cache({ ttl: 60_000 });
  const handler = protect(async (request, name) => {
    const load = (context) => compose(new Semaphore(1), cache).run(() => name, context);
    return Response.json([
      await load(contextOf(request)),
      await load({ ...contextOf(request) }),
      await load({ ...contextOf(request), key: "shared" }),
    ]);
  }, { key: () => "client" });
  assert.deepEqual(await (await handler(request(), "alice")).json(), ["alice", "alice", "alice"]);
  assert.deepEqual(await (await handler(request(), "bob")).json(), ["bob", "bob", "alice"]);
});

test(
  "with a key, the default policy gives a free slot to the key that holds the fewest",
  onFakeClock(async () => {
    const running = [];
    const work = (_request, key) => new Promise((answer) => running.push({ key, answer }));
    const handler = protect(work, { key: (_request, key) => key });
    for (let i = 0; i < 15; i++) handler(request(), "big");
    handler(request(), "small");
    running[0].answer(ok());
    await settled();
    assert.equal(running[10].key, "small");
  }),
);
