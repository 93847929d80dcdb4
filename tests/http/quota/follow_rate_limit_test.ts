import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { createFetch } from "../../../http/mod.ts";
import { circuit, compose, Observer, RateLimitError, Timeout } from "../../../mod.ts";
import { delay, onFakeClock, watch } from "../../_helpers.ts";
import { NOWHERE, quickly, statusOf, stub, withHeaders, withServer } from "../_server.ts";

const NOW = Date.UTC(2026, 0, 1);
const atNow = (body) => onFakeClock((clock) => (clock.setSystemTime(NOW), body(clock)));
const following = (options) => createFetch({ followRateLimit: true, ...options });
const spent = (seconds) => ({ "ratelimit-remaining": "0", "ratelimit-reset": `${seconds}` });

const DIALECTS = [
  [{ ratelimit: '"burst";r=0;t=30' }, 30_000],
  [{ ratelimit: '"burst";a=0;w=30' }, 30_000],
  [{ ratelimit: '"day";r=9;t=50, "a;r=0,b";r=1;t=40, "second";t=2;r=0;pk=:YQ==:' }, 2_000],
  [[["ratelimit", '"a";r=0;t=3'], ["ratelimit", '"b";r=0;t=7']], 7_000],
  [{ ratelimit: "limit=100, remaining=0, reset=5" }, 5_000],
  [spent(5), 5_000],
  [{ "x-ratelimit-remaining": "0", "x-ratelimit-reset": `${NOW / 1_000 + 9}` }, 9_000],
  [{ "x-rate-limit-remaining": "0", "x-rate-limit-reset": `${NOW + 900}` }, 900],
  [
    { "x-ratelimit-remaining": "0", "x-ratelimit-reset": "1", "x-ratelimit-reset-after": "4.57" },
    4_570,
  ],
  [{ "x-ratelimit-remaining-requests": "0", "x-ratelimit-reset-requests": "12ms" }, 12],
  [{
    "x-ratelimit-remaining-requests": "7",
    "x-ratelimit-reset-requests": "6m0s",
    "x-ratelimit-remaining-tokens": "0",
    "x-ratelimit-reset-tokens": "0m1.5s",
  }, 1_500],
  [{
    "anthropic-ratelimit-input-tokens-remaining": "0",
    "anthropic-ratelimit-input-tokens-reset": "2025-12-31T23:59:38Z",
    date: "Wed, 31 Dec 2025 23:59:30 GMT",
  }, 8_000],
  [{ ...spent(5), "retry-after": "2" }, 2_000],
  [{ ratelimit: "limit=100, remaining=1, reset=5" }, 0],
  [{ "x-ratelimit-remaining-tokens": "-1", "x-ratelimit-reset-tokens": "9" }, 0],
  [{ "x-ratelimit-remaining": "0" }, 0],
  [{ "retry-after": "2" }, 0],
  [{ ...spent(5), age: "60" }, 0],
];

for (const [headers, wait] of DIALECTS) {
  test(
    `after ${JSON.stringify(headers)} the next call waits ${wait} ms`,
    atNow(async (clock) => {
      const fetch = stub([200, headers], 200);
      const send = following({ fetch });
      await send(NOWHERE);
      send(NOWHERE);
      await clock.runAllAsync();
      assert.deepEqual(fetch.times, [0, wait]);
    }),
  );
}

test(
  "it holds only that origin, only if asked to, and holds no timer while nobody waits",
  atNow(async (clock) => {
    for (const [followRateLimit, url] of [[true, "http://other.invalid/"], [false, NOWHERE]]) {
      const fetch = stub([200, spent(5)]);
      const send = createFetch({ fetch, followRateLimit, policy: compose() });
      await send(NOWHERE);
      await send(url);
      assert.deepEqual([fetch.times, clock.countTimers()], [[0, 0], 0]);
    }
  }),
);

test(
  "a reset past the policy's maxRetryAfter, or its total timeout, is a refusal",
  atNow(async () => {
    const cases = [
      [undefined, 61],
      [quickly({ maxRetryAfter: 1_000 }), 2],
      [new Observer({ maxRetryAfter: 1_000 }), 2],
      [new Observer({ totalTimeout: 1_000 }), 2],
      [compose(new Timeout(1_000), quickly()), 2],
    ];
    for (const [policy, seconds] of cases) {
      const fetch = stub([200, spent(seconds)]);
      const send = following({ fetch, policy });
      await send(NOWHERE);
      await assert.rejects(send(NOWHERE), {
        name: "RateLimitError",
        retryAfterMs: seconds * 1_000,
      });
      assert.equal(fetch.times.length, 1);
    }
  }),
);

