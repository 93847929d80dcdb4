import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { Readable } from "node:stream";
import { test } from "node:test";
import {
  Cache,
  circuit,
  compose,
  Fallback,
  Observer,
  retry,
  stream,
  Timeout,
} from "../../../mod.ts";
import {
  deferred,
  delay,
  errorOf,
  failAfter,
  hang,
  onFakeClock,
  via,
  watch,
} from "../../_helpers.ts";
import { collectGarbage } from "../../contract/_process.ts";
import { assertBooks, finish, recorder, untilAborted } from "../../observer/_books.ts";

const boom = new Error("boom");

/**
 * A task that plays one script for each call, and then the last again. In a script a number is a
 * wait, an Error is thrown, and anything else is an item.
 */
function scripted(...scripts) {
  const seen = { calls: 0, read: 0, closed: 0, signals: [] };
  async function* task({ signal }) {
    const script = scripts[Math.min(seen.calls++, scripts.length - 1)];
    seen.signals.push(signal);
    try {
      for (const step of script) {
        if (step instanceof Error) throw step;
        if (typeof step === "number") await (step === Infinity ? hang() : delay(step));
        else seen.read++, yield step;
      }
    } finally {
      seen.closed++;
    }
  }
  return Object.assign(task, { seen });
}

/** The items, and last the error if there is one. */
async function drain(items, pause = 0) {
  const all = [];
  try {
    for await (const item of items) all.push(item), pause && await delay(pause);
  } catch (error) {
    all.push(error);
  }
  return all;
}

const drained = async (clock, items, pause) => (await finish(clock, drain(items, pause))).value;

const retriesByHand = {
  run: (task, options) => task(options).catch(() => task(options)).catch(() => task(options)),
};

const RETRYING = {
  Retry: () => new retry.Retry(),
  "an Observer": () => new Observer({ maxRetries: 2 }),
  "a Retry behind a user's policy": () => via(new retry.Retry()),
  "a user's policy that drops its options": () => ({ run: (task) => new retry.Retry().run(task) }),
  "a user's own retry": () => retriesByHand,
};

for (const [name, create] of Object.entries(RETRYING)) {
  test(
    `${name} retries a failure before the first item, and none after it`,
    onFakeClock(async (clock) => {
      const task = scripted([new Error("early")], ["a", boom]);
      const inner = new Observer();
      assert.deepEqual(await drained(clock, stream(compose(create(), inner), task)), ["a", boom]);
      assert.equal(task.seen.calls, 2);
      assertBooks(inner, { failures: 2, errors: 2 });
    }),
  );
}

test("nothing starts before the first next, and nothing is read ahead", async () => {
  const observer = new Observer();
  const task = scripted(["a", "b", "c"]);
  const items = stream(observer, task);
  await delay(1);
  assertBooks(observer, {});

  assert.deepEqual(await items.next(), { done: false, value: "a" });
  await delay(1);

  assert.equal(task.seen.read, 1);
  assertBooks(observer, { inFlight: 1 });
  await items.return();
});

test("a stream that is closed before it starts never does", async () => {
  const task = scripted(["a"]);
  const items = stream(compose(), task);
  assert.deepEqual(await items.return("bye"), { done: true, value: "bye" });
  assert.deepEqual([(await items.next()).done, task.seen.calls], [true, 0]);
});

test("calls of next that overlap are answered in order", async () => {
  const items = stream(compose(), scripted(["a", "b", boom]));
  const results = await Promise.allSettled([1, 2, 3, 4].map(() => items.next()));
  assert.deepEqual(results.map(({ value, reason }) => reason ?? value.value), [
    "a",
    "b",
    boom,
    undefined,
  ]);
});

test("an empty stream is a success", async () => {
  const observer = new Observer({ maxRetries: 1 });
  assert.deepEqual(await drain(stream(observer, scripted([]))), []);
  assertBooks(observer, { successes: 1 });
});

