import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer } from "../../observer/mod.ts";
import { Cache, compose, Timeout } from "../../policy/mod.ts";
import { immediate, Retry } from "../../retry/mod.ts";
import { deferred, delay, failWith, hang, onFakeClock, watch } from "../_helpers.ts";

const down = new Error("down");
const miss = () => "miss";

test(
  "a value is fresh for its ttl from the end of its load",
  onFakeClock(async (clock) => {
    const cache = new Cache({ ttl: 100 });
    cache.get("k", () => delay(50, "kept"));
    await clock.tickAsync(149);
    assert.equal(await cache.get("k", miss), "kept");
    await clock.tickAsync(1);
    assert.equal(await cache.get("k", miss), "miss");
  }),
);

test(
  "a call's ttl replaces the cache's",
  onFakeClock(async (clock) => {
    const cache = new Cache({ ttl: 100 });
    await cache.get("short", () => "kept", { ttl: 10 });
    await cache.get("long", () => "kept", { ttl: Infinity });
    await clock.tickAsync(10);
    assert.equal(await cache.get("short", miss), "miss");
    await clock.tickAsync(2 ** 40);
    assert.equal(await cache.get("long", miss), "kept");
  }),
);

test("falsy values are kept, under any key", async () => {
  const cache = new Cache({ ttl: Infinity });
  const entries = [["", undefined], ["__proto__", null], ["a", 0], ["b", false], ["c", ""]];
  for (const [key, value] of entries) await cache.get(key, () => value);
  for (const [key, value] of entries) assert.equal(await cache.get(key, miss), value);
});

test("callers of one key share one load, and with a ttl of 0 nothing more", async () => {
  const cache = new Cache({ ttl: 0 });
  let loads = 0;
  const load = ({ key }) => `${key}${++loads}`;
  const values = await Promise.all(["a", "a", "b", "a"].map((key) => cache.get(key, load)));
  assert.deepEqual(values, ["a1", "a1", "b2", "a1"]);
  assert.equal(await cache.get("a", load), "a3");
});

test("a failure reaches all its callers, and is not kept", async () => {
  const cache = new Cache({ ttl: Infinity });
  const runs = [cache.get("k", failWith(down)), cache.get("k", miss)];
  await Promise.all(runs.map((run) => assert.rejects(run, down)));
  assert.equal(await cache.get("k", miss), "miss");
});

test("the first caller's abort leaves the load to the others", async () => {
  const cache = new Cache({ ttl: Infinity });
  const [controller, load] = [new AbortController(), deferred()];
  const task = ({ signal }) => load.promise.then(() => signal.aborted);
  const first = cache.get("k", task, { signal: controller.signal });
  const second = cache.get("k", miss);
  controller.abort(down);
  await assert.rejects(first, down);
  load.resolve();
  assert.equal(await second, false);
});

test("the last caller's abort aborts the load, and the next caller starts afresh", async () => {
  const cache = new Cache({ ttl: Infinity });
  const controllers = [new AbortController(), new AbortController()];
  const load = deferred();
  let signal;
  const task = (context) => (signal = context.signal, load.promise);
  const runs = controllers.map(({ signal }) => cache.get("k", task, { signal }).catch((e) => e));
  controllers[0].abort("first");
  assert.equal(signal.aborted, false);
  controllers[1].abort("last");
  const next = cache.get("k", () => "new");
  load.resolve("old");
  assert.deepEqual(await Promise.all([...runs, next]), ["first", "last", "new"]);
  assert.deepEqual([signal.reason, await cache.get("k", miss)], ["last", "new"]);
});

test("an aborted signal is refused even a kept value", async () => {
  const cache = new Cache({ ttl: Infinity });
  await cache.get("k", () => "kept");
  await assert.rejects(cache.get("k", miss, { signal: AbortSignal.abort(down) }), down);
});

test("the least recently used value goes first", async () => {
  const cache = new Cache({ ttl: Infinity, maxSize: 2 });
  for (const key of ["a", "b", "a", "c"]) await cache.get(key, () => key);
  assert.deepEqual(["a", "b", "c"].map((key) => cache.delete(key)), [true, false, true]);
});

test("by default 10,000 values are kept", async () => {
  const cache = new Cache({ ttl: Infinity });
  for (let i = 0; i <= 10_000; i++) await cache.get(String(i), () => i);
  assert.deepEqual([cache.delete("0"), cache.delete("1")], [false, true]);
});

