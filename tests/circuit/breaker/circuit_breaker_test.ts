import FakeTimers from "@sinonjs/fake-timers";
import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker, RateLimiter, Semaphore } from "../../../circuit/mod.ts";
import { CircuitOpenError, compose, RateLimitError, Timeout } from "../../../policy/mod.ts";
import { immediate, Retry } from "../../../retry/mod.ts";
import { deferred, delay, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { captureReports, throwing } from "../../policy/_reports.ts";

const down = new Error("down");

/** Makes a call for each character, "x" a failure and "." a success, and returns the state. */
async function play(breaker, calls) {
  for (const call of calls) {
    await breaker.run(call === "x" ? failWith(down) : () => 1).catch(() => {});
  }
  return breaker.state;
}

async function halfOpen(clock, options) {
  const breaker = new CircuitBreaker({ failureThreshold: 1, openTimeout: 100, ...options });
  await play(breaker, "x");
  clock.tick(100);
  return breaker;
}

test(
  "by default five failures in a row open it for 30 seconds",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker();
    assert.equal(await play(breaker, "xxxx.xxxx"), "closed");
    assert.equal(await play(breaker, "x"), "open");
    assert.equal(clock.countTimers(), 0);
    clock.tick(29_999);
    await assert.rejects(breaker.run(assert.fail), { name: "CircuitOpenError", retryAfterMs: 1 });
    clock.tick(1);
    assert.equal(breaker.state, "halfOpen");
    assert.equal(await play(breaker, "."), "closed");
    assert.equal(await play(breaker, "xxxx"), "closed");
  }),
);

test(
  "with a period, failures count while they are in it, in a row or not",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 3, period: 100 });
    await play(breaker, "x.x");
    clock.tick(100);
    assert.equal(await play(breaker, "x.x."), "closed");
    clock.tick(99);
    assert.equal(await play(breaker, "x"), "open");
  }),
);

test("a failure rate waits for minimumCalls, and slides over the last calls", async () => {
  const make = () =>
    new CircuitBreaker({ failureRate: { threshold: 0.5, minimumCalls: 8, calls: 10 } });
  assert.equal(await play(make(), "xxxxxxx"), "closed");
  assert.equal(await play(make(), "xxxxxxxx"), "open");
  assert.equal(await play(make(), "....................xxxx"), "closed");
  assert.equal(await play(make(), "....................xxxxx"), "open");
});

test(
  "a failure rate over a period forgets older calls",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({
      failureRate: { threshold: 0.5, minimumCalls: 2, period: 100 },
    });
    await play(breaker, "........");
    clock.tick(99);
    assert.equal(await play(breaker, "x"), "closed");
    clock.tick(1);
    assert.equal(await play(breaker, "x"), "open");
  }),
);

test("a failureThreshold given beside a failure rate applies too", async () => {
  const breaker = new CircuitBreaker({
    failureThreshold: 2,
    failureRate: { threshold: 1, calls: 50 },
  });
  assert.equal(await play(breaker, "xx"), "open");
});

test(
  "a slow call counts against it, though its value is returned",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 1, slowCallAfter: 100 });
    const runs = [100, 101].map((ms) => watch(breaker.run(() => delay(ms, ms))));
    await clock.tickAsync(100);
    assert.equal(breaker.state, "closed");
    await clock.tickAsync(1);
    assert.deepEqual([runs[1].value, breaker.state], [101, "open"]);
  }),
);

test(
  "waiting for a rate token is not call time",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 1, slowCallAfter: 100 });
    const policy = compose(breaker, new RateLimiter({ limit: 1, interval: 500, maxWait: 500 }));
    const runs = [1, 2].map((n) => watch(policy.run(() => n)));
    await clock.tickAsync(500);
    assert.deepEqual([runs[1].value, breaker.state], [2, "closed"]);
  }),
);

test(
  "half-open admits its probes and nobody else",
  onFakeClock(async (clock) => {
    const breaker = await halfOpen(clock, { halfOpenMax: 2, successThreshold: 3 });
    const runs = [1, 2, 3].map(() => watch(breaker.run(() => delay(10))));
    await clock.tickAsync(10);
    assert.deepEqual(runs.map((run) => run.status), ["fulfilled", "fulfilled", "rejected"]);
    assert.ok(runs[2].error instanceof CircuitOpenError);
    assert.deepEqual([breaker.state, await play(breaker, ".")], ["halfOpen", "closed"]);
  }),
);

test(
  "a failed probe reopens it, whatever minimumCalls says",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({
      failureRate: { threshold: 1, calls: 3 },
      openTimeout: 100,
    });
    await play(breaker, "xxx");
    clock.tick(100);
    assert.deepEqual([breaker.state, await play(breaker, "x")], ["halfOpen", "open"]);
  }),
);

