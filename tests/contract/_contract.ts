// @ts-nocheck: it is untyped, and plain `deno test` loads it.
// The nine rules that every policy keeps, as tests. `policyContract(subject)` registers them.
//
// A subject has:
//   name            What the tests are called.
//   create()        A new policy, or a promise of one, with room for any number of runs.
//   waiting(ms)     Optional, may be async: `{ run(task, options), end?() }`, where `run` is held
//                   up (in a queue, between attempts) for about `ms` before it calls the task, and
//                   `end` lets go of whatever holds it. `occupied` makes one from a limit of 1.
//   options         Optional: `{ create(options), valid, numbers }`, a constructor, options that it
//                   accepts, and the names of those that are numbers ≥ 0.
//   needsRealTime   True if it does I/O, which leaves out the tests on fake timers.
//   module          Optional: the URL of a module whose `subjects` list holds this subject. It
//                   adds the tests that need a process of their own.
//   load            Optional: how many runs the test of the heap makes, if not 100,000.

import FakeTimers from "@sinonjs/fake-timers";
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { test } from "node:test";
import { findError } from "../../policy/mod.ts";
import { deferred, delay, failWith, hang, watch } from "../_helpers.ts";
import { runScript, sibling } from "./_process.ts";

/** Longer than any test. */
const LONG = 600_000;
const SHORT = 30;

/** Holds a policy that runs one task at a time for `ms`, so that the next run has to queue. */
export async function occupied(policy, ms) {
  const [started, held] = [deferred(), deferred()];
  const holder = policy.run(() => (started.resolve(), held.promise));
  await started.promise;
  const timer = ms < LONG ? setTimeout(held.resolve, ms) : undefined;
  return {
    run: (task, options) => policy.run(task, options),
    end: () => (clearTimeout(timer), held.resolve(), holder),
  };
}

/** A signal that counts the listeners on it. */
export function countingSignal() {
  const controller = new AbortController();
  const { signal } = controller;
  const listeners = new Set();
  const seen = { controller, signal, listeners, most: 0 };
  signal.addEventListener = (type, listener, options) => {
    seen.most = Math.max(seen.most, listeners.add(listener).size);
    EventTarget.prototype.addEventListener.call(signal, type, listener, options);
  };
  signal.removeEventListener = (type, listener) => {
    listeners.delete(listener);
    EventTarget.prototype.removeEventListener.call(signal, type, listener);
  };
  return seen;
}

const failure = (promise) =>
  promise.then((value) => assert.fail(`resolved with ${value}`), (error) => error);

/** Starts a run whose task hangs, and waits until the task is called. */
async function startHanging(policy, options) {
  const called = deferred();
  const run = policy.run((context) => (called.resolve(context), hang()), options);
  return { run, context: await Promise.race([called.promise, run]) };
}

export function policyContract(subject) {
  const rule = (number, behaviour, body) =>
    test(`${subject.name}, rule ${number}: ${behaviour}`, { timeout: 180_000 }, body);

  settling(subject, rule);
  cancelling(subject, rule);
  signals(subject, rule);
  if (!subject.needsRealTime) fakeTimers(subject, rule);
  if (subject.waiting) whileWaiting(subject, rule);
  badOptions(subject, rule);
  if (subject.module) inOwnProcess(subject, rule);
}

function settling({ create }, rule) {
  rule(1, "resolves with the value of a sync, async or thenable task", async () => {
    const policy = await create();
    assert.equal(await policy.run(() => 0), 0);
    assert.equal(await policy.run(() => Promise.resolve("async")), "async");
    assert.equal(await policy.run(() => ({ then: (give) => (give(1), give(2)) })), 1);
  });

  rule(1, "a task that throws at once rejects the run with its own error", async () => {
    const error = new Error("thrown");
    const run = (await create()).run(() => {
      throw error;
    }, { once: true });
    assert.ok(run instanceof Promise);
    assert.equal(await failure(run), error);
  });

  rule(1, "the task is told the run's key and metadata", async () => {
    const metadata = { user: 7 };
    const context = await (await create()).run((context) => context, { key: "k", metadata });
    assert.deepEqual([context.key, context.retryCount, context.lastError], ["k", 0, undefined]);
    assert.equal(context.metadata, metadata);
  });
}