test("eviction neither aborts nor loses a load that callers wait for", async () => {
  const cache = new Cache({ ttl: Infinity, maxSize: 1 });
  const load = deferred();
  const first = cache.get("slow", ({ signal }) => load.promise.then(() => signal.aborted));
  for (const key of ["a", "b", "c"]) await cache.get(key, () => key);
  const second = cache.get("slow", miss);
  load.resolve();
  assert.deepEqual(await Promise.all([first, second]), [false, false]);
});

for (const forget of ["delete", "clear"]) {
  test(`a load overtaken by ${forget} answers its callers, but is not stored`, async () => {
    const cache = new Cache({ ttl: Infinity });
    const load = deferred();
    const old = cache.get("k", () => load.promise);
    cache[forget]("k");
    assert.equal(await cache.get("k", () => "new"), "new");
    load.resolve("old");
    assert.deepEqual([await old, await cache.get("k", miss)], ["old", "new"]);
    cache[forget]("k");
    assert.equal(await cache.get("k", miss), "miss");
  });
}

test(
  "a stale value stands in for a failed load for as long as staleIfError",
  onFakeClock(async (clock) => {
    const caches = [undefined, 50, true].map((staleIfError) =>
      new Cache({ ttl: 100, staleIfError })
    );
    const getAll = (task) =>
      Promise.all(caches.map((c) => c.get("k", task).catch((e) => e.message)));
    await getAll(() => "old");
    await clock.tickAsync(149);
    assert.deepEqual(await getAll(failWith(down)), ["down", "old", "old"]);
    await clock.tickAsync(1);
    assert.deepEqual(await getAll(failWith(down)), ["down", "down", "old"]);
    assert.deepEqual(await getAll(() => "new"), ["new", "new", "new"]);
  }),
);

test("a stale value doesn't stand in for a cancellation", async () => {
  const cache = new Cache({ ttl: 0, staleIfError: true });
  await cache.get("k", () => "old");
  const controller = new AbortController();
  const run = cache.get("k", hang, { signal: controller.signal });
  controller.abort(down);
  await assert.rejects(run, down);
});

test("as a policy it goes by the run's key, and shares the retries inside it", async () => {
  const policy = compose(new Cache({ ttl: Infinity }), new Retry({ retryStrategy: immediate() }));
  let calls = 0;
  const task = () => ++calls < 3 ? Promise.reject(down) : calls;
  const run = () => policy.run(task, { key: "k" });
  assert.deepEqual(await Promise.all([run(), run()]), [3, 3]);
  assert.deepEqual([await policy.run(task), await policy.run(task), await run()], [4, 5, 3]);
});

test(
  "the first caller's deadline is not the load's",
  onFakeClock(async (clock) => {
    const policy = compose(
      new Timeout(100),
      new Cache({ ttl: 0 }),
      new Retry({ retryStrategy: () => 120 }),
    );
    const task = ({ retryCount }) => retryCount === 0 ? Promise.reject(down) : "loaded";
    const first = watch(policy.run(task, { key: "k" }));
    await clock.tickAsync(50);
    const second = watch(policy.run(task, { key: "k" }));
    await clock.tickAsync(70);
    assert.deepEqual([first.error.name, second.value], ["TimeoutError", "loaded"]);
  }),
);

test("a missing ttl, a key that is no string and a bad ttl for one call are refused", async () => {
  assert.throws(() => new Cache({}), { name: "TypeError", message: /"ttl" must be/ });
  const cache = new Cache({ ttl: 1 });
  await assert.rejects(cache.get(1, miss), {
    name: "TypeError",
    message: /"key" must be a string/,
  });
  await assert.rejects(cache.get("k", miss, { ttl: -1 }), { name: "RangeError", message: /"ttl"/ });
});

const TIMED = {
  "an Observer": (cache) => (load) =>
    new Observer({ timeout: 100 }).run((context) => cache.get("k", load, context)),
  "a Timeout around it": (cache) => (load) =>
    compose(new Timeout(100), cache).run(load, { key: "k" }),
  "the caller's own signal": (cache) => (load) => {
    const controller = new AbortController();
    setTimeout(() => controller.abort(new DOMException("", "TimeoutError")), 100);
    return cache.get("k", load, { signal: controller.signal });
  },
};

for (const [name, through] of Object.entries(TIMED)) {
  test(
    `once a hung load's starter is timed out by ${name}, the next caller loads for all`,
    onFakeClock(async (clock) => {
      const get = through(new Cache({ ttl: Infinity }));
      const signals = [];
      const load = ({ signal }) => signals.push(signal) === 1 ? hang() : delay(5, "value");
      const runs = [];

      for (let i = 0; i < 60; i++) runs.push(watch(get(load))), await clock.tickAsync(15);

      assert.deepEqual(runs.map((run) => run.value), [undefined, ...Array(59).fill("value")]);
      assert.deepEqual(signals.map((signal) => signal.aborted), [true, false]);
    }),
  );
}

