import assert from "node:assert/strict";
import { test } from "node:test";
import { Semaphore } from "../../circuit/mod.ts";
import { compose, Fallback, Timeout } from "../../policy/mod.ts";
import { constant, immediate, Retry } from "../../retry/mod.ts";
import { delay, failWith, hang, onFakeClock, watch } from "../_helpers.ts";
import { throwing } from "./_reports.ts";

const down = new Error("down");
const retrying = (maxRetries) => new Retry({ maxRetries, retryStrategy: immediate() });

/** A user's policy, written as the manual shows it. */
const logged = (name, log = []) => ({
  async run(task, options) {
    log.push(`in ${name}`);
    try {
      return await compose().run(task, options);
    } finally {
      log.push(`out ${name}`);
    }
  },
});

test("policies nest outermost first, compositions too", async () => {
  const log = [];
  const policy = compose(
    logged("a", log),
    compose(logged("b", log), new Timeout(0)),
    logged("c", log),
  );
  await policy.run(() => log.push("task"));
  assert.deepEqual(log, ["in a", "in b", "in c", "task", "out c", "out b", "out a"]);
});

test(
  "a Timeout inside a Retry limits each attempt, and outside it the run",
  onFakeClock(async (clock) => {
    const each = watch(compose(retrying(2), new Timeout(100)).run(hang));
    const total = watch(compose(new Timeout(100), retrying(2)).run(hang));
    await clock.tickAsync(299);
    assert.deepEqual([each.status, total.error.name], ["pending", "TimeoutError"]);
    await clock.tickAsync(1);
    assert.deepEqual(each.error.errors.map((error) => error.timeout), [100, 100, 100]);
  }),
);

test(
  "a run's timeout goes to the innermost Timeout",
  onFakeClock(async (clock) => {
    const runs = [
      compose(new Timeout(1_000), retrying(1), new Timeout(100)),
      compose(compose(new Timeout(1_000)), compose(retrying(1), logged("user"), new Timeout(100))),
    ].map((policy) => watch(policy.run(hang, { timeout: 10 })));
    await clock.tickAsync(20);
    for (const run of runs) {
      assert.deepEqual(run.error.errors.map((error) => error.timeout), [10, 10]);
    }
  }),
);

test("one policy in two compositions keeps one state", async () => {
  const semaphore = new Semaphore(1, { maxQueue: 0 });
  const nested = () => compose(semaphore).run(() => "served");
  await assert.rejects(compose(retrying(0), semaphore).run(nested), { name: "QueueFullError" });
});

test("the context crosses a user's policy whole", async () => {
  const metadata = { user: 7 };
  const context = await compose(retrying(1), logged("user")).run(
    (context) => context.retryCount === 0 ? Promise.reject(down) : context,
    { key: "k", metadata },
  );
  assert.deepEqual([context.retryCount, context.lastError, context.key], [1, down, "k"]);
  assert.equal(context.metadata, metadata);
});

test("a run's overrides reach a user's policy, and the policies inside it", async () => {
  let given;
  const spy = { run: (task, options) => (given = options, compose().run(task, options)) };
  const run = compose(spy, retrying(1)).run(failWith(down), { maxRetries: 4, timeout: 5 });
  await assert.rejects(run, { attempts: 5 });
  assert.deepEqual([given.maxRetries, given.timeout], [4, 5]);
});

test("a user's policy may change the key and the metadata, and call the task twice", async () => {
  const twice = {
    run: (task, options) =>
      Promise.all(
        ["a", "b"].map((key) => compose().run(task, { ...options, key, metadata: { key } })),
      ),
  };
  const seen = await compose(twice, new Timeout(0)).run(({ key, metadata }) => key + metadata.key);
  assert.deepEqual(seen, ["aa", "bb"]);
});

test("a task follows both its caller's signal and one that a user's policy adds", async () => {
  for (const aborter of [0, 1]) {
    const controllers = [new AbortController(), new AbortController()];
    const own = {
      run: (task, options) => compose().run(task, { ...options, signal: controllers[1].signal }),
    };
    let signal;
    const task = (context) => (signal = context.signal, hang());
    const run = compose(own).run(task, { signal: controllers[0].signal });
    controllers[aborter].abort(down);
    await assert.rejects(run, down);
    assert.equal(signal.reason, down);
  }
});

test("a user's policy that throws at once only rejects the run", async () => {
  const semaphore = new Semaphore(1);
  await assert.rejects(compose(semaphore, { run: throwing(down) }).run(hang), down);
  assert.equal(semaphore.available, 1);
});

test(
  "a user's policy that ignores an abort delays nobody and starts nothing",
  onFakeClock(async (clock) => {
    let calls = 0;
    const deaf = { run: (task, options) => delay(100).then(() => task(options)) };
    const run = watch(compose(new Timeout(10), deaf).run(() => calls++));
    await clock.tickAsync(10);
    assert.equal(run.error.name, "TimeoutError");
    await clock.tickAsync(100);
    assert.equal(calls, 0);
  }),
);

test(
  "a Retry sees the deadline across a user's policy",
  onFakeClock(async (clock) => {
    const policy = compose(
      new Timeout(100),
      logged("user"),
      new Retry({ retryStrategy: constant(200) }),
    );
    const run = watch(policy.run(failWith(down)));
    await clock.tickAsync(0);
    assert.deepEqual([run.error.name, run.error.cause], ["TimeoutError", down]);
  }),
);

test(
  "a cooperative timeout waits across a user's policy",
  onFakeClock(async (clock) => {
    const policy = compose(new Timeout(10, { cancellation: "cooperative" }), logged("user"));
    const run = watch(policy.run(() => delay(50, "late")));
    await clock.tickAsync(50);
    assert.equal(run.value, "late");
  }),
);

test("a subclass's own run is called", async () => {
  class Loud extends Fallback {
    async run(task, options) {
      return `${await super.run(task, options)}!`;
    }
  }
  assert.equal(await compose(new Loud(() => "spare")).run(failWith(down)), "spare!");
});

test("what is not a policy is refused by position", () => {
  assert.throws(() => compose(new Timeout(1), Retry), {
    name: "TypeError",
    message: /^Cannot compose: "policies\[1\]" must be a Policy/,
  });
});
