import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker } from "../../circuit/mod.ts";
import { Chaos, compose, Observer, Timeout } from "../../mod.ts";
import { Hedge, immediate, Retry } from "../../retry/mod.ts";
import { errorOf, hang, onFakeClock, watch } from "../_helpers.ts";
import { inVirtualTime } from "../simulation/_virtual_time.ts";

test("it fails its share of calls, without calling their tasks", async () => {
  for (const [rate, least, most] of [[0, 0, 0], [0.2, 170, 230], [1, 1_000, 1_000]]) {
    const chaos = new Chaos({ rate });
    let [called, failed] = [0, 0];

    await inVirtualTime(1, () => {
      for (let i = 0; i < 1_000; i++) chaos.run(() => called++).catch(() => failed++);
    });

    assert.ok(failed >= least && failed <= most, `${failed} failed at ${rate}`);
    assert.equal(called + failed, 1_000);
    assert.deepEqual(chaos.snapshot(), { calls: 1_000, injected: failed });
  }
});

test("the error is the one given, or made from the attempt's context", async () => {
  const error = new Error("down");
  const made = new Chaos({ rate: 1, error: ({ key }) => new Error(key) });

  assert.equal(await errorOf(new Chaos({ rate: 1, error }).run(() => 1)), error);
  assert.equal((await errorOf(made.run(() => 1, { key: "users" }))).message, "users");
});

test(
  "latency holds a call up, and then it goes on, or fails if there is an error too",
  onFakeClock(async (clock) => {
    const error = new Error("down");
    const slow = watch(new Chaos({ rate: 1, latency: 100 }).run(() => "done"));
    const failing = watch(new Chaos({ rate: 1, latency: 100, error }).run(() => "done"));

    await clock.tickAsync(99);
    assert.deepEqual([slow.status, failing.status], ["pending", "pending"]);
    await clock.tickAsync(1);
    assert.deepEqual([slow.value, failing.error], ["done", error]);
  }),
);

test(
  "timeouts, hedges and breakers take its latency for the service's",
  onFakeClock(async (clock) => {
    const chaos = new Chaos({ rate: 1, latency: 100 });
    const hedge = new Hedge({ delay: 50 });
    const breaker = new CircuitBreaker({ failureThreshold: 1, slowCallAfter: 50 });
    const [timed] = [new Timeout(50), hedge, breaker]
      .map((policy) => watch(compose(policy, chaos).run(() => "done")));

    await clock.tickAsync(100);

    assert.equal(timed.error.name, "TimeoutError");
    assert.deepEqual([hedge.snapshot().hedges, breaker.state], [1, "open"]);
    assert.equal(clock.countTimers(), 0);
  }),
);

test("only the policies around it see its failures", async () => {
  const chaos = new Chaos({ rate: 1 });
  const observer = new Observer({ maxRetries: 2, retryStrategy: immediate(), policies: [chaos] });

  await errorOf(compose(chaos, new Retry()).run(() => 1));
  assert.equal(chaos.snapshot().injected, 1);
  await errorOf(observer.run(() => 1));

  const { errors, retries, panics } = observer.snapshot();
  assert.deepEqual({ errors, retries, panics }, { errors: 3, retries: 2, panics: 0 });
});

test("enabled turns it off, for good or call by call", async () => {
  let isOn = false;
  const chaos = new Chaos({ rate: 1, enabled: () => isOn });

  assert.equal(await new Chaos({ rate: 1, enabled: false }).run(() => "done"), "done");
  assert.equal(await chaos.run(() => "done"), "done");
  isOn = true;
  assert.match((await errorOf(chaos.run(() => "done"))).message, /Chaos/);
});

test("a rate in percent, and a switch given as text, are refused", () => {
  assert.throws(() => new Chaos({ rate: 5 }), /"rate" must be a number from 0 to 1, got 5/);
  assert.throws(() => new Chaos({ rate: 1, enabled: "false" }), /"enabled" must be true or false/);
});

test(
  "an injected failure that is slow to make is a task, and can be abandoned",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 10, policies: [new Chaos({ rate: 1, error: hang })] });
    watch(observer.run(() => 1));
    await clock.tickAsync(10);
    assert.equal(observer.snapshot().abandoned, 1);
  }),
);
