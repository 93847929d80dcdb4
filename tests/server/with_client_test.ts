// Our own client against our own server, over a `fetch` that calls the handler.

import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../circuit/mod.ts";
import { createFetch } from "../../http/mod.ts";
import { Observer } from "../../observer/mod.ts";
import { contextOf, protect } from "../../server/mod.ts";
import { delay, onFakeClock, watch } from "../_helpers.ts";
import { ok } from "./_direct.ts";

/** A client of `handler`, and the statuses that went over the wire. */
function clientOf(handler, options) {
  const statuses = [];
  const fetch = async (input, init) => {
    await delay(5);
    const response = await handler(new Request(input, init));
    statuses.push(response.status);
    return delay(5, response);
  };
  const policy = new Observer({ preset: "standard" });
  return { statuses, call: createFetch({ fetch, policy, ...options }) };
}

for (const algorithm of ["tokenBucket", "slidingWindow"]) {
  test(
    `a client that follows rateLimitHeaders earns no 429 from a ${algorithm}`,
    onFakeClock(async (clock) => {
      for (const [limit, interval] of [[5, 2_000], [1, 300], [20, 1_500]]) {
        for (const workers of [1, 8]) {
          const policy = new RateLimiter({ limit, interval, algorithm });
          const handler = protect(ok, { policy, rateLimitHeaders: true });
          const { call, statuses } = clientOf(handler, { followRateLimit: true });
          const work = async (count) => {
            while (count-- > 0) await (await call("http://localhost/")).text();
          };
          // Until its first answer, a client knows of no limit.
          const all = watch(
            work(1).then(() => Promise.all(Array(workers).fill(40 / workers).map(work))),
          );
          await clock.tickAsync(120_000);
          assert.equal(all.status, "fulfilled", String(all.error));
          assert.deepEqual(
            statuses,
            Array(41).fill(200),
            `${limit} in ${interval}, ${workers} at once`,
          );
        }
      }
    }),
  );
}

test(
  "a failure two services away is retried by the nearest only",
  onFakeClock(async (clock) => {
    const backend = clientOf(() => new Response(null, { status: 502 }), { propagate: true });
    const handler = (request) => backend.call("http://backend/", contextOf(request));
    const service = clientOf(protect(handler, { trust: true }), { propagate: true });
    const responding = service.call("http://service/");
    await clock.tickAsync(10_000);
    assert.equal((await responding).status, 502);
    assert.deepEqual([service.statuses.length, backend.statuses.length], [1, 3]);
  }),
);

test(
  "a trusted caller's priority and rank go on to the next service",
  onFakeClock(async (clock) => {
    const echo = (request) => new Response(request.headers.get("priority"));
    const { call } = clientOf(echo, { propagate: true });
    const handler = (request) => call("http://backend/", contextOf(request));
    const headers = { priority: "u=1, rank=42" };
    const sent = [true, false].map((trust) =>
      protect(handler, { trust })(new Request("http://service/", { headers }))
    );
    await clock.tickAsync(100);
    const [trusted, other] = await Promise.all(sent.map(async (it) => (await it).text()));
    assert.equal(trusted, "u=1, rank=42");
    assert.match(other, /^u=3, rank=(?!42$)/);
  }),
);

test(
  "a backend's failures, passed on, don't open the server's own circuit under the preset",
  onFakeClock(async (clock) => {
    const broken = () => new Response(null, { status: 500 });
    const { call } = clientOf(broken, { policy: new Observer() });
    const passingOn = (request) => call("http://backend/", contextOf(request));
    const refusals = [];
    for (const handler of [passingOn, () => delay(10, broken())]) {
      const policy = new Observer({ preset: "standard" });
      const guarded = protect(handler, { policy });
      for (let i = 0; i < 200; i++) {
        guarded(new Request("http://service/"));
        await clock.tickAsync(50);
      }
      refusals.push(policy.snapshot().rejections > 0);
    }
    assert.deepEqual(refusals, [false, true]);
  }),
);
