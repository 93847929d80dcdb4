// `followRateLimit` against models of how services count.

import assert from "node:assert/strict";
import { test } from "node:test";
import { createFetch } from "../../../http/mod.ts";
import { compose, Observer, RateLimitError, retry } from "../../../mod.ts";
import { delay, hang, onFakeClock, watch } from "../../_helpers.ts";
import { errorFor, mocked } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

/** `admit` counts a call and gives `[isAllowed, headers]`. The answer takes `latency()` ms. */
function service(admit, latency, policy = compose()) {
  const seen = { served: 0, refused: 0 };
  const fetch = (url) => {
    const [isAllowed, headers] = admit(new URL(url));
    seen[isAllowed ? "served" : "refused"]++;
    return delay(latency(), new Response(null, { status: isAllowed ? 200 : 429, headers }));
  };
  return { seen, send: createFetch({ fetch, policy, followRateLimit: true }) };
}

function fixedWindow(limit, ms) {
  let [window, used] = [0, 0];
  return () => {
    if (Math.floor(Date.now() / ms) > window) [window, used] = [Math.floor(Date.now() / ms), 0];
    return [++used <= limit, {
      "x-ratelimit-limit": limit,
      "x-ratelimit-remaining": Math.max(0, limit - used),
      "x-ratelimit-reset": ((window + 1) * ms - Date.now()) / 1_000,
    }];
  };
}

const BUCKET_HEADERS = {
  OpenAI: (limit, remaining, reset, unit = "requests") => ({
    [`x-ratelimit-limit-${unit}`]: limit,
    [`x-ratelimit-remaining-${unit}`]: remaining,
    [`x-ratelimit-reset-${unit}`]: `${reset / 1_000}s`,
  }),
  Anthropic: (limit, remaining, reset, unit = "requests") => ({
    [`anthropic-ratelimit-${unit}-limit`]: limit,
    [`anthropic-ratelimit-${unit}-remaining`]: remaining,
    [`anthropic-ratelimit-${unit}-reset`]: new Date(Date.now() + reset).toISOString(),
  }),
};

function bucket(limit, headersOf) {
  const each = 60_000 / limit;
  let fullAt = 0;
  return () => {
    const isAllowed = fullAt - Date.now() <= (limit - 1) * each;
    if (isAllowed) fullAt = Math.max(fullAt, Date.now()) + each;
    const reset = fullAt - Date.now();
    return [isAllowed, headersOf(limit, Math.floor(limit - reset / each), reset)];
  };
}

function keepBusy(send, workers, until) {
  const work = async () => {
    while (Date.now() < until) await send(NOWHERE);
  };
  return Promise.all(Array.from({ length: workers }, work));
}

for (const [name, headersOf] of Object.entries(BUCKET_HEADERS)) {
  test(
    `${name}'s reset is when its bucket is full, and a call waits only for its share`,
    onFakeClock(async (clock) => {
      const cases = [[500, "requests", 120], [30_000, "tokens", 1_999], [100, "tokens", 59_950]];
      for (const [limit, unit, wait] of cases) {
        assert.equal((await errorFor([429, headersOf(limit, 0, 59_950, unit)])).retryAfterMs, wait);
        const spent = [200, headersOf(limit, 0, 59_950, unit)];
        const { send, times } = mocked([spent], { followRateLimit: true });
        send(NOWHERE).then(() => send(NOWHERE));
        await clock.runAllAsync();
        assert.deepEqual(times, [0, wait]);
      }
    }),
  );

  test(
    `busy callers use ${name}'s whole rate without a 429, however slow the answers`,
    onFakeClock(async (clock) => {
      for (const latency of [20, 1_500]) {
        const { seen, send } = service(bucket(120, headersOf), () => latency);
        const end = clock.now + 60_000;
        await Promise.all([
          keepBusy(send, 20, end),
          clock.tickAsync(60_000).then(() => {
            assert.ok(seen.served >= 0.97 * 240, `${seen.served} were served`);
            return clock.runAllAsync();
          }),
        ]);
        assert.equal(seen.refused, 0);
      }
    }),
  );
}

test(
  "slow answers don't release everyone, whether or not the earlier ones were slow",
  onFakeClock(async (clock) => {
    for (const [first, later] of [[1_500, 1_500], [0, 1_500], [0, 10_000]]) {
      let latency = first;
      const { seen, send } = service(fixedWindow(5, 2_000), () => latency);
      for (let i = 0; i < 5; i++) send(NOWHERE);
      await clock.tickAsync(first);
      latency = later;
      for (let i = 0; i < 15; i++) send(NOWHERE);
      await clock.runAllAsync();
      assert.deepEqual(seen, { served: 20, refused: 0 });
      await clock.tickAsync(2_000 - clock.now % 2_000);
    }
  }),
);

