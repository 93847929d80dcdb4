// @ts-nocheck: it is untyped, and plain `deno test` loads it.
import FakeTimers from "@sinonjs/fake-timers";
import assert from "node:assert/strict";

/** Wraps a test body so that it runs on a fake clock, which it is given. */
export function onFakeClock(body) {
  return async () => {
    const clock = FakeTimers.install({
      toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date", "performance"],
    });
    try {
      await body(clock);
    } finally {
      clock.uninstall();
    }
  };
}

/** A promise with its resolve and reject. */
export function deferred() {
  let resolve, reject;
  const promise = new Promise((...settlers) => [resolve, reject] = settlers);
  return { promise, resolve, reject };
}

/** Watches a promise: `status` is "pending", then "fulfilled" with `value` or "rejected" with `error`. */
export function watch(promise) {
  const seen = { status: "pending", value: undefined, error: undefined };
  promise.then(
    (value) => Object.assign(seen, { status: "fulfilled", value }),
    (error) => Object.assign(seen, { status: "rejected", error }),
  );
  return seen;
}

/** What the promise rejects with. */
export const errorOf = (promise) =>
  promise.then((value) => assert.fail(`expected a rejection, got ${value}`), (error) => error);

/** A task that never ends and ignores its signal. */
export const hang = () => new Promise(() => {});

/** A task that always throws `error`. */
export const failWith = (error) => () => Promise.reject(error);

/** A task that ignores its signal and fails after `ms`. */
export const failAfter = (ms, error) => () => delay(ms).then(failWith(error));

export const delay = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

/** A user's policy that only passes its run on to another. */
export const via = (policy) => ({ run: (task, options) => policy.run(task, options) });