test(
  "once a hung load's starter has left, another caller's timeout lets the next one load",
  onFakeClock(async (clock) => {
    const policy = compose(new Timeout(100), new Cache({ ttl: Infinity }));
    const starter = new AbortController();
    watch(policy.run(hang, { key: "k", signal: starter.signal }));
    const runs = [];

    for (let i = 0; i < 10; i++) {
      runs.push(watch(policy.run(() => "value", { key: "k" })));
      starter.abort();
      await clock.tickAsync(15);
    }

    assert.deepEqual(runs.map((run) => run.value), [undefined, ...Array(9).fill("value")]);
  }),
);

test(
  "an overdue load still serves everybody if it is first, and fails only its own callers",
  onFakeClock(async (clock) => {
    for (
      const [end, expected] of [[() => "old", ["old", "old"]], [failWith(down), [down, "new"]]]
    ) {
      const get = TIMED["a Timeout around it"](new Cache({ ttl: 0 }));
      watch(get(() => delay(120).then(end)));
      await clock.tickAsync(50);
      const early = watch(get(miss));
      await clock.tickAsync(60);
      const late = watch(get(() => delay(20, "new")));
      await clock.runAllAsync();
      assert.deepEqual([early.value ?? early.error, late.value], expected);
    }
  }),
);

test(
  "loads that all hang don't pile up",
  onFakeClock(async (clock) => {
    const get = TIMED["a Timeout around it"](new Cache({ ttl: 0 }));
    const signals = [];
    for (let i = 0; i < 100; i++) {
      watch(get(({ signal }) => (signals.push(signal), hang())));
      await clock.tickAsync(15);
      assert.ok(signals.filter((signal) => !signal.aborted).length <= 2);
    }
    assert.equal(signals.length, 15);
  }),
);

test(
  "loadTimeout fails a load for all its callers, and a stale value stands in",
  onFakeClock(async (clock) => {
    const cache = new Cache({ ttl: 0, loadTimeout: 50, staleIfError: true });
    await cache.get("kept", () => "old");
    let signal;
    const runs = [
      cache.get("k", (context) => (signal = context.signal, hang())),
      cache.run(miss, { key: "k" }),
      cache.run(hang, { key: "kept" }),
      cache.run(() => delay(80, "no key, no load")),
    ].map(watch);

    await clock.runAllAsync();

    assert.deepEqual(runs.map((run) => run.value ?? run.error.timeout), [
      50,
      50,
      "old",
      "no key, no load",
    ]);
    assert.equal(signal.reason, runs[0].error);
    assert.deepEqual(cache.snapshot(), { hits: 0, misses: 4, stale: 1, size: 1 });
  }),
);

test("each caller of a shared load judges its value by its own failWhen", async () => {
  for (const options of [[{ failWhen: () => true }, {}], [{}, { failWhen: () => true }]]) {
    const cache = new Cache({ ttl: 0 });
    const observers = [new Observer({ policies: [cache] }), new Observer({ policies: [cache] })];

    const runs = observers.map((each, i) => each.run(() => "busy", { key: "k", ...options[i] }));

    assert.deepEqual(await Promise.all(runs), ["busy", "busy"]);
    assert.deepEqual(
      observers.map((each) => each.snapshot().failures),
      options.map(({ failWhen }) => failWhen ? 1 : 0),
    );
    assert.equal(await cache.get("k", miss), "miss");
  }
});

test("a caller that shares a load outside any observer gets a value that failWhen turned down", async () => {
  const cache = new Cache({ ttl: 1_000 });
  const judged = new Observer({ policies: [cache] }).run(() => "busy", {
    key: "k",
    failWhen: () => true,
  });
  assert.deepEqual(await Promise.all([judged, cache.get("k", miss)]), ["busy", "busy"]);
  for (let i = 0; i < 2; i++) await cache.get("k", miss);
  assert.deepEqual(cache.snapshot(), { hits: 1, misses: 3, stale: 0, size: 1 });
});

test("a load that succeeds keeps its signal, and with a ttl of 0 takes no room", async () => {
  const cache = new Cache({ ttl: 0 });
  const signal = await cache.get("k", (context) => context.signal);
  assert.deepEqual([signal.aborted, cache.snapshot().size], [false, 0]);
});
