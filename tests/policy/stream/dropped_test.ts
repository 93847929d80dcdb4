import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer, stream } from "../../../mod.ts";
import { collectGarbage } from "../../contract/_process.ts";

const SLOW = { timeout: 60_000 };
/** Bun scans the stack for what may be pointers, and so keeps the odd object. */
const COUNT = 20;
const STRAGGLERS = 2;

async function collectUntil(condition) {
  for (let i = 0; i < 20 && !condition(); i++) await collectGarbage();
}

/** As a server's handler makes it: the task and the ReadableStream share a scope with the stream. */
function respond(policy, onStart) {
  const items = stream(policy, async function* (context) {
    onStart(context.signal, items);
    yield* ["a", "b"];
  });
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await items.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
  }, { highWaterMark: 0 });
}

test("garbage: finished streams that a closure mentions are collected", SLOW, async () => {
  const observer = new Observer();
  const streams = [];
  const note = (_, items) => streams.push(new WeakRef(items));
  for (let i = 0; i < COUNT; i++) for await (const _ of respond(observer, note));
  const kept = () => streams.filter((each) => each.deref()).length;

  await collectUntil(() => kept() <= STRAGGLERS);

  assert.ok(streams.length === COUNT && kept() <= STRAGGLERS, `${kept()} were kept`);
});

test("garbage: dropped ones give their permits back, and their signals abort", SLOW, async () => {
  const observer = new Observer();
  const signals = [];
  const note = (signal) => signals.push(signal);
  for (let i = 0; i < COUNT; i++) await respond(observer, note).getReader().read();
  assert.equal(observer.snapshot().inFlight, COUNT);

  await collectUntil(() => observer.snapshot().inFlight <= STRAGGLERS);

  const { inFlight, successes } = observer.snapshot();
  assert.ok(inFlight <= STRAGGLERS, `${inFlight} kept their permits`);
  assert.equal(successes, COUNT - inFlight);
  assert.equal(signals.filter((signal) => signal.aborted).length, successes);
});

test("garbage: a stream that is held goes on after any number of collections", SLOW, async () => {
  const reader = respond(new Observer(), () => {}).getReader();
  await reader.read();
  for (let i = 0; i < 3; i++) await collectGarbage();
  assert.deepEqual([(await reader.read()).value, (await reader.read()).done], ["b", true]);
});

test("garbage: a read that is under way keeps its stream", SLOW, async () => {
  async function* slow() {
    yield "a";
    await collectGarbage();
    yield "b";
  }
  const second = (items) => items.next().then(() => items.next());
  assert.equal((await second(stream(new Observer(), slow))).value, "b");
});
