// Our client, following the headers of our server.

import assert from "node:assert/strict";
import { test } from "node:test";
import { createFetch } from "../../../http/mod.ts";
import { circuit, compose } from "../../../mod.ts";
import { protect } from "../../../server/mod.ts";
import { delay, onFakeClock } from "../../_helpers.ts";
import { NOWHERE } from "../_server.ts";

const LIMITS = {
  "a bucket": [{ limit: 10, interval: 5_000 }, 1],
  "a small burst": [{ limit: 2, interval: 1_000, burst: 1 }, 1],
  "a sliding window": [{ limit: 10, interval: 5_000, algorithm: "slidingWindow" }, 1],
  "a cost of 3": [{ limit: 30, interval: 5_000 }, 3],
  "a cost of 7": [{ limit: 75, interval: 5_000 }, 7],
  "a cost in a window": [{ limit: 32, interval: 5_000, algorithm: "slidingWindow" }, 3],
};

for (const [name, [limit, cost]] of Object.entries(LIMITS)) {
  test(
    `${name}: steady callers and bursts earn no 429`,
    onFakeClock(async (clock) => {
      for (let seed = 1; seed <= 4; seed++) {
        let state = seed;
        const random = (below) => (state = state * 48_271 % 2_147_483_647) % below;
        const policy = new circuit.RateLimiter(limit);
        const handler = () => delay(random(300), new Response(null, { status: 204 }));
        const server = protect(handler, { policy, cost: () => cost, rateLimitHeaders: true });
        const statuses = [];
        const fetch = (url) => delay(random(30)).then(() => server(new Request(url)));
        const send = createFetch({ fetch, policy: compose(), followRateLimit: true });
        const call = async () => statuses.push((await send(NOWHERE)).status);
        const calls = (count, each) => Promise.all(Array.from({ length: count }, each));

        const done = (async () => {
          await call();
          await calls(8, async () => {
            for (let i = 0; i < 4; i++) await call();
          });
          for (let i = 0; i < 5; i++) await delay(random(3_000)).then(() => calls(8, call));
        })();
        const start = clock.now;
        await clock.runAllAsync();
        await done;

        assert.deepEqual(statuses, Array(73).fill(204), `seed ${seed}`);
        // At two calls a second, or one where whole seconds in the header hold a small burst back.
        assert.ok(clock.now - start < (limit.burst ? 100_000 : 60_000), `${clock.now - start} ms`);
      }
    }),
  );
}
