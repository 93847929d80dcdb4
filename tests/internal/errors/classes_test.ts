// What each error says, since that is all that many logs keep.

import assert from "node:assert/strict";
import { test } from "node:test";
import {
  Cache,
  Chaos,
  circuit,
  compose,
  ControlBreakerError,
  findError,
  Observer,
  RecoveredPanic,
  RejectedError,
  retry,
  RetryError,
  stream,
  Timeout,
  TimeoutError,
} from "../../../mod.ts";
import { delay, errorOf, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";

const down = new Error("down");

test("an error that is made without a message has one", () => {
  assert.equal(String(new TimeoutError()), "TimeoutError: Timed out");
  assert.equal(String(new RejectedError()), "RejectedError: Refused");
  const stopped = (phase) => new ControlBreakerError(phase).message;
  assert.equal(stopped("retry"), "Refused a retry: stopped by a control or a shutdown");
  assert.equal(stopped("newRequest"), "Refused a new run: stopped by a control or a shutdown");
  const all = new RetryError([new Error("first"), down]);
  assert.equal(String(all), "RetryError: Failed after 2 attempts (maxRetries): down");
});

test("a panic quotes whatever was thrown", () => {
  const cyclic = {};
  cyclic.self = cyclic;
  const quotes = [
    [new TypeError("bug"), "bug"],
    [new TypeError(), "TypeError"],
    ["text", "text"],
    [{ message: 404 }, '{"message":404}'],
    [{ a: "x".repeat(300) }, `{"a":"${"x".repeat(194)}`],
    [cyclic, "(a value that can't be printed)"],
  ];
  for (const [thrown, words] of quotes) {
    assert.equal(new RecoveredPanic(thrown).message, `Task panicked: ${words}`);
  }
  assert.doesNotMatch(new RecoveredPanic({ stack: 1 }).stack, /Thrown as/);
});

test(
  "a queue's refusals name the bound",
  onFakeClock(async (clock) => {
    const semaphore = new circuit.Semaphore(1, { maxQueue: 1, queueTimeout: 50 });
    const [, waiting, extra] = [1, 2, 3].map(() => watch(semaphore.run(hang)));
    await clock.tickAsync(50);
    assert.equal(String(extra.error), "QueueFullError: Refused: the queue is full (maxQueue 1)");
    assert.equal(String(waiting.error), "QueueTimeoutError: Refused: no free slot within 50 ms");
  }),
);

test(
  "a timeout says how long it was",
  onFakeClock(async (clock) => {
    const late = watch(new Timeout(100).run(hang));
    await clock.tickAsync(100);
    assert.equal(late.error.message, "Timed out after 100 ms");
    assert.equal("cause" in late.error, false);
  }),
);

test(
  "a wait that can't fit says so at once",
  onFakeClock(async () => {
    const slowRetry = new retry.Retry({ retryStrategy: retry.constant(150.4) });
    const error = await errorOf(compose(new Timeout(100), slowRetry).run(failWith(down)));
    assert.equal(error.message, "Timed out: the wait of 150 ms would pass the timeout of 100 ms");
    assert.deepEqual([error.timeout, error.cause], [100, down]);
  }),
);

test(
  "a stalled stream names idleTimeout",
  onFakeClock(async (clock) => {
    const items = stream(compose(), async function* () {
      yield 1;
      await hang();
    }, { idleTimeout: 30 });
    await items.next();
    const second = watch(items.next());
    await clock.tickAsync(30);
    assert.equal(second.error.message, "Timed out after 30 ms without an item (idleTimeout)");
    assert.equal(second.error.timeout, 30);
  }),
);

test(
  "work that is no longer needed is aborted with the reason why",
  onFakeClock(async (clock) => {
    const signals = {};
    const hangsAs = (name) => ({ signal }) => (signals[name] = signal, hang());

    let calls = 0;
    new retry.Hedge({ delay: 10 }).run((context) => calls++ === 0 ? hangsAs("loser")(context) : 1);
    const cache = new Cache({ ttl: 0 });
    const get = (load) => watch(new Timeout(20).run((context) => cache.get("k", load, context)));
    get(hangsAs("load"));
    delay(10).then(() => get(hang));
    delay(25).then(() => get(() => 1));
    const items = stream(compose(), hangsAs("source"));
    items.next();
    delay(10).then(() => items.return());
    await clock.tickAsync(25);

    assert.equal(String(signals.loser.reason), "AbortError: Another attempt settled the run");
    assert.equal(String(signals.load.reason), "AbortError: Another load was first");
    assert.equal(String(signals.source.reason), "AbortError: The stream's consumer has left");
  }),
);

test("Chaos owns up to its failures", async () => {
  await assert.rejects(new Chaos({ rate: 1 }).run(hang), {
    message: "Failed on purpose, by Chaos",
  });
});

test("findError and retryAfter name what they can't take", () => {
  assert.throws(() => findError(down, "Error"), {
    message: 'Cannot find error: "match" must be a function, got "Error" (a string)',
  });
  assert.throws(() => retry.retryAfter(down, -1), {
    message: 'Cannot tag error with retryAfter: "ms" must be a number of milliseconds ≥ 0, got -1',
  });
});

test("hooks are told what was wrong with a value, or with a strategy's wait", async () => {
  const seen = [];
  const note = (error) => seen.push(String(error));
  const hooks = { onRetry: ({ error }) => note(error), onCallbackError: note };
  const observer = new Observer({ maxRetries: 1, retryStrategy: () => "5", hooks });
  await observer.run(() => 1, { failWhen: () => true });
  assert.deepEqual(seen, [
    `TypeError: Cannot wait before retry: "retryStrategy's result" must be a number of milliseconds ≥ 0, or STOP, got "5" (a string)`,
    "FailedValueError: The task's value counts as a failure (failWhen)",
  ]);
});

test(
  "a retry that busy code has made late is a plain timeout",
  onFakeClock(async (clock) => {
    const error = await errorOf(new Observer({ totalTimeout: 100, maxRetries: 1 }).run(() => {
      clock.now += 101;
      throw down;
    }));
    assert.deepEqual([error.message, error.cause], ["Timed out after 100 ms", down]);
  }),
);

test("a stream that a user's cache has answered says why it can't be", async () => {
  let kept;
  const caching = { run: (task, options) => kept ??= compose().run(task, options) };
  for await (const _ of stream(caching, () => [1]));
  await assert.rejects(stream(caching, () => [1]).next(), {
    message: "Cannot stream: the policy answered with the outcome of another stream, " +
      "whose items can't be shared or cached",
  });
});