function cancelling({ create }, rule) {
  rule(2, "an aborted signal runs nothing", async () => {
    let calls = 0;
    const reason = new Error("too late");
    const run = (await create()).run(() => calls++, { signal: AbortSignal.abort(reason) });
    assert.equal(await failure(run), reason);
    assert.equal(calls, 0);
  });

  rule(2, "an abort rejects with exactly its reason, though the task ignores it", async () => {
    const policy = await create();
    for (const reason of [new Error("stop"), "text", 0, new DOMException("", "TimeoutError")]) {
      const controller = new AbortController();
      const { run, context } = await startHanging(policy, { signal: controller.signal, key: "k" });
      controller.abort(reason);
      assert.equal(await failure(run), reason);
      assert.equal(context.signal.reason, reason);
    }
  });

  rule(2, "aborts are not retried, and use nothing up", async () => {
    const policy = await create();
    let calls = 0;
    for (let i = 0; i < 12; i++) {
      const controller = new AbortController();
      const run = policy.run(() => {
        calls++;
        controller.abort("stop");
        throw new Error("the task noticed");
      }, { signal: controller.signal });
      assert.equal(await failure(run), "stop");
    }
    assert.equal(await policy.run(() => "served"), "served");
    assert.equal(calls, 12);
  });

  rule(2, "a context, or a copy of it, passes an abort on to a nested run", async () => {
    const [outer, inner] = [await create(), await create()];
    for (const pass of [(c) => c, (c) => ({ ...c }), (c) => ({ signal: c.signal })]) {
      const controller = new AbortController();
      const nested = deferred();
      const run = outer.run((context) => {
        nested.resolve(startHanging(inner, pass(context)));
        return hang();
      }, { signal: controller.signal });
      const { run: innerRun } = await nested.promise;
      controller.abort("stop");
      assert.deepEqual(await Promise.all([failure(run), failure(innerRun)]), ["stop", "stop"]);
    }
  });
}

function signals({ create }, rule) {
  rule(3, "each attempt has a fresh signal, which success never aborts", async () => {
    const policy = await create();
    const controller = new AbortController();
    const run = () => policy.run(({ signal }) => signal, { signal: controller.signal });
    const [first, second] = [await run(), await run()];
    const unread = await policy.run((context) => context, { signal: controller.signal });
    controller.abort();
    assert.equal(new Set([first, second, controller.signal]).size, 3);
    assert.deepEqual([first.aborted, second.aborted, unread.signal.aborted], [false, false, false]);
  });

  rule(4, "runs share one listener on a signal, and leave none", async () => {
    const policy = await create();
    const counted = countingSignal();
    const options = { signal: counted.signal, once: true };
    await Promise.all(Array.from({ length: 30 }, () => policy.run((c) => c.signal, options)));
    await failure(policy.run(failWith(new Error("down")), options));
    assert.equal(counted.listeners.size, 0);

    const { run } = await startHanging(policy, options);
    counted.controller.abort();
    await failure(run);
    assert.deepEqual([counted.listeners.size, counted.most], [0, 1]);
  });
}

function fakeTimers({ create, waiting }, rule) {
  const timers = ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date"];
  for (const toFake of [[...timers, "performance"], timers]) {
    const kind = toFake === timers ? "leave performance.now alone" : "fake performance.now";
    rule(5, `works under fake timers that ${kind}, and holds none when idle`, async () => {
      const clock = FakeTimers.install({ toFake });
      try {
        const policy = await create();
        await policy.run(() => "done", { key: "k" });
        assert.equal(clock.countTimers(), 0);
        await failure(policy.run(failWith(new Error("down")), { once: true }));
        assert.equal(clock.countTimers(), 0);
        const controller = new AbortController();
        const run = watch((await startHanging(policy, { signal: controller.signal })).run);
        controller.abort("stop");
        await clock.tickAsync(0);
        assert.deepEqual([run.error, clock.countTimers()], ["stop", 0]);
        if (waiting) await waitsOnFakeClock(waiting, clock);
      } finally {
        clock.uninstall();
      }
    });
  }
}

async function waitsOnFakeClock(waiting, clock) {
  const held = await waiting(5_000);
  const run = watch(held.run(() => "served"));
  await clock.tickAsync(4_999);
  assert.equal(run.status, "pending");
  await clock.tickAsync(1);
  assert.deepEqual([run.value, clock.countTimers()], ["served", 0]);

  const controller = new AbortController();
  const stuck = await waiting(LONG);
  const left = watch(stuck.run(() => "served", { signal: controller.signal }));
  await clock.tickAsync(10);
  controller.abort("stop");
  await clock.tickAsync(0);
  assert.deepEqual([left.error, clock.countTimers()], ["stop", 0]);
  await stuck.end?.();
}