const LIMITS = {
  maxConcurrency: () => new Observer({ maxConcurrency: 1 }),
  "a Semaphore": () => new circuit.Semaphore(1),
  "a SharedSemaphore": () => new circuit.SharedSemaphore(1),
  "a Pacer": () => new circuit.Pacer({ minWait: 0 }),
  "an AdaptiveLimiter": () => new Observer({ adaptiveLimiter: { maxLimit: 1, queueTimeout: 0 } }),
  "a Semaphore behind a user's policy": () => via(new circuit.Semaphore(1)),
};

for (const [name, create] of Object.entries(LIMITS)) {
  test(
    `a stream holds its place in ${name} until a slow consumer is done`,
    onFakeClock(async (clock) => {
      const policy = create();
      drain(stream(policy, scripted(["a", "b"])), 100);
      assert.equal((await finish(clock, policy.run(() => clock.now))).value, 200);
    }),
  );
}

test(
  "the latency is taken at the first item, and the outcome at the end",
  onFakeClock(async (clock) => {
    const { hooks, of } = recorder();
    const circuitBreaker = { failureThreshold: 1, slowCallAfter: 20 };
    const observer = new Observer({ hooks, circuitBreaker });

    await drained(clock, stream(observer, scripted([10, "a", 500, "b"])));
    assertBooks(observer, { successes: 1 });
    await drained(clock, stream(observer, scripted([10, "a", 500, boom])));

    assertBooks(observer, { successes: 1, failures: 1, errors: 1, circuitState: 2 });
    assert.deepEqual(of("onAttemptEnd").map(({ duration }) => duration), [10, 10]);
    assert.deepEqual(of("onSettled").map(({ duration }) => duration), [510, 510]);
  }),
);

test(
  "timeout bounds the wait for the first item only",
  onFakeClock(async (clock) => {
    const retrying = () => new retry.Retry({ retryStrategy: () => 0 });
    for (
      const policy of [
        new Observer({ timeout: 50, maxRetries: 1 }),
        compose(retrying(), new Timeout(50)),
        compose(retrying(), via(new Timeout(50)), new Observer()),
      ]
    ) {
      const task = scripted([60, "late"], [40, "a", 500, "b"]);
      assert.deepEqual(await drained(clock, stream(policy, task)), ["a", "b"]);
      assert.deepEqual(task.seen.signals.map((signal) => signal.aborted), [true, false]);
      assert.equal(task.seen.closed, 2);
    }
  }),
);

test(
  "totalTimeout bounds the whole, as does a Timeout around a retry, a hedge or another timeout",
  onFakeClock(async (clock) => {
    const inner = [new retry.Retry(), new retry.Hedge({ delay: 999 }), new Timeout(50)];
    const policies = inner.map((policy) => compose(new Timeout(100), policy));
    for (const policy of [new Observer({ totalTimeout: 100 }), ...policies]) {
      const [first, error] = await drained(clock, stream(policy, scripted(["a", 500, "b"])));
      assert.deepEqual([first, error.timeout], ["a", 100]);
    }
  }),
);

test(
  "idleTimeout bounds the source's wait for each later item, and not the consumer's",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxRetries: 3, circuitBreaker: { failureThreshold: 1 } });
    const task = scripted([90, "a", 40, "b", Infinity]);

    const [a, b, error] = await drained(clock, stream(observer, task, { idleTimeout: 50 }), 200);

    assert.deepEqual([a, b, error.name, error.timeout, clock.now], [
      "a",
      "b",
      "TimeoutError",
      50,
      580,
    ]);
    assert.equal(task.seen.signals[0].reason, error);
    assertBooks(observer, { failures: 1, errors: 1, timeouts: 1, circuitState: 2, abandoned: 1 });
  }),
);

test(
  "a run that ends while its consumer is away frees its permit, and the next read is told",
  onFakeClock(async (clock) => {
    const observer = new Observer({ totalTimeout: 100 });
    const task = scripted(["a", "b"]);
    const items = stream(observer, task);
    await items.next();

    await clock.tickAsync(100);

    assertBooks(observer, { failures: 1, errors: 1, timeouts: 1 });
    assert.equal(task.seen.closed, 1);
    assert.equal((await errorOf(items.next())).timeout, 100);
    assert.equal((await items.next()).done, true);
  }),
);

