import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { CircuitBreaker, RateLimiter, Semaphore } from "../../../circuit/mod.ts";
import { Observer } from "../../../observer/mod.ts";
import { batch, Cache, compose, Fallback, RejectedError, Timeout } from "../../../policy/mod.ts";
import { constant, Retry } from "../../../retry/mod.ts";
import { delay, hang, onFakeClock, via, watch } from "../../_helpers.ts";
import { countingSignal } from "../../contract/_contract.ts";
import { liveHeap } from "../../contract/_process.ts";

const NONE = compose();
const DOWN = new Error("down");
const range = (length) => Array.from({ length }, (_, i) => i);

/** The numbers below `length`, as a source that tells how many were taken and whether it is closed. */
function numbers(length, { gap } = {}) {
  const source = { taken: 0, isClosed: false };
  function* sync() {
    try {
      while (source.taken < length) yield source.taken++;
    } finally {
      source.isClosed = true;
    }
  }
  async function* slow() {
    for (const n of sync()) yield await delay(gap, n);
  }
  return Object.assign(
    source,
    gap === undefined ? { [Symbol.iterator]: sync } : { [Symbol.asyncIterator]: slow },
  );
}

/** Reads a batch in the background: its `results` so far, and how it ended. */
function reading(results) {
  const seen = [];
  const read = async () => {
    for await (const result of results) seen.push(result);
  };
  return Object.assign(watch(read()), {
    results: seen,
    failed: () => seen.filter(({ ok }) => !ok),
  });
}

test(
  "it yields each item's value or error, in order or as they end",
  onFakeClock(async (clock) => {
    const task = (ms) => ms === 0 ? assert.fail(DOWN) : delay(ms, -ms);
    const ordered = reading(batch(NONE, [30, 0, 10], task));
    const unordered = reading(batch(NONE, new Set([30, 0, 10]), task, { ordered: false }));
    await clock.runAllAsync();
    assert.deepEqual(ordered.results, [
      { item: 30, index: 0, ok: true, value: -30 },
      { item: 0, index: 1, ok: false, error: DOWN },
      { item: 10, index: 2, ok: true, value: -10 },
    ]);
    assert.deepEqual(unordered.results, [1, 2, 0].map((i) => ordered.results[i]));
  }),
);

test(
  "it takes nothing until it is read, and then stays `concurrency` ahead",
  onFakeClock(async (clock) => {
    for (const ordered of [true, false]) {
      const source = numbers(1_000);
      const results = batch(NONE, source, (n) => n, { concurrency: 5, ordered });
      await clock.tickAsync(10);
      assert.equal(source.taken, 0);
      for (let i = 0; i < 3; i++) await results.next();
      await clock.tickAsync(10);
      assert.equal(source.taken, 7);
    }
  }),
);

test(
  "a result doesn't wait for the next item of a slow source",
  onFakeClock(async (clock) => {
    const read = reading(batch(NONE, numbers(2, { gap: 1_000 }), (n) => n));
    await clock.tickAsync(1_000);
    assert.equal(read.results.length, 1);
    await clock.runAllAsync();
    assert.deepEqual([read.status, read.results.length], ["fulfilled", 2]);
  }),
);

test(
  "in an outage of 300 ms only the items that met it fail",
  onFakeClock(async (clock) => {
    let met = 0;
    const task = async () => {
      await delay(10);
      if (clock.now >= 50 && clock.now < 350) throw (met++, DOWN);
    };
    const read = reading(batch(new CircuitBreaker({ openTimeout: 100 }), numbers(2_000), task));
    await clock.tickAsync(1_000);
    assert.deepEqual(read.results.map(({ item }) => item), range(2_000));
    assert.ok(met > 0 && met < 120, `${met} met it`);
    assert.deepEqual(read.failed().map(({ error }) => error), Array(met).fill(DOWN));
  }),
);

test(
  "an item whose retry was refused is offered again, however that is wrapped",
  onFakeClock(async (clock) => {
    for (const [throwLastError, wrap] of [[false, compose], [true, compose], [false, via]]) {
      const start = clock.now;
      const retry = new Retry({ retryStrategy: constant(5), throwLastError });
      const policy = wrap(compose(retry, new CircuitBreaker({ openTimeout: 100 })));
      const task = () => delay(10).then(() => clock.now - start < 300 && assert.fail(DOWN));
      const read = reading(batch(policy, numbers(500), task));
      await clock.runAllAsync();
      assert.deepEqual([read.results.length, read.failed()], [500, []]);
    }
  }),
);

