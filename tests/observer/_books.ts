import assert from "node:assert/strict";
import { watch } from "../_helpers.ts";

/** Asserts every number of the snapshot at once: those that aren't named must be 0. */
export function assertBooks(observer, expected) {
  const nonZero = (numbers) => Object.fromEntries(Object.entries(numbers).filter(([, n]) => n));
  assert.deepEqual(nonZero(observer.snapshot()), nonZero(expected));
}

/** Runs the fake clock until no timer is left, and tells how the promise stands. */
export async function finish(clock, promise) {
  const seen = watch(promise);
  await clock.runAllAsync();
  return seen;
}

/** A task that fails `count` times, and then returns "ok". */
export const failTimes = (count) => ({ retryCount }) => {
  if (retryCount < count) throw new Error(`failure ${retryCount}`);
  return "ok";
};

/** A task that ends only when its signal aborts. */
export const untilAborted = ({ signal }) =>
  new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));

/** Hooks that keep every event, as `[name, event]`. */
export function recorder() {
  const events = [];
  const names = ["onAttempt", "onAttemptEnd", "onRetry", "onRejected", "onSettled"];
  const hooks = Object.fromEntries(
    [...names, "onCallbackError"].map((name) => [name, (event) => events.push([name, event])]),
  );
  const of = (wanted) => events.filter(([name]) => name === wanted).map(([, event]) => event);
  return { hooks, events, of };
}

/** Runs `body` with these methods of `console` silenced, and returns their calls. */
export async function captureConsole(methods, body) {
  const calls = [];
  const originals = Object.fromEntries(methods.map((name) => [name, console[name]]));
  for (const name of methods) console[name] = (...args) => calls.push([name, ...args]);
  try {
    await body();
  } finally {
    Object.assign(console, originals);
  }
  return calls;
}

/** The samples of a scrape, by their name with its labels in alphabetical order. */
export async function scrape(registry) {
  const lines = (await registry.metrics()).split("\n").filter((line) => /^\w/.test(line));
  const samples = {};
  for (const line of lines) {
    const [, name, labels = "", value] = line.match(/^(\w+)(?:\{(.*)\})? (\S+)$/);
    const sorted = labels.match(/\w+="(?:[^"\\]|\\.)*"/g)?.sort();
    const series = sorted ? `${name}{${sorted}}` : name;
    assert.ok(!(series in samples), `${series} is there twice`);
    samples[series] = Number(value);
  }
  return samples;
}

/** A Meter that lists its `instruments`. Each one's `read()` gives its `[value, attributes]` pairs. */
export function fakeMeter() {
  const instruments = [];
  const maker = (kind) => (name, options) => {
    const [callbacks, recorded] = [new Set(), []];
    const read = () => {
      const seen = [...recorded];
      for (const callback of callbacks) callback({ observe: (...pair) => seen.push(pair) });
      return seen;
    };
    instruments.push({ kind, name, ...options, read });
    return {
      addCallback: (callback) => callbacks.add(callback),
      removeCallback: (callback) => callbacks.delete(callback),
      record: (...pair) => recorded.push(pair),
    };
  };
  const kinds = ["ObservableCounter", "ObservableUpDownCounter", "ObservableGauge", "Histogram"];
  return {
    instruments,
    ...Object.fromEntries(kinds.map((kind) => [`create${kind}`, maker(kind)])),
  };
}