test("an abort in mid-stream rejects with its reason, closes the source and is a cancellation", async () => {
  const observer = new Observer({ maxRetries: 3 });
  const controller = new AbortController();
  const cancelled = deferred();
  const source = new ReadableStream({ start: (c) => c.enqueue("a"), cancel: cancelled.resolve });
  const items = stream(observer, () => source, { signal: controller.signal });
  await items.next();
  const pending = errorOf(items.next());

  controller.abort("stop");

  assert.deepEqual([await pending, await cancelled.promise], ["stop", "stop"]);
  await delay(1);
  assertBooks(observer, { cancellations: 1 });
});

test("leaving early closes any kind of source, and is a success", async () => {
  const task = scripted(["a", "b"]);
  const node = Readable.from(["a", "b"]);
  let isCancelled = false;
  const web = new ReadableStream({
    pull: (c) => c.enqueue("a"),
    cancel: () => void (isCancelled = true),
  });
  const observer = new Observer();

  for (const source of [task, () => node, () => Promise.resolve(web)]) {
    for await (const item of stream(observer, source)) if (item === "a") break;
  }

  assert.deepEqual([task.seen.closed, node.destroyed, isCancelled], [1, true, true]);
  assert.equal(task.seen.signals[0].aborted, false);
  assertBooks(observer, { successes: 3 });
});

test("a ReadableStream is unlocked however it ends, as by for await", async () => {
  const ends = new ReadableStream({ pull: (c) => (c.enqueue("a"), c.close()) });
  const fails = new ReadableStream({ pull: (c) => c.error(boom) });
  const endless = new ReadableStream({ pull: (c) => c.enqueue("a") });

  assert.deepEqual(await drain(stream(compose(), () => ends)), ["a"]);
  assert.deepEqual(await drain(stream(compose(), () => fails)), [boom]);
  for await (const _ of stream(compose(), () => endless)) break;

  assert.deepEqual([ends.locked, fails.locked, endless.locked], [false, false, false]);
});

test("a source that obeys its signal is off the books when its consumer hears of the timeout", async () => {
  const observer = new Observer();
  const items = stream(observer, async function* (context) {
    yield "a";
    await untilAborted(context);
  }, { idleTimeout: 1 });
  await drain(items);
  assertBooks(observer, { failures: 1, errors: 1, timeouts: 1 });
});

test("leaving in the middle of a read that hangs ends it, and aborts the signal", async () => {
  const observer = new Observer();
  const task = scripted(["a", Infinity]);
  const items = stream(observer, task);
  await items.next();
  const pending = items.next();
  await delay(1);

  await items.return();

  assert.deepEqual([(await pending).done, task.seen.signals[0].aborted], [true, true]);
  assertBooks(observer, { successes: 1 });
});

test("leaving right after asking for more is still a success", async () => {
  const observer = new Observer();
  const task = scripted(["a", "b"]);
  const items = stream(observer, task);
  await items.next();
  await Promise.all([items.next(), items.return()]);
  assert.equal(task.seen.closed, 1);
  assertBooks(observer, { successes: 1 });
});

test("leaving before the first item is a cancellation, in a queue too", async () => {
  const observer = new Observer({ maxConcurrency: 1 });
  const task = scripted([Infinity]);
  const streams = [stream(observer, task), stream(observer, task)];
  const reads = streams.map((items) => items.next());
  await delay(1);

  for (const items of streams.toReversed()) await items.return();

  assert.deepEqual((await Promise.all(reads)).map(({ done }) => done), [true, true]);
  assert.deepEqual(task.seen.signals.map((signal) => signal.aborted), [true]);
  await delay(1);
  assertBooks(observer, { cancellations: 2, abandoned: 1 });
});