test(
  "an item that opens the circuit each time fails in the end, and the rest go on",
  onFakeClock(async (clock) => {
    const breaker = new CircuitBreaker({ failureThreshold: 1, openTimeout: 100 });
    let poisoned = 0;
    const task = (n) => n === 3 ? (poisoned++, assert.fail(DOWN)) : delay(1);
    const policy = compose(new Retry({ retryStrategy: constant(0) }), breaker);
    const read = reading(batch(policy, numbers(50), task, { concurrency: 10 }));
    await clock.runAllAsync();
    assert.deepEqual([read.results.length, read.failed().map(({ item }) => item), poisoned], [50, [
      3,
    ], 3]);
  }),
);

test("a refusal from within the task is the item's failure, since it may have had effects", async () => {
  const open = new CircuitBreaker();
  open.isolate();
  const nested = (context) => open.run(() => {}, context);
  const wrapped = (context) =>
    nested(context).catch((cause) => assert.fail(new Error("No", { cause })));
  for (const [policy, call] of [[NONE, nested], [new Retry(), nested], [via(NONE), wrapped]]) {
    const effects = [];
    const results = [];
    const task = (n, context) => (effects.push(n), call(context));
    for await (const { ok } of batch(policy, range(3), task, { concurrency: 2 })) results.push(ok);
    assert.deepEqual([effects, results], [range(3), [false, false, false]]);
  }
});

test("a task that has succeeded is not run again, whatever a user's policy then throws", async () => {
  const late = {
    run: async (task, options) => (await task(options), assert.fail(new RejectedError())),
  };
  let calls = 0;
  const { value } = await batch(late, [1], () => calls++).next();
  assert.deepEqual([value.ok, calls], [false, 1]);
});

test(
  "it goes at the pace of a rate limit or a bulkhead, with few refusals",
  onFakeClock(async (clock) => {
    for (
      const [policy, ms] of [
        [new RateLimiter({ limit: 10, interval: 100 }), 10_000],
        [new Semaphore(10, { maxQueue: 0 }), 2_000],
      ]
    ) {
      const start = clock.now;
      const read = reading(batch(policy, numbers(1_000), () => delay(20)));
      while (read.status === "pending") await clock.tickAsync(100);
      assert.deepEqual([read.results.length, read.failed()], [1_000, []]);
      assert.ok(clock.now - start <= 1.05 * ms, `took ${clock.now - start} ms`);
      assert.ok(policy.snapshot().rejections < 3_000, `${policy.snapshot().rejections} refusals`);
    }
  }),
);

test(
  "after maxWait of refusals it yields what it has taken, and throws",
  onFakeClock(async (clock) => {
    for (const gap of [undefined, 300]) {
      const breaker = new CircuitBreaker();
      const source = numbers(1_000, { gap });
      const task = (n) => n === 1 && breaker.isolate();
      const read = reading(batch(breaker, source, task, { concurrency: 5, maxWait: 60_000 }));
      await clock.tickAsync(59_999);
      assert.equal(read.status, "pending");
      await clock.tickAsync(1_000);
      assert.deepEqual([read.error?.name, source.isClosed], ["CircuitOpenError", true]);
      assert.deepEqual(read.results.map(({ item }) => item), range(source.taken));
      assert.equal(read.failed().length, source.taken - 2);
      assert.equal(clock.countTimers(), 0);
    }
  }),
);

test(
  "its own long tasks don't use up maxWait",
  onFakeClock(async (clock) => {
    const bulkhead = new Semaphore(1, { maxQueue: 0 });
    const read = reading(batch(bulkhead, range(3), () => delay(5_000), { maxWait: 100 }));
    await clock.runAllAsync();
    assert.deepEqual([read.status, read.failed()], ["fulfilled", []]);
  }),
);

test(
  "a control only pauses it, and a shutdown ends it with no item lost",
  onFakeClock(async (clock) => {
    for (const gap of [undefined, 7]) {
      let isPaused = true;
      const observer = new Observer({ maxConcurrency: 2, control: () => isPaused });
      const source = numbers(1_000, { gap });
      const read = reading(batch(observer, source, () => delay(50), { concurrency: 50 }));
      await clock.tickAsync(100);
      isPaused = false;
      await clock.tickAsync(500);
      observer.shutdown();
      await clock.tickAsync(100);
      assert.deepEqual([read.error?.code, source.isClosed], ["SHUTTING_DOWN", true]);
      assert.deepEqual(read.results.map(({ item }) => item), range(source.taken));
      assert.equal(read.results.length - read.failed().length, observer.snapshot().successes);
    }
  }),
);