test(
  "the wait is no part of an attempt's timeout or latency, and the timeout holds after it",
  atNow(async (clock) => {
    for (const init of [{}, { timeout: 100 }]) {
      const fetch = stub([200, spent(90)], [200, spent(90)], () => new Promise(() => {}));
      const circuitBreaker = { slowCallAfter: 50, failureThreshold: 1 };
      const policy = new Observer({ timeout: 100, maxRetryAfter: 90_000, circuitBreaker });
      const send = following({ fetch, policy });
      const seen = watch((async () => {
        for (let i = 0; i < 3; i++) await send(NOWHERE, init);
      })());
      await clock.tickAsync(180_099);
      assert.deepEqual([fetch.times, seen.status], [[0, 90_000, 180_000], "pending"]);
      await clock.tickAsync(1);
      assert.equal(seen.error.timeout, 100);
    }
  }),
);

test(
  "calls that were queued in the policy wait too, and an abort ends a wait",
  atNow(async (clock) => {
    const fetch = stub([200, spent(5)], 200);
    const send = following({ fetch, policy: new circuit.Semaphore(1) });
    const caller = new AbortController();
    const calls = [undefined, caller.signal, undefined].map((signal) =>
      watch(send(NOWHERE, { signal }))
    );
    await clock.tickAsync(1_000);
    caller.abort("stop");
    await clock.runAllAsync();
    assert.deepEqual([fetch.times, calls[1].error], [[0, 5_000], "stop"]);
  }),
);

test(
  "it goes by the origin that prepare chose",
  atNow(async (clock) => {
    const fetch = stub([429, { "retry-after": "5" }], 200);
    const origins = ["a", "b", "a"];
    const prepare = () => new Request(`http://${origins.shift()}.invalid/`);
    const send = following({ fetch, prepare, policy: compose() });
    await send(NOWHERE);
    await send(NOWHERE);
    send(NOWHERE);
    await clock.runAllAsync();
    assert.deepEqual(fetch.times, [0, 0, 5_000]);
  }),
);

test(
  "many waiting calls don't overrun the next windows",
  atNow(async (clock) => {
    const used = new Map();
    const fetch = stub(() => {
      const window = Math.floor(Date.now() / 2_000);
      const count = used.set(window, (used.get(window) ?? 0) + 1).get(window);
      const headers = {
        "x-ratelimit-remaining": `${Math.max(0, 5 - count)}`,
        "x-ratelimit-reset": `${(window + 1) * 2}`,
      };
      return delay(20, new Response(null, { status: count > 5 ? 429 : 200, headers }));
    });
    const send = following({ fetch, policy: compose() });
    const calls = Array.from({ length: 5 }, () => watch(send(NOWHERE)));
    await clock.tickAsync(20);
    calls.push(...Array.from({ length: 23 }, () => watch(send(NOWHERE))));
    await clock.runAllAsync();
    assert.deepEqual([...used.values()], [5, 5, 5, 5, 5, 3]);
    assert.ok(calls.every(({ value }) => value.ok));
  }),
);

test(
  "the call that goes ahead holds the others for a second at most",
  atNow(async (clock) => {
    const fetch = stub([200, spent(5)], () => new Promise(() => {}), 200);
    const send = following({ fetch, policy: compose() });
    await send(NOWHERE);
    for (let i = 0; i < 3; i++) send(NOWHERE);
    await clock.runAllAsync();
    assert.deepEqual(fetch.times, [0, 5_000, 6_000, 6_000]);
  }),
);

test(
  "an absurd reset is believed for an hour",
  atNow(async (clock) => {
    const send = following({ fetch: stub([200, spent("9".repeat(400))], 200) });
    await send(NOWHERE);
    await clock.tickAsync(3_599_999);
    await assert.rejects(send(NOWHERE), RateLimitError);
    await clock.tickAsync(1);
    assert.equal((await send(NOWHERE)).status, 200);
  }),
);

test("only the last 10,000 origins are remembered", async () => {
  const send = following({ fetch: stub([200, spent(3_000)]), policy: compose() });
  for (let i = 0; i <= 10_000; i++) await send(`http://host${i}.invalid/`);
  await assert.rejects(send("http://host1.invalid/"), RateLimitError);
  assert.equal((await send("http://host0.invalid/")).status, 200);
});

test("a real server's reset is waited for", () =>
  withServer([withHeaders(200, spent(0.2)), 200], async ({ url, requests }) => {
    const send = following();
    for (let i = 0; i < 2; i++) assert.equal(await statusOf(send(url)), 200);
    assert.ok(requests[1].at - requests[0].at >= 195);
  }));

