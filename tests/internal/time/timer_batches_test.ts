// Deadlines share real timers, and only those. So these tests note the real ones, with the clock held.

import assert from "node:assert/strict";
import { test } from "node:test";
import { AsyncLocalStorage } from "node:async_hooks";
import { compose, Timeout } from "../../../mod.ts";
import { deferred, errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";

const HOUR = 3_600_000;

/** Gives the body a time to move, and the timers of an hour or more that are set, to fire by hand. */
function withTimersNoted(body) {
  return async () => {
    const { setTimeout: set, clearTimeout: clear } = globalThis;
    const time = { now: Math.ceil(performance.now()) };
    const live = new Map();
    const { now } = performance;
    performance.now = () => time.now;
    globalThis.setTimeout = (callback, ms) => {
      const id = set(callback, ms);
      if (ms >= HOUR) live.set(id, { ms, fire: () => (clearTimeout(id), callback()) });
      return id;
    };
    globalThis.clearTimeout = (id) => (live.delete(id), clear(id));
    try {
      await body(time, () => [...live.values()]);
    } finally {
      for (const id of live.keys()) clear(id);
      Object.assign(globalThis, { setTimeout: set, clearTimeout: clear });
      performance.now = now;
    }
  };
}

const lengths = (timers) => timers.map(({ ms }) => ms);

test(
  "deadlines of one length and millisecond share a timer, a millisecond longer",
  withTimersNoted((time, timers) => {
    const timeout = new Timeout(HOUR);
    timeout.run(hang);
    time.now += 0.5;
    timeout.run(hang);
    assert.deepEqual(lengths(timers()), [HOUR + 1]);
    time.now += 0.5;
    timeout.run(hang);
    timeout.run(hang, { timeout: 2 * HOUR });
    assert.deepEqual(lengths(timers()), [HOUR + 1, HOUR + 1, 2 * HOUR + 1]);
  }),
);

test(
  "a shared timer lives as long as one of its deadlines",
  withTimersNoted(async (_, timers) => {
    const timeout = new Timeout(HOUR);
    const tasks = [deferred(), deferred()];
    const runs = tasks.map(({ promise }) => timeout.run(() => promise));
    for (const i of [0, 1]) {
      assert.equal(timers().length, 1);
      tasks[i].resolve();
      await runs[i];
    }
    assert.equal(timers().length, 0);
  }),
);

test(
  "a shared timer ends each deadline in its own async context",
  withTimersNoted(async (_, timers) => {
    const storage = new AsyncLocalStorage();
    const policy = compose(new Timeout(HOUR), new Timeout(2 * HOUR));
    const heard = [];
    const runs = ["a", "b"].map((name) =>
      storage.run(name, () =>
        errorOf(policy.run(({ signal }) => {
          signal.addEventListener("abort", () => heard.push(storage.getStore()));
          return hang();
        })))
    );
    timers()[0].fire();
    const errors = await Promise.all(runs);
    assert.deepEqual(errors.map(({ timeout }) => timeout), [HOUR, HOUR]);
    assert.deepEqual(heard, ["a", "b"]);
  }),
);

test(
  "under fake timers each deadline has its own, of its exact length",
  onFakeClock(async (clock) => {
    const timeout = new Timeout(100);
    const runs = [watch(timeout.run(hang)), watch(timeout.run(hang))];
    assert.equal(clock.countTimers(), 2);
    await clock.tickAsync(100);
    assert.deepEqual(runs.map(({ status }) => status), ["rejected", "rejected"]);
  }),
);
