// What a user's policy can change for the policies inside it, and what it leaves as it was.

import assert from "node:assert/strict";
import { test } from "node:test";
import { circuit, compose, Observer, retry, stream, Timeout } from "../../../mod.ts";
import { delay, errorOf, failWith, hang, onFakeClock, via, watch } from "../../_helpers.ts";

const down = new Error("down");
const plain = compose();

/** The ways in which a policy may go on, each with `changes` to its options. */
const WAYS = {
  "passes its options on": (changes) => ({
    run: (task, options) => plain.run(task, { ...options, ...changes }),
  }),
  "begins afresh": (changes) => ({ run: (task) => plain.run(task, changes) }),
  "copies its context": (changes) => ({
    run: async (task, options) => await task({ ...options, ...changes }),
  }),
  "makes a context": (changes) => ({ run: async (task) => await task(changes) }),
};

/** What the policies inside do differently for each option. */
async function effects(policy, options, clock) {
  const limiter = new circuit.RateLimiter({ limit: 100, interval: 1e9 });
  const again = new retry.Retry({ maxRetries: 1, retryStrategy: retry.constant(100) });
  const [start, seen] = [clock.now, { calls: 0 }];
  watch(
    compose(policy, again, limiter).run(({ key, metadata }) => {
      Object.assign(seen, { key, metadata, calls: seen.calls + 1, waited: clock.now - start });
      throw down;
    }, options),
  );
  await clock.tickAsync(100);
  return { ...seen, spent: 100 - limiter.status().remaining };
}

const USUAL = { key: undefined, metadata: undefined, calls: 2, waited: 100, spent: 2 };
const CHANGES = [
  [{}, {}],
  [{ key: "k" }, { key: "k" }],
  [{ metadata: { id: 1 } }, { metadata: { id: 1 } }],
  [{ once: true }, { calls: 1, waited: 0, spent: 1 }],
  [{ skipWaits: true }, { waited: 0 }],
  [{ cost: 5 }, { spent: 10 }],
];

for (const [way, changing] of Object.entries(WAYS)) {
  test(
    `a policy that ${way} can set a run's options, and loses none`,
    onFakeClock(async (clock) => {
      for (const [options, effect] of CHANGES) {
        assert.deepEqual(await effects(changing(options), {}, clock), { ...USUAL, ...effect });
        assert.deepEqual(await effects(changing({}), options, clock), { ...USUAL, ...effect });
      }
    }),
  );

  test(
    `a policy that ${way} can't make a run safe to repeat`,
    onFakeClock(async (clock) => {
      assert.equal((await effects(changing({ once: false }), { once: true }, clock)).calls, 1);
    }),
  );

  test(
    `a policy that ${way} keeps the run's start and deadline`,
    onFakeClock(async (clock) => {
      const again = new retry.Retry({ maxRetries: 1, retryStrategy: retry.constant(30) });
      const run = watch(
        compose(new Timeout(100), again, changing({})).run(({ elapsed, remaining }) => {
          if (elapsed === 0) throw down;
          return [elapsed, remaining];
        }),
      );
      await clock.tickAsync(30);
      assert.deepEqual(run.value, [30, 70]);
    }),
  );

  test(
    `a policy that ${way} passes on an abort, its own or its caller's`,
    onFakeClock(async (clock) => {
      for (const whose of [0, 1]) {
        const controllers = [new AbortController(), new AbortController()];
        const [own, callers] = controllers.map(({ signal }) => ({ signal }));
        let signal;
        const run = watch(compose(changing(own)).run((c) => (signal = c.signal, hang()), callers));
        controllers[whose].abort(down);
        await clock.tickAsync(0);
        assert.deepEqual([run.error, signal.reason], [down, down]);
      }
    }),
  );

  test(
    `a policy that ${way} keeps a cooperative timeout waiting`,
    onFakeClock(async (clock) => {
      const timeout = new Timeout(10, { cancellation: "cooperative" });
      const run = watch(compose(timeout, changing({})).run(() => delay(50, "late")));
      const cut = watch(compose(new Timeout(20), timeout, changing({})).run(hang));
      await clock.tickAsync(20);
      assert.deepEqual([run.status, cut.error.timeout], ["pending", 20]);
      await clock.tickAsync(30);
      assert.equal(run.value, "late");
    }),
  );

  test(
    `a policy that ${way} lets a breaker around it time the call`,
    onFakeClock(async (clock) => {
      const breaker = new circuit.CircuitBreaker({ failureThreshold: 1, slowCallAfter: 10 });
      compose(breaker, changing({})).run(() => delay(11));
      await clock.tickAsync(11);
      assert.equal(breaker.state, "open");
    }),
  );

  test(
    `a policy that ${way} can set the priority`,
    onFakeClock(async (clock) => {
      const limiter = new circuit.AdaptiveLimiter({ maxLimit: 1, queueTimeout: 1_000 });
      const order = [];
      const run = (name, changes, options) =>
        compose(changing(changes), limiter).run(() => (order.push(name), delay(1)), options);
      run("first", {});
      run("low", { priority: "low" }, { priority: "high" });
      run("normal", {});
      run("high", {}, { priority: "high" });
      await clock.tickAsync(4);
      assert.deepEqual(order, ["first", "high", "normal", "low"]);
    }),
  );
}

test("a policy that calls its task with nothing gives it the run's context", async () => {
  const bare = { run: async (task) => await task() };
  assert.equal(await compose(bare).run(({ key }) => key, { key: "k" }), "k");
});

test("a policy sees the run's options", async () => {
  const options = {
    timeout: 5,
    maxRetries: 1,
    once: true,
    skipWaits: true,
    priority: "low",
    cost: 2,
  };
  const seen = await compose({ run: (_task, given) => Promise.resolve(given) }).run(hang, options);
  for (const name in options) assert.equal(seen[name], options[name], name);
});

test("a subclass's own run is called, and one without keeps its place in the run", async () => {
  let calls = 0;
  class Counted extends Timeout {
    run(task, options) {
      calls++;
      return super.run(task, options);
    }
  }
  class Deeper extends Counted {}
  await compose(new Counted(1_000), new Deeper(1_000)).run(() => 1);
  assert.equal(calls, 2);
});

test("a failure that crosses a policy is counted once", async () => {
  const observer = new Observer({ semaphore: via(plain), circuitBreaker: via(plain) });
  assert.equal(await errorOf(observer.run(failWith(down))), down);
  assert.equal(observer.snapshot().errors, 1);
});

test("a context that a policy makes itself still tells of the retry around it", async () => {
  const again = new retry.Retry({ retryStrategy: retry.immediate() });
  const seen = await compose(again, WAYS["makes a context"]({})).run((context) => {
    if (context.retryCount === 0) throw down;
    return [context.retryCount, context.lastError];
  });
  assert.deepEqual(seen, [1, down]);
});

test("a policy that retries a stream after its first item gets the same failure, and no new call", async () => {
  const seen = [];
  const twice = {
    run: (task, options) =>
      plain.run(task, options).catch(() => plain.run(task, options)).catch((e) => seen.push(e)),
  };
  const items = stream(compose(twice), async function* () {
    yield seen.push("called");
    throw down;
  });
  await items.next();
  assert.equal(await errorOf(items.next()), down);
  assert.deepEqual(seen, ["called", down]);
});
