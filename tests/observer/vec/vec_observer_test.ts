import assert from "node:assert/strict";
import { test } from "node:test";
import { Registry } from "prom-client";
import { ControlBreakerError, Observer, VecObserver } from "../../../mod.ts";
import { deferred, delay, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { collectGarbage } from "../../contract/_process.ts";
import { assertBooks, captureConsole, failTimes, finish, recorder, scrape } from "../_books.ts";

const ok = () => "ok";

/** A registered vector. `successes()` gives its series by their labels. */
function vector(options = {}) {
  const registry = new Registry();
  const vec = new VecObserver({ labelNames: ["a", "b"], metrics: ["successes"], ...options });
  vec.register(registry);
  const successes = async () =>
    Object.entries(await scrape(registry)).map(([series, n]) =>
      `${series.match(/\{(.*)\}/)[1]} ${n}`
    );
  return { vec, registry, successes };
}

test("the same labels give the same Observer, however they are given", () => {
  const { vec } = vector();
  const child = vec.with({ a: "1", b: "2" });
  assert.ok(child instanceof Observer);
  assert.equal(vec.with({ b: "2", a: "1" }), child);
  assert.equal(vec.withLabels("1", "2"), child);
  assert.equal(vec.curryWith({ b: "2" }).withLabels("1"), child);
  assert.equal(vec.curryWith({ a: "1" }).with({ b: "2" }), child);
  assert.equal(vec.curryWith({ b: "2" }).curryWith({ a: "1" }).withLabels(), child);
  assert.notEqual(vec.withLabels("2", "1"), child);
});

test("each child has its own series, from zero, with the constant labels", async () => {
  const { vec, successes } = vector({ constLabels: { c: "3" } });
  assert.deepEqual(await successes(), []);
  vec.withLabels("1", "x");
  await vec.withLabels("1", "y").run(ok);
  assert.deepEqual(await successes(), ['a="1",b="x",c="3" 0', 'a="1",b="y",c="3" 1']);
});

test("label values are any text, and no two sets collide", async () => {
  const { vec, successes } = vector();
  const pairs = [["x,y", "z"], ["x", "y,z"], ["", "x"], ["x", ""], ["__proto__", "é☃"], [
    '"\\',
    "\n",
  ]];
  const children = new Set(pairs.map((pair) => vec.withLabels(...pair)));
  assert.equal(children.size, pairs.length);
  assert.deepEqual((await successes()).slice(-2), [
    'a="__proto__",b="é☃" 0',
    'a="\\"\\\\",b="\\n" 0',
  ]);
});

test("wrong labels are refused, and make no series", async () => {
  const { vec, successes } = vector();
  const cases = [
    [() => vec.with({ a: "1" }), /"b" must be a string, got undefined/],
    [() => vec.with({ a: "1", b: 200 }), /"b" must be a string, got 200/],
    [() => vec.with({ a: "1", b: "2", c: "3" }), /"c" is unknown/],
    [() => vec.with("1"), /"labels" must be an object/],
    [() => vec.withLabels("1"), /one for each of \["a", "b"\]/],
    [() => vec.withLabels("1", "2", "3"), /one for each/],
    [() => vec.withLabels("1", null), /"b" must be a string/],
    [() => vec.curryWith({ c: "3" }), /"c" is unknown/],
    [() => vec.curryWith({ a: 1 }), /"a" must be a string/],
    [() => vec.curryWith({ a: "1" }).with({ a: "1", b: "2" }), /"a" is already fixed/],
    [() => vec.remove({ a: "1" }), /"b" must be a string/],
  ];
  for (const [call, message] of cases) assert.throws(call, { name: "TypeError", message });
  assert.deepEqual(await successes(), []);
});

test("bad options are refused when the vector is made", () => {
  const cases = [
    [{ labelNames: undefined }, /"labelNames"/],
    [{ labelNames: [] }, /"labelNames"/],
    [{ labelNames: ["a", "a"] }, /"labelNames"/],
    [{ labelNames: ["le"] }, /"labelNames"/],
    [{ labelNames: ["a-b"] }, /"labelNames"/],
    [{ constLabels: { a: "1" } }, /"labelNames"/],
    [{ maxSeries: 0 }, /"maxSeries"/],
    [{ timeout: "1" }, /"timeout"/],
    [{ rateLimiter: { limit: 1 } }, /"interval"/],
  ];
  for (const [options, message] of cases) assert.throws(() => vector(options), message);
});

test("a child starts with the vector's config, and useConfig changes only that child", async () => {
  const { vec } = vector({ maxRetries: 1 });
  vec.withLabels("1", "1").useConfig({});
  assert.equal((await vec.withLabels("1", "1").tryRun(failTimes(1))).ok, false);
  assert.equal((await vec.withLabels("1", "2").tryRun(failTimes(1))).ok, true);
});

test("each child has its own limits and its own breaker", async () => {
  const { vec } = vector({ maxConcurrency: 1, circuitBreaker: { failureThreshold: 1 } });
  vec.withLabels("full", "").run(hang);
  await vec.withLabels("open", "").tryRun(failWith(new Error("down")));
  assert.equal(await vec.withLabels("well", "").run(ok), "ok");
  assert.equal(vec.withLabels("open", "").snapshot().circuitState, 2);
});

test("a metric that one child configures is exported for that child", async () => {
  const { vec, registry } = vector({ metrics: ["circuitState"] });
  vec.withLabels("1", "1");
  vec.withLabels("1", "2").useConfig({ circuitBreaker: {} });
  assert.deepEqual(await scrape(registry), { 'sentinel_circuit_state{a="1",b="2"}': 0 });
});

test("hooks are told the child's labels", async () => {
  const { hooks, of } = recorder();
  await vector({ hooks, constLabels: { c: "3" } }).vec.withLabels("1", "2").run(ok);
  assert.deepEqual(of("onSettled")[0].labels, { a: "1", b: "2", c: "3" });
});

test("remove drops one series, and says whether it was there", async () => {
  const { vec, successes } = vector();
  const old = vec.withLabels("1", "x");
  vec.withLabels("1", "y");
  assert.equal(vec.curryWith({ a: "1" }).remove({ b: "x" }), true);
  assert.equal(vec.remove({ a: "1", b: "x" }), false);
  assert.deepEqual(await successes(), ['a="1",b="y" 0']);
  assert.notEqual(vec.withLabels("1", "x"), old);
});

test("after reset old children still run, unexported", async () => {
  const { vec, successes } = vector();
  const old = vec.withLabels("1", "2");
  const task = deferred();
  const run = old.run(() => task.promise);
  vec.reset();
  assert.deepEqual(await successes(), []);
  vec.withLabels("1", "2");
  task.resolve();
  await Promise.all([run, old.run(ok)]);
  assertBooks(old, { successes: 2 });
  assert.deepEqual(await successes(), ['a="1",b="2" 0']);
});

test("past maxSeries new labels share one child, with one warning", async () => {
  const { vec, successes } = vector({ maxSeries: 2 });
  const warnings = await captureConsole(["warn"], async () => {
    for (const value of "123451") await vec.withLabels(value, "x").run(ok);
  });
  assert.equal(warnings.length, 1);
  assert.match(warnings[0][1], /maxSeries \(2\)/);
  const overflow = 'a="__overflow__",b="__overflow__" 3';
  assert.deepEqual(await successes(), ['a="1",b="x" 2', 'a="2",b="x" 1', overflow]);
  vec.remove({ a: "1", b: "x" });
  vec.withLabels("6", "x");
  assert.deepEqual(await successes(), ['a="2",b="x" 1', overflow, 'a="6",b="x" 0']);
});

test("maxSeries is 10,000 by default", async () => {
  const { vec } = vector();
  const children = new Set();
  await captureConsole(["warn"], () => {
    for (let i = 0; i < 10_010; i++) children.add(vec.withLabels("x", String(i)));
  });
  assert.equal(children.size, 10_001);
});

test("vectors share a registry by constLabels, and clash otherwise", async () => {
  const { vec, registry, successes } = vector({ constLabels: { c: "1" } });
  const other = (c) =>
    new VecObserver({ labelNames: ["b", "a"], constLabels: { c }, metrics: ["successes"] });
  assert.throws(() => other("1").register(registry), /the same labels/);
  assert.throws(() => vec.withLabels("x", "y").register(registry), /already registered/);
  const second = other("2");
  second.register(registry);
  second.withLabels("y", "x");
  assert.equal((await successes()).length, 2);
  vec.unregister(registry);
  assert.deepEqual(await successes(), ['a="x",b="y",c="2" 0']);
});

test(
  "shutdown reaches present, removed and future children",
  onFakeClock(async (clock) => {
    const { vec } = vector();
    const removed = watch(vec.withLabels("1", "1").run(hang));
    vec.reset();
    const present = watch(vec.withLabels("1", "2").run(() => delay(5, "ok")));
    assert.equal((await finish(clock, vec.shutdown({ timeout: 10 }))).value, false);
    assert.deepEqual([removed.error.name, present.value], ["TimeoutError", "ok"]);
    await assert.rejects(vec.withLabels("1", "3").run(ok), ControlBreakerError);
  }),
);

test("shutdown waits for the run of a removed child that nobody holds", async () => {
  const { vec } = vector();
  const task = deferred();
  const run = watch(vec.withLabels("1", "1").run(() => task.promise));
  vec.reset();
  await collectGarbage();
  const shutdown = watch(vec[Symbol.asyncDispose]());
  await delay(0);
  assert.equal(shutdown.status, "pending");
  task.resolve("ok");
  await delay(0);
  assert.deepEqual([run.value, shutdown.status], ["ok", "fulfilled"]);
});

test("removed children are let go", async () => {
  const { vec } = vector();
  const refs = Array.from({ length: 100 }, (_, i) => new WeakRef(vec.withLabels("x", String(i))));
  vec.reset();
  await collectGarbage();
  // A conservative collector may keep a few.
  assert.ok(refs.filter((ref) => ref.deref()).length < 10);
  assert.equal(await vec.shutdown(), true);
});

test("children() lists those there are, with the labels that a view takes for them", () => {
  const vector = new VecObserver({ labelNames: ["host", "op"], constLabels: { zone: "eu" } });
  assert.deepEqual(vector.children(), []);
  const made = [["a", "get"], ["b", "get"], ["a", "put"]].map((ids) => vector.withLabels(...ids));
  const listOf = (view) =>
    view.children().map(({ labels, observer }) => [labels, made.indexOf(observer)]);

  const view = vector.curryWith({ host: "a" });
  assert.deepEqual(listOf(view), [[{ op: "get" }, 0], [{ op: "put" }, 2]]);
  for (const { labels } of view.children()) view.remove(labels);
  assert.deepEqual(listOf(vector), [[{ host: "b", op: "get" }, 1]]);
});

test("a wrong label's error says what was being done, and which labels to give", () => {
  const view = vector().vec.curryWith({ a: "1" });
  for (
    const [method, action] of [["with", "get observer"], ["remove", "remove observer"], [
      "curryWith",
      "curry VecObserver",
    ]]
  ) {
    assert.throws(() => view[method]({ c: "3" }), {
      message: `Cannot ${action}: the label "c" is unknown; the labels to give are ["b"]`,
    });
    assert.throws(() => view[method]({ b: 2 }), {
      message: `Cannot ${action}: "b" must be a string, got 2`,
    });
  }
});