test("a stream that is dropped half read is closed when it is collected", async () => {
  const observer = new Observer();
  const task = scripted(["a", "b"]);
  await (() => stream(observer, task).next())();

  for (let i = 0; i < 50 && task.seen.closed === 0; i++) await collectGarbage();

  await observer.idle();
  assertBooks(observer, { successes: 1 });
});

const hedgesByHand = {
  run: (task, options) => Promise.race([task(options), delay(10).then(() => task(options))]),
};

test(
  "the first hedge to deliver wins, and the others are closed",
  onFakeClock(async (clock) => {
    const hedge = () => new retry.Hedge({ delay: 10 });
    for (const policy of [hedge(), via(hedge()), hedgesByHand]) {
      const task = scripted([30, "slow"], [5, "a", 100, "b"]);
      const observer = new Observer({ hedge: policy });
      assert.deepEqual(await drained(clock, stream(observer, task)), ["a", "b"]);
      assert.deepEqual([task.seen.calls, task.seen.closed], [2, 2]);
      assertBooks(observer, { successes: 1, hedges: 1 });
    }
  }),
);

test(
  "no hedge follows the first item, and a later failure is the winner's own",
  onFakeClock(async (clock) => {
    const hedge = new retry.Hedge({ delay: 10, maxHedges: 3 });
    const task = scripted([15, new Error("first")], [8, "a", 100, boom]);
    assert.deepEqual(await drained(clock, stream(hedge, task)), ["a", boom]);
    assert.equal(task.seen.calls, 2);
  }),
);

test(
  "a shutdown lets a stream go on until its timeout, and refuses a queued one",
  onFakeClock(async (clock) => {
    const observer = new Observer({ maxConcurrency: 1 });
    const task = scripted(["a", 50, "b", 500, "c"]);
    const [open, queued] = [1, 2].map(() => watch(drain(stream(observer, task))));
    await clock.tickAsync(1);

    const shutdown = await finish(clock, observer.shutdown({ timeout: 100 }));

    assert.deepEqual(open.value.map((item) => item.name ?? item), ["a", "b", "TimeoutError"]);
    assert.deepEqual([queued.value[0].name, shutdown.value], ["ControlBreakerError", false]);
  }),
);

test("a fallback's items stand in before the first item, and never after it", async () => {
  const swallows = { run: (task, options) => task(options).catch(() => ["spare"]) };
  for (
    const policy of [
      new Fallback(() => ["spare"]),
      new Fallback(() => scripted(["spare"])({})),
      swallows,
    ]
  ) {
    assert.deepEqual(await drain(stream(policy, scripted([boom]))), ["spare"]);
    assert.deepEqual(await drain(stream(policy, scripted(["a", boom]))), ["a", boom]);
  }
});

test("an abort followed by a break throws nothing", async () => {
  const observer = new Observer();
  const controller = new AbortController();
  for await (const _ of stream(observer, scripted(["a", "b"]), { signal: controller.signal })) {
    controller.abort("stop");
    break;
  }
  await delay(1);
  assertBooks(observer, { cancellations: 1 });
});

test("an error thrown into a generator that delegates to a stream closes it, and stays", async () => {
  const task = scripted(["a", "b"]);
  const outer = (async function* () {
    yield* stream(compose(), task);
  })();
  await outer.next();
  assert.deepEqual([await errorOf(outer.throw(boom)), task.seen.closed], [boom, 1]);
});

/** Ways to give up, at 20 ms, on a source that is busy until 100 ms. */
const GIVING_UP = {
  "a timeout": { script: [100, "a"], options: () => ({ timeout: 20 }) },
  "idleTimeout": { script: ["a", 100, "b"], options: () => ({ idleTimeout: 20 }) },
  "an abort": {
    script: ["a", 100, "b"],
    options() {
      const controller = new AbortController();
      setTimeout(() => controller.abort(), 20);
      return { signal: controller.signal };
    },
  },
  "leaving in mid-read": { script: ["a", 100, "b"], options: () => ({}), leaves: true },
};

