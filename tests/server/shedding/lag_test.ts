// Shedding, on an event loop in virtual time. A handler costs 5 ms, so 200 a second fill the loop.

import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { test } from "node:test";
import { assertWithin, served } from "../_scenes.ts";
import { burn, burst, inVirtualTime, lib, play, protect, traffic, wait } from "../_virtual_loop.ts";

const { circuit, compose, Observer } = lib;

const ok = () => new Response(null);
const computes = () => (burn(5), ok());
const HANDLERS = {
  "computes": computes,
  "awaits a promise first": () => Promise.resolve().then(computes),
  "awaits 20 ms first": () => wait(20).then(computes),
  "awaits before and after": () => wait(10).then(() => (burn(5), wait(10))).then(ok),
};

const lagOnly = { policy: compose() };
const inTime = (calls) => served(calls).filter(({ latency }) => latency <= 500);
const shareServed = (calls) => served(calls).length / calls.length;

for (const [name, handler] of Object.entries(HANDLERS)) {
  for (const [connections, perTurn] of [["kept", Infinity], ["new", 1]]) {
    test(`twice the capacity, on ${connections} connections, of a handler that ${name}`, async () => {
      const calls = await play(protect(handler), traffic({ rate: 400, to: 4_000 }), { perTurn });
      assertWithin(inTime(calls).length / 800, 0.75, 1.1);
    });
  }

  test(`nothing is refused at half load of a handler that ${name}`, async () => {
    const calls = await play(protect(handler), traffic({ rate: 100, to: 8_000 }));
    assert.equal(shareServed(calls), 1);
  });

  test(`one pause is no overload for a handler that ${name}`, async () => {
    for (const ms of [150, 2_000]) {
      const meanwhile = () => wait(1_500).then(() => burn(ms));
      const calls = traffic({ rate: 100, to: 5_000 });
      assert.equal(shareServed(await play(protect(handler, lagOnly), calls, { meanwhile })), 1);
    }
  });

  test(`low priority goes first and high last for a handler that ${name}`, async () => {
    const [high, normal, low] = [["high", 40], ["normal", 80], ["low", 280]]
      .map(([priority, rate], i) => traffic({ rate, to: 4_000, seed: i + 1, priority }));
    const options = { ...lagOnly, priority: (_request, call) => call.priority };
    await play(protect(handler, options), [...high, ...normal, ...low]);
    assertWithin(shareServed(high), 0.99, 1);
    assertWithin(shareServed(normal), 0.9, 1);
    assertWithin(shareServed(low), 0.1, 0.4);
  });

  test(`all is served again right after an overload of a handler that ${name}`, async () => {
    const after = traffic({ rate: 100, from: 2_500, to: 4_000 });
    await play(protect(handler, lagOnly), [...traffic({ rate: 400, to: 2_000 }), ...after]);
    assert.equal(shareServed(after), 1);
  });

  test(`a client over its rate limit leaves room for others with a handler that ${name}`, async () => {
    const policy = compose(
      new circuit.RateLimiter({ limit: 20, interval: 1_000, perKey: true }),
      inVirtualTime(() => new circuit.AdaptiveLimiter()),
    );
    const others = [1, 2, 3, 4, 5, 6, 7, 8]
      .flatMap((seed) => traffic({ rate: 10, to: 3_000, seed: seed * 7_919, key: `${seed}` }));
    const flood = [0, 500, 1_000, 1_500, 2_000, 2_500]
      .flatMap((at) => burst(700, { at, key: "flood" }));
    const options = { policy, key: (_request, call) => call.key };
    await play(protect(handler, options), [...flood, ...others]);
    assertWithin(shareServed(others), 0.99, 1);
    assertWithin(inTime(others).length / others.length, 0.9, 1);
    assertWithin(served(flood).length, 20, 80);
  });
}

test("a client whose flood keeps stalling the loop gets hardly any other refused", async () => {
  const policy = new circuit.RateLimiter({ limit: 20, interval: 1_000, perKey: true });
  const others = [1, 2, 3, 4, 5, 6, 7, 8]
    .flatMap((seed) =>
      traffic({ rate: 10, from: 400, to: 2_000, seed: seed * 7_919, key: `${seed}` })
    );
  const flood = [[0, 30], [500, 1_500], [1_000, 1_500], [1_500, 1_500]]
    .flatMap(([at, count]) => burst(count, { at, key: "flood" }));
  const handler = protect(HANDLERS["awaits 20 ms first"], {
    policy,
    key: (_request, call) => call.key,
  });
  await play(handler, [...flood, ...others]);
  assertWithin(shareServed(others), 0.98, 1);
});

test("the default policy refuses nothing at 80% load of a handler that awaits", async () => {
  const handler = protect(HANDLERS["awaits before and after"]);
  assert.equal(shareServed(await play(handler, traffic({ rate: 160, to: 8_000, seed: 5 }))), 1);
});

test("with maxLag 0 nothing is shed, and nothing is in time either", async () => {
  const handler = protect(computes, { ...lagOnly, maxLag: 0 });
  const calls = await play(handler, traffic({ rate: 400, to: 2_000 }));
  assert.equal(shareServed(calls), 1);
  assert.equal(inTime(calls.filter(({ at }) => at > 1_000)).length, 0);
});

test("a burst is served for about maxLag, and one that fits is served whole", async () => {
  assert.equal(shareServed(await play(protect(computes), burst(19))), 1);
  assertWithin(served(await play(protect(computes), burst(200))).length, 20, 35);
  const patient = protect(computes, { maxLag: 400 });
  assertWithin(served(await play(patient, burst(200))).length, 80, 125);
});