test(
  "a probe that is cancelled, refused or ignored frees its place",
  onFakeClock(async (clock) => {
    const cancelled = (breaker) => {
      const controller = new AbortController();
      const run = breaker.run(hang, { signal: controller.signal });
      controller.abort();
      return run;
    };
    const failing = (error) => (breaker) => breaker.run(failWith(error));
    for (const probe of [cancelled, failing(new RateLimitError()), failing("ignored")]) {
      const breaker = await halfOpen(clock, { shouldTrip: (error) => error !== "ignored" });
      await assert.rejects(probe(breaker));
      assert.deepEqual([breaker.state, await play(breaker, ".")], ["halfOpen", "closed"]);
    }
  }),
);

test(
  "a hung probe frees its place after probeTimeout, by default openTimeout",
  onFakeClock(async (clock) => {
    for (const [probeTimeout, ms] of [[undefined, 100], [20, 20]]) {
      const breaker = await halfOpen(clock, { probeTimeout });
      breaker.run(hang);
      clock.tick(ms - 1);
      assert.equal(await play(breaker, "."), "halfOpen");
      clock.tick(1);
      assert.equal(await play(breaker, "."), "closed");
    }
  }),
);

test(
  "with an openTimeout of 0 there is still one probe at a time",
  onFakeClock(async (clock) => {
    const breaker = await halfOpen(clock, { openTimeout: 0 });
    breaker.run(hang);
    await assert.rejects(breaker.run(hang), CircuitOpenError);
  }),
);

test(
  "a call admitted before a change of state has no effect after it",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 1, openTimeout: 100 });
    const [good, bad] = [deferred(), deferred()];
    const runs = [good, bad].map(({ promise }) => breaker.run(() => promise).catch(() => {}));
    await play(breaker, "x");
    clock.tick(100);
    assert.equal(breaker.state, "halfOpen");
    good.resolve();
    await runs[0];
    assert.deepEqual([breaker.state, await play(breaker, ".")], ["halfOpen", "closed"]);
    bad.reject(down);
    await runs[1];
    assert.equal(breaker.state, "closed");
  }),
);

test(
  "openTimeout may grow with each opening in a row",
  onFakeClock(async (clock) => {
    const opens = [];
    const breaker = await halfOpen(clock, { openTimeout: (n) => (opens.push(n), n * 100) });
    await play(breaker, "x");
    await assert.rejects(breaker.run(hang), { retryAfterMs: 200 });
    clock.tick(200);
    await play(breaker, ".x");
    assert.deepEqual(opens, [1, 2, 1]);
  }),
);

test(
  "isolate holds it open until reset, which forgets its failures",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 2 });
    await play(breaker, "x");
    breaker.isolate();
    clock.tick(2 ** 40);
    await assert.rejects(breaker.run(hang), { name: "CircuitOpenError", retryAfterMs: undefined });
    breaker.reset();
    assert.equal(await play(breaker, "x"), "closed");
  }),
);

test(
  "onStateChange is told each change once",
  onFakeClock(async (clock) => {
    const changes = [];
    const breaker = await halfOpen(clock, {
      onStateChange: (from, to) => changes.push(`${from}>${to}`),
    });
    await play(breaker, ".");
    breaker.reset();
    assert.deepEqual(changes, ["closed>open", "open>halfOpen", "halfOpen>closed"]);
  }),
);

test(
  "callbacks that throw are reported, and the circuit still opens",
  onFakeClock(async () => {
    const breaker = new CircuitBreaker({
      failureThreshold: 1,
      shouldTrip: throwing("shouldTrip"),
      openTimeout: throwing("openTimeout"),
      onStateChange: throwing("onStateChange"),
    });
    const reports = await captureReports(() => assert.rejects(breaker.run(failWith(down)), down));
    assert.deepEqual(reports, ["shouldTrip", "openTimeout", "onStateChange"]);
    await assert.rejects(breaker.run(hang), { retryAfterMs: 30_000 });
  }),
);

test(
  "a timeout inside is a failure, and one outside a cancellation",
  onFakeClock(async (clock) => {
    const [outer, inner] = [1, 2].map(() => new CircuitBreaker({ failureThreshold: 1 }));
    watch(compose(outer, new Timeout(10)).run(hang));
    watch(compose(new Timeout(10), inner).run(hang));
    await clock.tickAsync(10);
    assert.deepEqual([outer.state, inner.state], ["open", "closed"]);
  }),
);

test("a refusal further in is no evidence", async () => {
  const breaker = new CircuitBreaker({ failureThreshold: 1 });
  const policy = compose(breaker, new Semaphore(1, { maxQueue: 0 }));
  policy.run(hang);
  await assert.rejects(policy.run(hang), { name: "QueueFullError" });
  assert.equal(breaker.state, "closed");
});