for (const [name, { script, options, leaves }] of Object.entries(GIVING_UP)) {
  test(
    `after ${name}, a cooperative stream keeps its slot until its source has closed`,
    onFakeClock(async (clock) => {
      const observer = new Observer({ maxConcurrency: 1, cancellation: "cooperative" });
      const task = scripted(script);
      const items = stream(observer, task, options());
      drain(items);
      if (leaves) setTimeout(() => items.return(), 20);
      const next = watch(observer.run(() => [clock.now, task.seen.closed]));

      await clock.tickAsync(20);
      assert.equal(task.seen.signals[0].aborted, true);
      await clock.runAllAsync();

      assert.deepEqual(next.value, [100, 1]);
    }),
  );
}

test(
  "a source that ignores its signal counts as abandoned until it has closed",
  onFakeClock(async (clock) => {
    const observer = new Observer({ timeout: 20 });
    drain(stream(observer, scripted([100, "a"])));
    await clock.tickAsync(99);
    assert.equal(observer.snapshot().abandoned, 1);
    await clock.tickAsync(1);
    assert.equal(observer.snapshot().abandoned, 0);
  }),
);

test(
  "an attempt that a user's policy has given up on can't win, and is closed",
  onFakeClock(async (clock) => {
    const givesUp = {
      run: (task, options) => Promise.race([task(options), failAfter(30, boom)()]),
    };
    const retrying = new retry.Retry({ retryStrategy: () => 0 });
    for (const policy of [new retry.Hedge({ delay: 25 }), retrying]) {
      const task = scripted([35, "late"], [20, "a"]);
      assert.deepEqual(await drained(clock, stream(compose(policy, givesUp), task)), ["a"]);
      assert.equal(task.seen.closed, 2);
    }
  }),
);

test(
  "nor can one that it starts after it has settled",
  onFakeClock(async (clock) => {
    const policy = compose(new retry.Retry({ retryStrategy: () => 12 }), hedgesByHand);
    const task = scripted([boom], [3, "late"], [5, "a"]);
    assert.deepEqual(await drained(clock, stream(policy, task)), ["a"]);
  }),
);

test("a user's cache can't make a stream look empty, nor a copied value an empty one fail", async () => {
  const cache = new Cache({ ttl: Infinity });
  const caching = { run: (task) => cache.get("k", task) };
  assert.deepEqual(await drain(stream(caching, scripted(["a"]))), ["a"]);
  await assert.rejects(stream(caching, scripted(["a"])).next(), /outcome of another stream/);

  const copying = { run: async (task, options) => structuredClone(await task(options)) };
  assert.deepEqual(await drain(stream(copying, scripted([]))), []);
});

test("a cache neither shares nor keeps a stream", async () => {
  const cache = new Cache({ ttl: Infinity });
  const read = (policy) => drain(stream(policy, scripted(["a"]), { key: "k" }));
  assert.deepEqual(await Promise.all([read(cache), read(via(cache))]), [["a"], ["a"]]);
  assert.equal(cache.snapshot().size, 0);
});

test("the source is read in its run's async context, whoever asks for an item", async () => {
  const storage = new AsyncLocalStorage();
  const policy = { run: (task, options) => storage.run("policy", () => task(options)) };
  const items = stream(policy, async function* () {
    for (let i = 0; i < 2; i++) yield storage.getStore();
  });
  assert.deepEqual(await storage.run("consumer", () => drain(items)), ["policy", "policy"]);
});

test("what can't be streamed is refused, with the cause, and not retried", async () => {
  let calls = 0;
  const cases = [
    [
      stream(new retry.Retry(), () => (calls++, "text")),
      /the task's result must be an async iterable.*"text"/,
    ],
    [
      stream(new Fallback(() => null), scripted([boom])),
      /the policy's own value must be .* got null/,
    ],
    [stream(compose(), () => new Response("text")), /got a response: return its body/],
    [stream({}, hang), /"policy" must be a Policy/],
    [stream(compose(), hang, { idleTimeout: -1 }), /"idleTimeout" must be/],
  ];
  for (const [items, message] of cases) await assert.rejects(items.next(), { message });
  assert.equal(calls, 1);
});
