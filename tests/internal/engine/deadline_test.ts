// How timeouts nest, and what stops their clocks.

import assert from "node:assert/strict";
import { test } from "node:test";
import { getEventListeners } from "node:events";
import { createFetch } from "../../../http/mod.ts";
import { circuit, compose, Observer, retry, stream, Timeout, TimeoutError } from "../../../mod.ts";
import {
  delay,
  errorOf,
  failAfter,
  failWith,
  hang,
  onFakeClock,
  via,
  watch,
} from "../../_helpers.ts";

const down = new Error("down");
const cooperative = (ms) => new Timeout(ms, { cancellation: "cooperative" });

test(
  "within a cooperative timeout, an abandoning one waits for its own time",
  onFakeClock(async (clock) => {
    const run = watch(compose(cooperative(10), new Timeout(50)).run(hang));
    await clock.tickAsync(49);
    assert.equal(run.status, "pending");
    await clock.tickAsync(1);
    assert.equal(run.error.timeout, 10);

    const late = watch(compose(cooperative(10), new Timeout(50)).run(() => delay(30, "late")));
    await clock.tickAsync(30);
    assert.equal(late.value, "late");
    assert.equal(clock.countTimers(), 0);
  }),
);

test(
  "a timeout further out has the last failure as its cause, through others",
  onFakeClock(async (clock) => {
    const again = new retry.Retry({ maxRetries: 1, retryStrategy: retry.immediate() });
    const task = ({ retryCount }) => retryCount === 0 ? failAfter(10, down)() : hang();
    const run = watch(compose(new Timeout(50), new Timeout(100), again).run(task));
    await clock.tickAsync(50);
    assert.deepEqual([run.error.timeout, run.error.cause], [50, down]);
  }),
);

test(
  "a refusal or a retry further in doesn't stop an attempt's timeout",
  onFakeClock(async (clock) => {
    const again = new retry.Retry({ retryStrategy: retry.constant(10) });
    const observer = new Observer({ timeout: 50, policies: [again] });
    const run = watch(
      observer.run(({ retryCount }) => retryCount === 0 ? failWith(down)() : hang()),
    );
    await clock.tickAsync(50);
    assert.equal(run.error.timeout, 50);
  }),
);

test(
  "a timeout around a retry bounds a stream that a later attempt began",
  onFakeClock(async (clock) => {
    const again = new retry.Retry({ retryStrategy: retry.immediate() });
    const items = stream(compose(new Timeout(50), again), async function* ({ retryCount }) {
      if (retryCount === 0) throw down;
      yield 1;
      await hang();
    });
    await items.next();
    const second = watch(items.next());
    await clock.tickAsync(50);
    assert.equal(second.error.timeout, 50);
  }),
);

/** Starts a call that waits a second for its origin's quota, and is then answered after `ms`. */
async function afterQuotaWait(policy, ms) {
  const headers = { "ratelimit-remaining": "0", "ratelimit-reset": "1" };
  const answers = [() => new Response(null, { headers }), () => delay(ms, new Response(null))];
  const fetch = createFetch({
    policy,
    followRateLimit: true,
    fetch: async () => await answers.shift()(),
  });
  await fetch("http://127.0.0.1/");
  return watch(fetch("http://127.0.0.1/"));
}

test(
  "a wait for a quota stops an attempt's timeout, which then begins afresh",
  onFakeClock(async (clock) => {
    const call = await afterQuotaWait(new Timeout(100), 5_000);
    await clock.tickAsync(1_099);
    assert.equal(call.status, "pending");
    await clock.tickAsync(1);
    assert.equal(call.error.timeout, 100);
  }),
);

test(
  "a wait for a quota doesn't stop the run's timeout",
  onFakeClock(async (clock) => {
    const call = await afterQuotaWait(new Observer({ totalTimeout: 1_050 }), 5_000);
    await clock.tickAsync(1_050);
    assert.equal(call.error.timeout, 1_050);
  }),
);

test(
  "a wait for a quota is no part of a call's latency",
  onFakeClock(async (clock) => {
    for (const [ms, state] of [[100, "closed"], [101, "open"]]) {
      const breaker = new circuit.CircuitBreaker({ failureThreshold: 1, slowCallAfter: 100 });
      const durations = [];
      const hooks = { onAttemptEnd: ({ duration }) => durations.push(duration) };
      await clock.tickAsync(10);
      await afterQuotaWait(new Observer({ circuitBreaker: breaker, hooks }), ms);
      await clock.tickAsync(1_000 + ms);
      assert.deepEqual([breaker.state, durations], [state, [0, ms]]);
    }
  }),
);

test(
  "a run's timeout of 0 leaves a Timeout behind a user's policy its own",
  onFakeClock(async (clock) => {
    const policy = compose(new Timeout(100), via(new Timeout(10)));
    const run = watch(policy.run(hang, { timeout: 0 }));
    await clock.tickAsync(99);
    assert.equal(run.status, "pending");
    await clock.tickAsync(1);
    assert.equal(run.error.timeout, 100);
  }),
);

test("a user's subclass of TimeoutError claims only its own errors", async () => {
  class Slow extends TimeoutError {}
  const ours = await errorOf(new Timeout(1).run(hang));
  assert.deepEqual([ours instanceof Slow, new Slow() instanceof Slow], [false, true]);
  assert.ok(new Slow() instanceof TimeoutError);
});

test("a signal that a user's policy adds keeps no listener of a run that has ended", async () => {
  const { signal } = new AbortController();
  const adding = { run: (task, options) => new Timeout(1_000).run(task, { ...options, signal }) };
  await compose(adding).run(() => assert.equal(getEventListeners(signal, "abort").length, 1));
  assert.equal(getEventListeners(signal, "abort").length, 0);
});