test("one slow request among quick ones is no overload", async () => {
  const handler = protect((_request, { ms }) => (burn(ms), ok()), lagOnly);
  const slow = [{ at: 1_000, ms: 400 }, { at: 3_000, ms: 400 }];
  const calls = await play(handler, [...traffic({ rate: 300, to: 4_000, ms: 1 }), ...slow]);
  assert.equal(shareServed(calls), 1);
});

test("handlers that each take longer than maxLag are still served", async () => {
  const calls = await play(protect(() => (burn(300), ok())), traffic({ rate: 20, to: 9_000 }));
  assertWithin(served(calls).length, 25, 35);
  assertWithin(Math.max(...calls.map(({ latency }) => latency)), 300, 1_500);
});

/** Requests that cost next to nothing, beside a job that computes for `step(time)` ms at a time. */
async function servedBeside(step, { from = 0, to = 4_000, gap = 1, options = lagOnly } = {}) {
  const meanwhile = async () => {
    for (let time = 0; time < to; time += step(time) + gap) {
      await wait(gap).then(() => burn(step(time)));
    }
  };
  const handler = protect(() => wait(20).then(ok), options);
  const calls = await play(handler, traffic({ rate: 300, to }), { meanwhile });
  return shareServed(calls.filter(({ at }) => at >= from));
}

test("other work that fills the loop but lets it turn sheds nothing", async () => {
  assert.equal(await servedBeside(() => 30), 1);
});

test("a job that stalls the loop again and again sheds nothing, once refusing hasn't helped", async () => {
  assert.equal(await servedBeside(() => 250, { from: 2_000 }), 1);
  assertWithin(await servedBeside(() => 150, { gap: 50 }), 0.93, 1);
  // To the default limiter, the stalls look like slow handlers for a while.
  assertWithin(await servedBeside(() => 150, { gap: 50, options: {} }), 0.8, 1);
});

test("nor does one whose steps are uneven, or grow", async () => {
  const uneven = (time) => 150 + time * 7_919 % 150;
  assertWithin(await servedBeside(uneven, { from: 1_500, gap: 50 }), 0.98, 1);
  const growing = (time) => time < 2_000 ? 120 : 600;
  assertWithin(await servedBeside(growing, { from: 7_000, to: 9_000, gap: 20 }), 0.98, 1);
});

test("beside a job, an overload is still shed", async () => {
  const meanwhile = async () => {
    for (let i = 0; i < 8; i++) await wait(350).then(() => burn(150));
  };
  const handler = protect(HANDLERS["awaits 20 ms first"]);
  const calls = await play(handler, traffic({ rate: 400, to: 4_000 }), { meanwhile });
  // The job leaves time for 140 a second.
  assertWithin(served(calls).filter(({ latency }) => latency < 800).length / 560, 0.75, 1.2);
});

for (const [connections, perTurn] of [["as Bun does", Infinity], ["one in a turn", 1]]) {
  test(`a handler that awaits 100 to 200 ms first, accepting connections ${connections}`, async () => {
    const awaitsLong = (_, { at }) => wait(100 + at * 7_919 % 100).then(computes);
    const handler = () => protect(awaitsLong, lagOnly);
    const options = { perTurn, keepAlive: true, intake: 0.2 };
    for (const seed of [1, 2]) {
      const calls = await play(handler(), traffic({ rate: 400, to: 4_500, seed }), options);
      assertWithin(inTime(calls.filter(({ at }) => at >= 1_000)).length / 700, 0.75, 1.1);
    }
    const later = traffic({ rate: 100, from: 3_500, to: 7_000 });
    await play(handler(), [...burst(600), ...later], options);
    assert.equal(shareServed(later), 1);
  });
}

test("a long queue in the policy sheds nothing while the loop has time to spare", async () => {
  const handler = protect(() => wait(20).then(() => (burn(2), ok())), {
    policy: new circuit.Semaphore(4),
  });
  assert.equal(shareServed(await play(handler, traffic({ rate: 250, to: 3_000 }))), 1);
});

test("an Observer counts what is shed as refused by the queue, and its limits are spared", async () => {
  const rateLimiter = new circuit.RateLimiter({ limit: 1_000, interval: 1e12 });
  const observer = new Observer({ rateLimiter, circuitBreaker: { failureThreshold: 1 } });
  const errors = [];
  const options = { policy: compose(observer), onRefusal: (error) => errors.push(error) };
  const calls = await play(protect(computes, options), burst(100));
  const shed = calls.filter(({ status }) => status === 503).length;
  const { rejections, failures, successes, pending } = observer.snapshot();
  assertWithin(shed, 60, 80);
  assert.deepEqual([rejections, failures, successes, pending], [shed, shed, 100 - shed, 0]);
  assert.equal(rateLimiter.status().remaining, 1_000 - successes);
  assert.equal(errors.length, shed);
  assert.match(errors[0].message, /maxLag \(100 ms\)/);
});

test("a request that was held back keeps its AsyncLocalStorage", async () => {
  const storage = new AsyncLocalStorage();
  const handler = protect((_request, call) => {
    call.isOwn = storage.getStore() === call;
    return wait(20).then(computes);
  });
  const inStore = (request, call) => storage.run(call, handler, request, call);
  const calls = await play(inStore, traffic({ rate: 400, to: 2_000 }));
  assertWithin(shareServed(calls), 0.3, 0.7);
  assert.ok(served(calls).every(({ isOwn }) => isOwn));
});
