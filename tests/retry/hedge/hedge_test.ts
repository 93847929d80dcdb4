import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker, RateLimiter, Semaphore } from "../../../circuit/mod.ts";
import { compose, RateLimitError, Timeout } from "../../../policy/mod.ts";
import { fatal, Hedge, immediate, Retry, retryAfter } from "../../../retry/mod.ts";
import { delay, failAfter, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";

const after = (ms, value) => () => delay(ms, value);

/** Runs one of `tasks` for each attempt, and notes when each began and with what signal. */
function race(policy, tasks, options) {
  const [starts, signals] = [[], []];
  const run = watch(policy.run(({ signal }) => {
    signals.push(signal);
    return tasks[starts.push(performance.now()) - 1]();
  }, options));
  return { run, starts, aborted: () => signals.map((signal) => signal.aborted) };
}

test(
  "a quick attempt is not hedged, whether it succeeds or fails",
  onFakeClock(async (clock) => {
    const hedge = new Hedge({ delay: 100 });
    const [good, bad] = [race(hedge, [after(99, "a")]), race(hedge, [failAfter(99, "down")])];
    await clock.tickAsync(99);
    assert.deepEqual([good.run.value, bad.run.error, clock.countTimers()], ["a", "down", 0]);
  }),
);

test(
  "a hedge starts each time the last has taken the delay, up to maxHedges",
  onFakeClock(async (clock) => {
    const one = race(new Hedge({ delay: 100 }), [hang, hang]);
    const two = race(new Hedge({ delay: 100, maxHedges: 2 }), [hang, hang, hang]);
    const none = race(new Hedge({ delay: 100, maxHedges: 0 }), [hang]);
    await clock.tickAsync(1_000);
    assert.deepEqual([one.starts, two.starts, none.starts], [[0, 100], [0, 100, 200], [0]]);
  }),
);

test(
  "the first success wins, and only the losers are aborted",
  onFakeClock(async (clock) => {
    const { run, aborted } = race(new Hedge({ delay: 10, maxHedges: 5 }), [
      hang,
      after(15, "b"),
      hang,
    ]);
    await clock.tickAsync(25);
    assert.deepEqual([run.value, aborted(), clock.countTimers()], ["b", [true, false, true], 0]);
  }),
);

test(
  "a failure leaves the other attempts to go on",
  onFakeClock(async (clock) => {
    const { run } = race(new Hedge({ delay: 10 }), [failAfter(15, "down"), after(50, "b")]);
    await clock.tickAsync(60);
    assert.equal(run.value, "b");
  }),
);

test(
  "it fails when all have failed, with the errors as they came",
  onFakeClock(async (clock) => {
    const { run } = race(new Hedge({ delay: 10 }), [failAfter(50, "a"), failAfter(5, "b")]);
    await clock.tickAsync(50);
    assert.deepEqual([run.error.name, run.error.errors], ["RetryError", ["b", "a"]]);
  }),
);

test(
  "a fatal error ends the race",
  onFakeClock(async (clock) => {
    const error = fatal(new Error("no such user"));
    const { run, aborted } = race(new Hedge({ delay: 10 }), [hang, failWith(error)]);
    await clock.tickAsync(10);
    assert.deepEqual([run.error, aborted()], [error, [true, false]]);
  }),
);

test(
  "a hedge that is refused is no attempt",
  onFakeClock(async (clock) => {
    const full = race(compose(new Hedge({ delay: 10 }), new Semaphore(1, { maxQueue: 0 })), [
      failAfter(50, "a"),
    ]);
    const tagged = race(new Hedge({ delay: 10 }), [
      after(50, "a"),
      failWith(fatal(new RateLimitError())),
    ]);
    await clock.tickAsync(50);
    assert.deepEqual([full.run.error, tagged.run.value], ["a", "a"]);
  }),
);

test(
  "a loser that still waits its turn never starts",
  onFakeClock(async (clock) => {
    const limiter = new RateLimiter({ limit: 1, interval: 80, maxWait: 80 });
    const { run, starts } = race(compose(new Hedge({ delay: 10 }), limiter), [
      after(50, "a"),
      hang,
    ]);
    await clock.tickAsync(100);
    assert.deepEqual([run.value, starts, limiter.tryAcquire()], ["a", [0], true]);
  }),
);

test(
  "losers are no evidence for a breaker",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 1 });
    const { run } = race(compose(new Hedge({ delay: 10 }), breaker), [
      failAfter(50, "late"),
      () => "b",
    ]);
    await clock.tickAsync(100);
    assert.deepEqual([run.value, breaker.state], ["b", "closed"]);
  }),
);

test(
  "an abort reaches every attempt",
  onFakeClock(async (clock) => {
    const controller = new AbortController();
    const hedge = new Hedge({ delay: 10, maxHedges: 5 });
    const { run, aborted } = race(hedge, [hang, hang], { signal: controller.signal });
    await clock.tickAsync(15);
    controller.abort("stop");
    await clock.tickAsync(0);
    assert.deepEqual([run.error, aborted(), clock.countTimers()], ["stop", [true, true], 0]);
  }),
);

test(
  "`once` allows no hedge",
  onFakeClock(async (clock) => {
    const { starts } = race(new Hedge({ delay: 10 }), [hang], { once: true });
    await clock.tickAsync(100);
    assert.deepEqual(starts, [0]);
  }),
);

test(
  "a deadline during a race has the last failure as its cause",
  onFakeClock(async (clock) => {
    const { run } = race(compose(new Timeout(100), new Hedge({ delay: 10 })), [
      hang,
      failWith("down"),
    ]);
    await clock.tickAsync(100);
    assert.deepEqual([run.error.name, run.error.cause], ["TimeoutError", "down"]);
  }),
);

test(
  "under a Retry, the errors of all races are flat",
  onFakeClock(async (clock) => {
    const policy = compose(
      new Retry({ maxRetries: 1, retryStrategy: immediate() }),
      new Hedge({ delay: 10 }),
    );
    const { run } = race(policy, ["a", "b", "c", "d"].map((error) => failAfter(20, error)));
    await clock.tickAsync(100);
    assert.deepEqual([run.error.errors, run.error.attempts], [["a", "b", "c", "d"], 4]);
  }),
);

test("a Hedge needs a delay", () => {
  assert.throws(() => new Hedge({}), { name: "TypeError", message: /"delay" must be/ });
});

test(
  "a retry obeys the wait that a hedge asked for, though another attempt failed last",
  onFakeClock(async (clock) => {
    const policy = compose(new Retry({ retryStrategy: immediate() }), new Hedge({ delay: 10 }));
    const tasks = [failAfter(50, new Error("slow")), failWith(retryAfter(new Error("busy"), 500))];
    const starts = [];
    policy.run(() => tasks[starts.push(clock.now) - 1]?.());
    await clock.runAllAsync();
    assert.deepEqual(starts, [0, 10, 550]);
  }),
);