test("a Retry stops when the circuit opens", async () => {
  const policy = compose(
    new Retry({ maxRetries: 9, retryStrategy: immediate() }),
    new CircuitBreaker({ failureThreshold: 2 }),
  );
  const error = await policy.run(failWith(down)).catch((error) => error);
  assert.deepEqual([error.reason, error.errors.length, error.cause.name], [
    "rejected",
    3,
    "CircuitOpenError",
  ]);
});

test("a jump of the wall clock doesn't end the open state", async () => {
  const breaker = new CircuitBreaker({ failureThreshold: 1, openTimeout: 600_000 });
  await play(breaker, "x");
  const clock = FakeTimers.install({ toFake: ["Date"], now: Date.now() + 1e9 });
  try {
    assert.equal(breaker.state, "open");
  } finally {
    clock.uninstall();
  }
});

test("it follows fake timers that leave performance.now alone", async () => {
  const clock = FakeTimers.install({
    toFake: ["setTimeout", "clearTimeout", "Date"],
    now: Date.now(),
  });
  try {
    const breaker = new CircuitBreaker({ failureThreshold: 1 });
    await play(breaker, "x");
    clock.tick(29_999);
    assert.equal(breaker.state, "open");
    clock.tick(1);
    assert.equal(breaker.state, "halfOpen");
  } finally {
    clock.uninstall();
  }
});

test("a failure rate that makes no sense is refused", () => {
  for (
    const [failureRate, message] of [
      [{ threshold: 50, calls: 10 }, /"threshold" must be a number above 0 and up to 1, got 50/],
      [{ threshold: 0.5 }, /one of "calls" and "period", got neither/],
      [{ threshold: 0.5, calls: 10, period: 10 }, /got both/],
      [{ threshold: 0.5, calls: 10, minimumCalls: 11 }, /"minimumCalls" must be .* to 10, got 11/],
      [{ threshold: 0.5, window: 10 }, /unknown option "window"/],
      [0.5, /"failureRate" must be an object/],
    ]
  ) assert.throws(() => new CircuitBreaker({ failureRate }), message);
});

test("a failure rate's bounds are 0 to 1, and a million calls", () => {
  const make = (rate) => () => new CircuitBreaker({ failureRate: { calls: 1e6, ...rate } });
  for (const threshold of [Number.MIN_VALUE, 1]) make({ threshold })();
  for (const threshold of [0, 1.001]) assert.throws(make({ threshold }), RangeError);
  assert.throws(make({}), /"threshold"/);
  assert.throws(make({ threshold: 1, calls: 1e6 + 1 }), /"calls"/);
});

test(
  "snapshot has the state, each opening once, and the refusals in any state",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 1, openTimeout: 100 });
    const numbers = () => Object.values(breaker.snapshot());
    assert.deepEqual(breaker.snapshot(), { circuitState: 0, openings: 0, rejections: 0 });
    await play(breaker, "x..");
    assert.deepEqual(numbers(), [2, 1, 2]);
    clock.tick(100);
    watch(breaker.run(() => delay(10).then(failWith(down))));
    await play(breaker, ".");
    assert.deepEqual(numbers(), [1, 1, 3]);
    await clock.tickAsync(10);
    breaker.isolate();
    assert.deepEqual(numbers(), [2, 2, 3]);
    breaker.reset();
    assert.deepEqual(numbers(), [0, 2, 3]);
  }),
);

test(
  "a probe that ends after a reset or an isolate changes nothing",
  onFakeClock(async (clock) => {
    for (
      const [method, end, state] of [["reset", "reject", "closed"], ["isolate", "resolve", "open"]]
    ) {
      const breaker = await halfOpen(clock);
      const task = deferred();
      const probe = breaker.run(() => task.promise).catch(() => {});
      breaker[method]();
      task[end](down);
      await probe;
      assert.equal(breaker.state, state);
    }
  }),
);

test(
  "an error that shouldTrip ignores neither counts nor ends a row of failures",
  onFakeClock(async () => {
    const breaker = new CircuitBreaker({ failureThreshold: 2, shouldTrip: (e) => e === down });
    await play(breaker, "x");
    await assert.rejects(breaker.run(failWith(new Error("ignored"))));
    assert.deepEqual([breaker.state, await play(breaker, "x")], ["closed", "open"]);
  }),
);

test(
  "an openTimeout that gives no duration is reported, and taken as 30 seconds",
  onFakeClock(async () => {
    const breaker = new CircuitBreaker({ failureThreshold: 1, openTimeout: () => -1 });
    const [report] = await captureReports(() => play(breaker, "x"));
    assert.match(report.message, /^Cannot open circuit: "openTimeout's result" must be .*, got -1/);
    await assert.rejects(breaker.run(hang), { retryAfterMs: 30_000 });
  }),
);

test("changing the options afterwards changes nothing", async () => {
  const options = { failureThreshold: 1, shouldTrip: () => false };
  const breaker = new CircuitBreaker(options);
  options.shouldTrip = () => true;
  assert.equal(await play(breaker, "x"), "closed");
});