test(
  "a source that fails has what it gave yielded first",
  onFakeClock(async (clock) => {
    function* sync() {
      yield* [1, 2];
      throw DOWN;
    }
    for (
      const source of [
        sync(),
        (async function* () {
          yield* sync();
        })(),
      ]
    ) {
      const read = reading(batch(NONE, source, (n) => delay(10, n)));
      await clock.runAllAsync();
      assert.deepEqual([read.results.map(({ value }) => value), read.error], [[1, 2], DOWN]);
    }
  }),
);

test("leaving early stops the tasks, gives the permits back and closes the source", async () => {
  const [semaphore, source, signals] = [new Semaphore(3), numbers(100), []];
  const task = (n, { signal }) => n === 0 || (signals.push(signal), hang());
  for await (const _ of batch(semaphore, source, task)) break;
  assert.deepEqual(signals.map(({ aborted }) => aborted), [true, true, true]);
  assert.deepEqual([semaphore.available, semaphore.pending, source.isClosed], [3, 0, true]);
});

test(
  "an abort or a return ends it at once, whatever it waits for",
  onFakeClock(async (clock) => {
    const open = new CircuitBreaker();
    open.isolate();
    const silent = { [Symbol.asyncIterator]: () => ({ next: hang, return: hang }) };
    for (const [policy, source] of [[NONE, range(5)], [open, range(5)], [NONE, silent]]) {
      const { controller, signal, listeners } = countingSignal();
      const aborted = reading(batch(policy, source, hang, { signal }));
      const left = batch(policy, source, hang);
      const next = watch(left.next());
      await clock.tickAsync(100);
      controller.abort("stop");
      const returned = watch(left.return());
      await clock.tickAsync(0);
      assert.deepEqual([aborted.error, aborted.results, listeners.size], ["stop", [], 0]);
      assert.deepEqual([next.value?.done, returned.value?.done, clock.countTimers()], [
        true,
        true,
        0,
      ]);
    }
  }),
);

test("an aborted signal takes no item, and a run's signal passes on its deadline", async () => {
  const source = numbers(5);
  const signal = AbortSignal.abort("stop");
  await assert.rejects(batch(NONE, source, hang, { signal }).next(), (error) => error === "stop");
  assert.equal(source.taken, 0);
  await new Timeout(60_000).run(async ({ signal }) => {
    for await (const { value } of batch(NONE, [1], (_, context) => context.remaining, { signal })) {
      assert.ok(value <= 60_000);
    }
  });
});

test("a Fallback's value is the item's, and a lazy query is run once", async () => {
  let runs = 0;
  const lazy = () => ({ then: (_, reject) => (runs++, reject(new RejectedError())) });
  assert.equal(
    (await batch(new Fallback(() => "instead"), [1], lazy).next()).value.value,
    "instead",
  );
  assert.equal((await batch(NONE, [1], lazy).next()).value.ok, false);
  assert.equal(runs, 2);
});

test("bad arguments throw at once", () => {
  const task = () => {};
  assert.throws(() => batch([1], task), /"policy" must be a Policy/);
  assert.throws(() => batch(NONE, Promise.resolve([]), task), /"items" must be an iterable/);
  assert.throws(() => batch(NONE, [], undefined), /"task" must be a function/);
  assert.throws(() => batch(NONE, [], task, { concurrency: 0 }), RangeError);
  assert.throws(() => batch(NONE, [], task, { maxWait: "5" }), TypeError);
  assert.throws(() => batch(NONE, [], task, { order: true }), /did you mean "ordered"/);
});