function whileWaiting({ waiting }, rule) {
  /** Checks that a run still waits after `meanwhile`, and that an abort then ends it unserved. */
  async function staysHeld(ms, meanwhile) {
    const held = await waiting(ms);
    const { controller, signal, listeners } = countingSignal();
    let calls = 0;
    const run = held.run(() => calls++, { signal });
    const seen = watch(run);
    try {
      await delay(SHORT);
      await meanwhile?.();
      assert.equal(seen.status, "pending");
    } finally {
      controller.abort("stop");
      await run.catch(() => {});
      await held.end?.();
    }
    await delay(5);
    assert.deepEqual([seen.error, calls, listeners.size], ["stop", 0, 0]);
  }

  async function withWallClockMoved(ms, body) {
    const realNow = Date.now;
    Date.now = () => realNow() + ms;
    try {
      return await body();
    } finally {
      Date.now = realNow;
    }
  }

  rule(2, "an abort ends a wait, and the task is never called", () => staysHeld(LONG));

  rule(6, "a wait past 2³¹ ms doesn't end early", () => staysHeld(2 ** 31 + 5));

  rule(6, "a jump of the wall clock neither ends a wait nor extends it", async () => {
    await staysHeld(LONG, () => withWallClockMoved(10 * LONG, () => delay(SHORT)));
    const held = await waiting(SHORT);
    const run = held.run(() => "served");
    assert.equal(await withWallClockMoved(-10 * LONG, () => run), "served");
    await held.end?.();
  });

  rule(7, "tasks that waited see their own callers' stores", async () => {
    const storage = new AsyncLocalStorage();
    const held = await storage.run("holder", () => waiting(SHORT));
    const callers = ["a", "b", "c"];
    const runs = callers.map((name) => storage.run(name, () => held.run(() => storage.getStore())));
    assert.deepEqual(await Promise.all(runs), callers);
    await held.end?.();
  });
}

function badOptions({ create, options }, rule) {
  rule(7, "tasks see their own callers' stores", async () => {
    const policy = await create();
    const storage = new AsyncLocalStorage();
    const callers = ["a", "b", "c"];
    const task = () => Promise.resolve().then(() => storage.getStore());
    const runs = callers.map((name) => storage.run(name, () => policy.run(task)));
    assert.deepEqual(await Promise.all(runs), callers);
  });

  rule(8, "bad run options reject the run before the task is called", async () => {
    const policy = await create();
    let calls = 0;
    for (
      const [given, name, message] of [
        [{ timeout: "5000" }, "TypeError", /"timeout" must be .*≥ 0, got "5000" \(a string\)/],
        [{ timeout: NaN }, "RangeError", /"timeout" must be .*, got NaN/],
        [{ maxRetries: -1 }, "RangeError", /"maxRetries" must be .*, got -1/],
        [{ maxRetry: 3 }, "TypeError", /unknown option "maxRetry".*"maxRetries"/],
        [{ signal: new AbortController() }, "TypeError", /"signal" must be an AbortSignal/],
        [{ key: 7 }, "TypeError", /"key" must be a string, got 7/],
        [null, "TypeError", /"options" must be an object, got null/],
      ]
    ) await assert.rejects(policy.run(() => calls++, given), { name, message });
    const error = await failure(policy.run(Promise.resolve("not a task")));
    assert.match(findError(error, TypeError).message, /"task" must be a function/);
    assert.equal(calls, 0);
    assert.equal(await policy.run(() => 1, { signal: undefined, timeout: undefined }), 1);
  });

  if (!options) return;
  rule(8, "bad options throw, with the option, the rule and the value", () => {
    const { create, valid = {}, numbers = [] } = options;
    for (const option of numbers) {
      const withValue = (value) => () => create({ ...valid, [option]: value });
      const says = (value) => new RegExp(`"${option}" must be .+, got ${value}`);
      assert.throws(withValue(NaN), { name: "RangeError", message: says("NaN") });
      assert.throws(withValue(-1), { name: "RangeError", message: says("-1") });
      assert.throws(withValue("5000"), { name: "TypeError", message: says('"5000"') });
      if (!(option in valid)) assert.doesNotThrow(withValue(undefined));
    }
    assert.throws(() => create({ ...valid, misspelt: 1 }), {
      name: "TypeError",
      message: /unknown option "misspelt"/,
    });
  });
}

function inOwnProcess({ name, module, load = 100_000 }, rule) {
  if (globalThis.Deno?.permissions.querySync({ name: "run" }).state === "prompt") return;
  const scenario = (which) => async () => {
    const script = sibling(import.meta.url, "_scenarios");
    const result = await runScript(script, module, name, which, String(load));
    assert.deepEqual(result, { exit: 0, stdout: "done", stderr: "" });
  };
  rule("1 and 5", "late failures go unreported, and the idle process exits", scenario("idle"));
  const runs = `${load.toLocaleString("en")} runs`;
  rule("4 and 9", `${runs} on one signal leave the heap flat`, scenario("load"));
}
