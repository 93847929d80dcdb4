// The kinds of source that `stream` reads, and how each is closed.

import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Observer, stream } from "../../../mod.ts";
import { deferred, errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";

const plain = compose();

/** An endless source that notes which of its methods are called. */
function noted(...methods) {
  const calls = [];
  const note = (name) => () => (calls.push(name), Promise.resolve({ done: true }));
  const iterator = { next: () => Promise.resolve({ value: 1 }), return: note("return") };
  const source = Object.fromEntries(methods.map((name) => [name, note(name)]));
  return { calls, source: { ...source, [Symbol.asyncIterator]: () => iterator }, iterator };
}

test("only a source with both pipe and destroy is closed as a Node stream", async () => {
  const cases = [[[], "return"], [["pipe"], "return"], [["destroy"], "return"]];
  for (const [methods, closer] of [...cases, [["pipe", "destroy"], "destroy"]]) {
    const { source, calls } = noted(...methods);
    for await (const _ of stream(plain, () => source)) break;
    assert.deepEqual(calls, [closer]);
  }
});

test("a source that has ended by itself is not closed", async () => {
  const { source, calls, iterator } = noted();
  const results = [{ value: 1 }, { done: true }];
  iterator.next = () => Promise.resolve(results.shift());
  const items = stream(plain, () => source);
  for await (const item of items) assert.equal(item, 1);
  assert.deepEqual(await items.return("bye"), { done: true, value: "bye" });
  assert.deepEqual(await items.next(), { done: true, value: undefined });
  assert.deepEqual(calls, []);
});

test(
  "a source that can't be closed is abandoned until its read ends",
  onFakeClock(async (clock) => {
    const { source, iterator } = noted();
    const read = deferred();
    Object.assign(iterator, { next: () => read.promise, return: undefined });
    const observer = new Observer({ timeout: 10 });
    const first = watch(stream(observer, () => source).next());
    await clock.tickAsync(10);
    assert.deepEqual([first.error.timeout, observer.snapshot().abandoned], [10, 1]);
    read.resolve({ value: 1 });
    await clock.tickAsync(0);
    assert.equal(observer.snapshot().abandoned, 0);
  }),
);

test("a ReadableStream is cancelled with the reason", async () => {
  const [controller, reason] = [new AbortController(), new Error("stop")];
  let cancelled;
  const source = new ReadableStream({
    pull: (c) => c.enqueue(1),
    cancel: (why) => cancelled = why,
  });
  const items = stream(plain, () => source, { signal: controller.signal });
  await items.next();
  controller.abort(reason);
  assert.equal(await errorOf(items.next()), reason);
  assert.equal(cancelled, reason);
  assert.deepEqual(await items.next(), { done: true, value: undefined });
});

test(
  "an idleTimeout of 0 or Infinity sets no timer, nor does one between reads",
  onFakeClock(async (clock) => {
    for (const [idleTimeout, timers] of [[0, 0], [Infinity, 0], [100, 1]]) {
      const { source, iterator } = noted();
      const items = stream(plain, () => source, { idleTimeout });
      await items.next();
      await items.next();
      assert.equal(clock.countTimers(), 0);
      iterator.next = hang;
      items.next();
      await clock.tickAsync(0);
      assert.equal(clock.countTimers(), timers);
      await items.return();
    }
  }),
);

test("what is no source is named", async () => {
  const results = [
    [new Response("text"), "a response: return its body"],
    [{ body: 1 }, "an object"],
    [{ headers: 1 }, "an object"],
    ["text", '"text" (a string)'],
  ];
  const must = "must be an async iterable or a ReadableStream";
  for (const [result, got] of results) {
    const { message } = await errorOf(stream(plain, () => result).next());
    assert.equal(message, `Cannot stream: the task's result ${must}, got ${got}`);
  }
  const { message } = await errorOf(stream({ run: () => Promise.resolve(1) }, hang).next());
  assert.equal(message, `Cannot stream: the policy's own value ${must}, got 1`);
});

test("on the real clock, quick items share a timer, and a stall after them times out", async () => {
  const real = globalThis.setTimeout;
  let timers = 0;
  let count = 0;
  async function* items() {
    for (let i = 0; i < 1_000; i++) yield i;
    await hang();
  }
  globalThis.setTimeout = (...call) => (timers++, real(...call));
  const error = await errorOf((async () => {
    for await (const _ of stream(plain, items, { idleTimeout: 300 })) count++;
  })()).finally(() => globalThis.setTimeout = real);
  assert.deepEqual([count, error.timeout], [1_000, 300]);
  assert.ok(timers < 10, `${timers} timers`);
});
