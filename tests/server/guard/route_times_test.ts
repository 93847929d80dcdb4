// The 504 at once for a request that can't finish in the time that it has.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer } from "../../../observer/mod.ts";
import { protect } from "../../../server/mod.ts";
import { delay, onFakeClock, watch } from "../../_helpers.ts";
import { outcomes } from "../_direct.ts";

function onServer(body, config) {
  return onFakeClock((clock) => {
    const policy = new Observer(config);
    const handler = protect((_request, work) => work(), { policy, trust: true });

    /** The status of a request whose handler takes `ms`, or "at once" for a 504 without it. */
    async function ask(path, ms, timeLeft = 60_000, status = 200) {
      let isCalled = false;
      const work = () => (isCalled = true, delay(ms, new Response(null, { status })));
      const headers = { "x-timeout-ms": `${timeLeft}` };
      const seen = watch(handler(new Request(`http://localhost${path}`, { headers }), work));
      await clock.tickAsync(0);
      while (seen.status === "pending") await clock.nextAsync();
      return isCalled || seen.value.status !== 504 ? seen.value.status : "at once";
    }

    async function times(count, action) {
      const results = [];
      for (let i = 0; i < count; i++) results.push(await action(i));
      return results;
    }

    return body({ clock, policy, ask, times });
  });
}

test(
  "a request with less time than its route's successes take is answered at once, and cancelled",
  onServer(async ({ ask, times, policy }) => {
    assert.equal(await ask("/items/1", 100, 50), 504);
    await times(10, (i) => ask(`/items/${i}?page=${i}`, 100));
    assert.equal(await ask("/items/77", 100, 50), "at once");
    assert.equal(await ask("/items/0b8f6d3e-1c2a-4f5b-9e7d-123456789abc", 100, 99), "at once");
    assert.equal(await ask("/items/77", 100, 101), 200);
    assert.deepEqual(outcomes(policy), { successes: 11, cancellations: 3 });
  }),
);

test(
  "it goes by the quickest tenth of the successes, and not by errors",
  onServer(async ({ ask, times }) => {
    await times(30, (i) => ask("/", i < 1 ? 5 : i < 5 ? 50 : 100));
    await times(30, () => ask("/", 1, 1_000, 401));
    assert.equal(await ask("/", 50, 20), "at once");
    assert.equal(await ask("/", 50, 60), 200);
  }),
);

test(
  "a quick route isn't judged by the slow ones beside it",
  onServer(async ({ ask, times }) => {
    await times(30, () => ask("/report", 100));
    assert.deepEqual(await times(3, () => ask("/ping", 2, 20)), [200, 200, 200]);
  }),
);

test(
  "where one route has quick requests among slow ones, they are soon let in",
  onServer(async ({ ask, times }) => {
    const results = await times(30, async () => {
      await times(20, () => ask("/graphql", 100));
      return ask("/graphql", 2, 20);
    });
    assert.deepEqual(results, [...Array(9).fill("at once"), ...Array(21).fill(200)]);
  }),
);

test(
  "a slow spell is forgotten, though no request was served since",
  onServer(async ({ ask, times, clock }) => {
    await times(10, () => ask("/", 200));
    assert.equal(await ask("/", 10, 50), "at once");
    await clock.tickAsync(5_000);
    assert.equal(await ask("/", 10, 50), 200);
  }),
);

test(
  "a request that the queue has left too little time isn't started",
  onServer(async ({ ask, times, policy }) => {
    await times(10, () => ask("/", 100));
    policy.run(() => delay(80));
    assert.equal(await ask("/", 100, 150), "at once");
    assert.deepEqual(outcomes(policy), { successes: 11, cancellations: 1 });
  }, { maxConcurrency: 1 }),
);