test("after a redirect, the origin that answered is held", () =>
  withServer(
    [withHeaders(200, spent(3_000))],
    (other) =>
      withServer([withHeaders(302, { location: other.url }), 200], async ({ url }) => {
        const send = following();
        for (let i = 0; i < 2; i++) assert.equal(await statusOf(send(url)), 200);
        await assert.rejects(send(other.url), RateLimitError);
      }),
  ));

test(
  "answers that come while calls wait set no timers, and a later reset still holds",
  atNow(async (clock) => {
    const late = (ms, seconds) => () => delay(ms, new Response(null, { headers: spent(seconds) }));
    const fetch = stub(late(0, 5), ...Array(99).fill(late(1_000, 9)), 200);
    const send = following({ fetch, policy: compose() });
    for (let i = 0; i < 100; i++) send(NOWHERE);
    await clock.tickAsync(1);
    for (let i = 0; i < 100; i++) send(NOWHERE);
    await clock.tickAsync(1);
    const nextTimer = () => Number(setTimeout(() => {}));
    const before = nextTimer();
    await clock.tickAsync(1_000);
    assert.equal(nextTimer(), before + 1);
    await clock.runAllAsync();
    assert.deepEqual(fetch.times.slice(100), Array(100).fill(10_000));
  }),
);

const NAMES = [
  ...["retry-after", "retry-after-ms", "date", "age", "ratelimit", "x-should-retry"],
  ...["x-ms-retry-after-ms", "x-amz-retry-after"],
  ...["ratelimit-", "x-ratelimit-", "anthropic-ratelimit-tokens-"]
    .flatMap((prefix) => [`${prefix}remaining`, `${prefix}reset`]),
  ...["reset-after", "remaining-tokens", "reset-tokens"].map((name) => `x-ratelimit-${name}`),
];
const dates = fc.date({ noInvalidDate: true });
const near = fc.integer({ min: -9_000, max: 9_000 }).map((ms) => new Date(NOW + ms));
const piece = fc.oneof(
  fc.constantFrom(
    "0",
    "0",
    "1",
    "2.5",
    "-1",
    "NaN",
    "Infinity",
    "1e400",
    "9".repeat(400),
    "ms",
    "h",
  ),
  fc.constantFrom('"', "\\", ";r=0", ";t=", ";a=0;w=", ", ", "remaining=0", "reset=", ".", "true"),
  fc.double().map(String),
  fc.oneof(dates, near).map((date) => date.toUTCString()),
  fc.oneof(dates, near).map((date) => date.toISOString()),
  fc.oneof(dates, near).map((date) => `${date / 1_000}`),
  fc.string(),
);
const value = fc.oneof(
  fc.constantFrom("0", "1", "3", "9"),
  piece,
  fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join("")),
);
const answer = fc.tuple(
  fc.constantFrom(200, 403, 413, 429, 503),
  fc.array(fc.tuple(fc.constantFrom(...NAMES), value), { maxLength: 12, size: "max" }),
);

test(
  "whatever these headers hold, no call hangs, throws or waits past maxRetryAfter",
  atNow(async (clock) => {
    const MOST = 5_000;
    const outcomes = new Set();
    const property = fc.asyncProperty(fc.array(answer, { minLength: 1 }), async (answers) => {
      clock.setSystemTime(NOW);
      // A call's waits: for the quota before each of two attempts, and for the retry between them.
      const policy = quickly({ maxRetries: 1, maxRetryAfter: MOST });
      const last = new Map();
      const give = stub(...answers);
      const mark = (url) => {
        assert.ok(Date.now() - (last.get(url) ?? Date.now()) <= MOST);
        if (Date.now() > last.get(url)) outcomes.add("waited");
        last.set(url, Date.now());
      };
      const prepare = ({ url }) => mark(url);
      const send = following({ policy, prepare, fetch: (url) => (mark(url), give()) });
      for (let round = 0; round < 2; round++) {
        const calls = [1, 2, 3].map((i) => watch(send(`${NOWHERE}${round}/${i}`)));
        await clock.tickAsync(3 * MOST);
        for (const { status, error } of calls) {
          const isRefused = (error?.cause ?? error) instanceof RateLimitError;
          assert.ok(status === "fulfilled" || isRefused, `${status} ${error}`);
          outcomes.add(status);
        }
      }
      assert.equal(clock.countTimers(), 0);
    });
    await fc.assert(property, { seed: 11, numRuns: 150 });
    assert.deepEqual([...outcomes].sort(), ["fulfilled", "rejected", "waited"]);
  }),
);