test(
  "calls under way are counted, in whatever order they are answered",
  onFakeClock(async (clock) => {
    for (let seed = 1; seed <= 10; seed++) {
      let state = seed;
      const latency = () => (state = state * 48_271 % 2_147_483_647) % 200;
      const { seen, send } = service(fixedWindow(30, 2_000), latency);
      send(NOWHERE).then(() => keepBusy(send, 50, clock.now + 10_000));
      await clock.runAllAsync();
      assert.ok(seen.refused === 0 && seen.served >= 150, JSON.stringify({ seed, ...seen }));
    }
  }),
);

test(
  "a quota that is far from used up holds no call back",
  onFakeClock(async (clock) => {
    const { seen, send } = service(() => [true, { "x-ratelimit-remaining": 100 }], () => 100);
    keepBusy(send, 20, 5_000);
    await clock.tickAsync(5_000);
    assert.equal(seen.served, 1_000);
  }),
);

test(
  "each of GitHub's quotas holds only its own calls",
  onFakeClock(async (clock) => {
    const PATHS = {
      core: ["repos/a/b", "users/c"],
      graphql: ["graphql"],
      search: ["search/issues", "search/users"],
      dependency_sbom: ["repos/a/b/dependency-graph/sbom"],
    };
    for (const [spent, [first]] of Object.entries(PATHS)) {
      const { send } = service(({ pathname }) => {
        const resource = Object.keys(PATHS).find((name) => PATHS[name].includes(pathname.slice(1)));
        return [true, {
          "x-ratelimit-resource": resource,
          "x-ratelimit-remaining": resource === spent ? 0 : 9,
          "x-ratelimit-reset": 3_000,
        }];
      }, () => 0);
      send(NOWHERE + first);
      await clock.tickAsync(0);
      for (const resource of new Set(["core", "graphql", "search", spent])) {
        for (const path of PATHS[resource]) {
          const call = watch(send(NOWHERE + path));
          await clock.tickAsync(0);
          assert.equal(
            call.error instanceof RateLimitError,
            resource === spent,
            `${spent} ${path}`,
          );
        }
      }
    }
  }),
);

test(
  "one of Discord's buckets holds only its route, and its global limit holds all",
  onFakeClock(async () => {
    const spent = {
      "x-ratelimit-bucket": "a",
      "x-ratelimit-remaining": 0,
      "x-ratelimit-reset-after": 99,
    };
    const free = { "x-ratelimit-bucket": "b", "x-ratelimit-remaining": 9 };
    const answers = [[200, spent], [200, free], [429, { "retry-after": 99 }]];
    const { send } = mocked(answers, { followRateLimit: true });
    await send(`${NOWHERE}channels/1/messages/2`);
    await assert.rejects(send(`${NOWHERE}channels/1/messages/3`), RateLimitError);
    for (const status of [200, 429]) assert.equal((await send(`${NOWHERE}users`)).status, status);
    await assert.rejects(send(`${NOWHERE}users`), RateLimitError);
  }),
);

test(
  "a silence lets no burst through",
  onFakeClock(async (clock) => {
    const { send, times } = mocked([[200, { "x-ratelimit-remaining": 1 }], hang], {
      followRateLimit: true,
    });
    await send(NOWHERE);
    send(NOWHERE);
    await clock.tickAsync(5_000);
    for (let i = 0; i < 5; i++) send(NOWHERE);
    await clock.tickAsync(0);
    assert.deepEqual(times, [0, 0, 5_000]);
  }),
);

const SPENT = [200, { ratelimit: '"a";r=0;t=5' }];

test(
  "a call that waits for a quota is not hedged",
  onFakeClock(async (clock) => {
    const policy = new retry.Hedge({ delay: 100 });
    const { send, calls } = mocked([SPENT, 200], { followRateLimit: true, policy });
    await send(NOWHERE);
    for (let i = 0; i < 10; i++) send(NOWHERE);
    await clock.runAllAsync();
    assert.equal(calls.length, 11);
  }),
);

test(
  "a shutdown refuses it at once",
  onFakeClock(async (clock) => {
    const policy = new Observer();
    const { send, calls } = mocked([SPENT], { followRateLimit: true, policy });
    await send(NOWHERE);
    const call = watch(send(NOWHERE));
    await clock.tickAsync(10);
    const shutdown = watch(policy.shutdown());
    await clock.tickAsync(0);
    assert.deepEqual([call.error.name, shutdown.value], ["ControlBreakerError", true]);
    assert.deepEqual([calls.length, clock.countTimers()], [1, 0]);
  }),
);