test(
  "whatever is refused, each item runs at most once and is yielded once",
  onFakeClock(async (clock) => {
    const scene = fc.record({
      durations: fc.array(fc.nat(30), { maxLength: 25 }),
      refusals: fc.array(fc.option(fc.nat(40)), { maxLength: 40 }),
      gap: fc.option(fc.nat(20), { nil: undefined }),
      concurrency: fc.integer({ min: 1, max: 6 }),
      ordered: fc.boolean(),
      maxWait: fc.constantFrom(0, 30, Infinity),
    });
    const property = fc.asyncProperty(scene, async ({ durations, refusals, gap, ...options }) => {
      let offers = 0;
      const moody = {
        async run(task, context) {
          const retryAfterMs = refusals[offers++] ?? undefined;
          if (offers % 3 === 0) await delay(3);
          if (retryAfterMs !== undefined) throw new RejectedError("No", { retryAfterMs });
          return await task(context);
        },
      };
      const [source, ran] = [numbers(durations.length, { gap }), []];
      const read = reading(batch(moody, source, (n) => delay(durations[n], ran.push(n)), options));
      await clock.runAllAsync();
      const sorted = (items) => items.toSorted((a, b) => a - b);
      const items = read.results.map(({ item }) => item);
      assert.deepEqual(options.ordered ? items : sorted(items), range(source.taken));
      assert.deepEqual(
        sorted(ran),
        sorted(read.results.filter(({ ok }) => ok).map(({ item }) => item)),
      );
      assert.equal(read.status, ran.length === durations.length ? "fulfilled" : "rejected");
      assert.ok(source.isClosed && (options.maxWait < Infinity || read.status === "fulfilled"));
    });
    await fc.assert(property, { seed: 19, numRuns: 120 });
  }),
);

test("300,000 items leave the heap flat", async () => {
  const heaps = [];
  const { signal } = new AbortController();
  for await (const { index } of batch(new Observer(), numbers(Infinity), (n) => n, { signal })) {
    if (index % 300_000 === 20_000 && heaps.push(await liveHeap()) === 2) break;
  }
  assert.ok(heaps[1] - heaps[0] < 1_500_000, `the heap grew by ${heaps[1] - heaps[0]} bytes`);
});

test(
  "a shutdown ends a long pause",
  onFakeClock(async (clock) => {
    const observer = new Observer({ rateLimiter: { limit: 1, interval: 60_000 } });
    const read = reading(batch(compose(observer), range(3), (n) => n));
    await clock.tickAsync(100);
    observer.shutdown();
    await clock.tickAsync(0);
    assert.deepEqual([read.error?.code, read.results.map(({ ok }) => ok)], ["SHUTTING_DOWN", [
      true,
      false,
      false,
    ]]);
  }),
);

test(
  "under the preset an outage of 2.5 s fails few items",
  onFakeClock(async (clock) => {
    const task = () =>
      delay(10).then(() => clock.now > 100 && clock.now < 2_600 && assert.fail(DOWN));
    const read = reading(batch(new Observer({ preset: "standard" }), numbers(2_000), task));
    await clock.tickAsync(10_000);
    assert.deepEqual([read.status, read.results.length], ["fulfilled", 2_000]);
    assert.ok(read.failed().length <= 100, `${read.failed().length} failed`);
  }),
);

test(
  "calls of next that overlap are answered in order",
  onFakeClock(async (clock) => {
    const results = batch(NONE, [30, 10, 20], (ms) => delay(ms), { concurrency: 2 });
    const answers = range(5).map(() => watch(results.next()));
    await clock.runAllAsync();
    assert.deepEqual(answers.map(({ value }) => value.value?.item), [
      30,
      10,
      20,
      undefined,
      undefined,
    ]);
  }),
);

test(
  "an open circuit's failed probes don't restart maxWait, but other failures do",
  onFakeClock(async (clock) => {
    const fail = () => delay(20).then(() => Promise.reject(DOWN));
    const dead = reading(batch(new Observer({ preset: "standard" }), range(10_000), fail));
    await clock.tickAsync(330_000);
    assert.equal(dead.error?.name, "CircuitOpenError");

    const limiter = new RateLimiter({ limit: 1, interval: 1_000 });
    const limited = reading(batch(limiter, range(10), fail, { maxWait: 3_000 }));
    await clock.runAllAsync();
    assert.deepEqual([limited.status, limited.failed().length], ["fulfilled", 10]);
  }),
);

test(
  "given a context, each item's run is nested in it, and no cache goes by its key",
  onFakeClock(async (clock) => {
    for (const optionsOf of [(context) => context, (context) => ({ ...context, concurrency: 2 })]) {
      const task = (n, { key, remaining }) => n < 2 ? [n, key, remaining] : hang();
      let read;
      const outer = watch(new Timeout(500).run((context) => {
        read = reading(batch(new Cache({ ttl: 1_000 }), range(3), task, optionsOf(context)));
        return hang();
      }, { key: "k" }));
      await clock.tickAsync(500);
      assert.deepEqual(read.results.map(({ value }) => value), [[0, "k", 500], [1, "k", 500]]);
      assert.deepEqual([read.error?.name, read.error], ["TimeoutError", outer.error]);
    }
  }),
);
