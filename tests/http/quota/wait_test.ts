import assert from "node:assert/strict";
import { test } from "node:test";
import { AdaptiveLimiter, Semaphore } from "../../../circuit/mod.ts";
import { createFetch } from "../../../http/mod.ts";
import { compose, Timeout, TimeoutError } from "../../../policy/mod.ts";
import { hang, onFakeClock, watch } from "../../_helpers.ts";
import { mocked } from "../_mocks.ts";
import { NOWHERE, quickly } from "../_server.ts";

const spent = (seconds) => ({ "ratelimit-remaining": "0", "ratelimit-reset": `${seconds}` });
const following = (answers, policy) => mocked(answers, { followRateLimit: true, policy });

test(
  "a retry may wait for a quota as long as a first attempt may",
  onFakeClock(async (clock) => {
    const { send, times } = following([[503, spent(90)], 200], quickly({ maxRetryAfter: 90_000 }));
    send(NOWHERE);
    await clock.runAllAsync();
    assert.deepEqual(times, [0, 90_000]);
  }),
);

test(
  "the longest wait is the Retry's, or a minute, within the run's time",
  onFakeClock(async (clock) => {
    const cases = [
      [compose(), 60],
      [compose(quickly({ maxRetryAfter: 3_000 }), new Semaphore(1), new Timeout(100)), 3],
      [compose(new Timeout(2_500), quickly()), 2],
    ];
    for (const [policy, longest] of cases) {
      for (const [seconds, status] of [[longest, "fulfilled"], [longest + 1, "rejected"]]) {
        const { send } = following([[200, spent(seconds)], 200], policy);
        await send(NOWHERE);
        const seen = watch(send(NOWHERE));
        await clock.tickAsync(status === "rejected" ? 0 : seconds * 1_000);
        assert.equal(seen.status, status, `${seconds}`);
      }
    }
  }),
);

test(
  "an attempt's timeout stands still during the wait",
  onFakeClock(async (clock) => {
    for (const [policy, init] of [[new Timeout(100), {}], [compose(), { timeout: 100 }]]) {
      const { send } = following([[200, spent(5)], hang], policy);
      await send(NOWHERE);
      const seen = watch(send(NOWHERE, init));
      await clock.tickAsync(5_099);
      assert.equal(seen.status, "pending");
      await clock.tickAsync(1);
      assert.ok(seen.error instanceof TimeoutError);
    }
  }),
);

test(
  "a call that waits for a quota has no slot of an adaptive limiter's, timed or not",
  onFakeClock(async (clock) => {
    // With `fair`, every call is timed.
    for (const fair of [false, true]) {
      const limiter = new AdaptiveLimiter({ fair });
      const inFlight = [];
      const send = createFetch({
        policy: limiter,
        followRateLimit: true,
        fetch() {
          const headers = inFlight.push(limiter.inFlight) === 1 ? spent(30) : {};
          return Promise.resolve(new Response(null, { headers }));
        },
      });
      await send(NOWHERE);
      const leaving = new AbortController();
      const calls = Array.from(
        { length: 60 },
        (_, i) => watch(send(NOWHERE, i % 2 ? { signal: leaving.signal } : {})),
      );
      await clock.tickAsync(10_000);
      leaving.abort();
      await clock.tickAsync(0);
      assert.deepEqual([limiter.inFlight, limiter.pending], [0, 0]);
      await clock.runAllAsync();
      assert.equal(calls.filter(({ value }) => value?.ok).length, 30);
      assert.deepEqual([Math.max(...inFlight), limiter.inFlight], [30, 0]);
    }
  }),
);
