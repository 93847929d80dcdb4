import assert from "node:assert/strict";
import { test } from "node:test";
import { Registry } from "prom-client";
import { CircuitBreaker, Semaphore } from "../../circuit/mod.ts";
import { Observer, PolicyMetrics } from "../../mod.ts";
import { compose, Fallback, PerKey, stream, Timeout } from "../../policy/mod.ts";
import { deferred, errorOf, failWith, hang, onFakeClock, via, watch } from "../_helpers.ts";
import { liveHeap } from "../contract/_process.ts";

/** A PerKey of semaphores that notes in `made` the keys that it makes one for. */
function semaphores(options) {
  const made = [];
  return Object.assign(new PerKey((key) => (made.push(key), new Semaphore(1)), options), { made });
}

const use = (policy, key) => policy.run(() => key, { key });

test("each key has one policy, made when first needed, and runs without a key share one", async () => {
  const perKey = semaphores();
  for (const key of ["a", "b", "a", undefined, undefined]) await use(perKey, key);
  assert.equal(await perKey.run(() => perKey.get("a").available, { key: "a" }), 0);
  assert.equal(perKey.get("c").available, 1);
  assert.deepEqual(perKey.made, ["a", "b", "", "c"]);
});

test("when full it forgets the least recently used key that has no run", async () => {
  const perKey = semaphores({ maxKeys: 3 });
  const held = deferred();
  const busy = perKey.run(() => held.promise, { key: "busy" });
  for (const key of ["a", "b", "a", "c", "a", "b"]) await use(perKey, key);
  assert.deepEqual(perKey.made, ["busy", "a", "b", "c", "b"]);
  assert.equal(perKey.get("busy").available, 0);
  assert.deepEqual(perKey.snapshot(), { keys: 3, activeKeys: 1, keyEvictions: 2, rejections: 0 });
  held.resolve();
  await busy;
});

test("with every key in use it refuses a new one, and makes no policy for it", async () => {
  const perKey = semaphores({ maxKeys: 1 });
  const controller = new AbortController();
  const busy = errorOf(perKey.run(hang, { key: "a", signal: controller.signal }));
  const refusal = { name: "QueueFullError", code: "TOO_MANY_KEYS", message: /maxKeys 1/ };
  await assert.rejects(use(perKey, "b"), refusal);
  assert.throws(() => perKey.get("b"), refusal);
  assert.deepEqual([perKey.made, perKey.snapshot().rejections], [["a"], 1]);
  controller.abort();
  await busy;
  assert.equal(await use(perKey, "b"), "b");
});

test("a key is in use while its run waits, and while its stream is open", async () => {
  const perKey = semaphores({ maxKeys: 1 });
  const items = stream(perKey, async function* () {
    yield* [1, 2];
  }, { key: "a" });
  await items.next();
  await errorOf(use(perKey, "b"));
  const held = deferred();
  const waiter = perKey.run(() => held.promise, { key: "a" });
  await items.return();
  await errorOf(use(perKey, "b"));
  held.resolve();
  await waiter;
  assert.equal(await use(perKey, "b"), "b");
});

test("delete starts a key afresh, and its old runs leave the new policy alone", async () => {
  const perKey = semaphores();
  const [old, fresh] = [deferred(), deferred()];
  const first = perKey.run(() => old.promise, { key: "a" });
  assert.deepEqual([perKey.delete("a"), perKey.delete("a")], [true, false]);
  const second = perKey.run(() => fresh.promise, { key: "a" });
  old.resolve();
  await first;
  assert.deepEqual(perKey.snapshot(), { keys: 1, activeKeys: 1, keyEvictions: 0, rejections: 0 });
  fresh.resolve();
  await second;
  perKey.delete("a");
  assert.deepEqual([perKey.snapshot().keys, perKey.snapshot().activeKeys], [0, 0]);
});

test("as an Observer's breaker and semaphore, it holds back only the key at fault", async () => {
  for (const wrap of [(policy) => policy, via]) {
    const refusedBy = [];
    const observer = new Observer({
      circuitBreaker: new PerKey(() => wrap(new CircuitBreaker({ failureThreshold: 1 }))),
      semaphore: new PerKey(() => wrap(new Semaphore(1, { maxQueue: 0 }))),
      hooks: { onRejected: ({ key, rejectedBy }) => refusedBy.push([key, rejectedBy]) },
    });
    await errorOf(observer.run(failWith(new Error("down")), { key: "broken" }));
    await errorOf(use(observer, "broken"));
    await observer.run(async () => {
      await errorOf(use(observer, "busy"));
      assert.equal(await use(observer, "sound"), "sound");
    }, { key: "busy" });
    assert.deepEqual(refusedBy, [["broken", "circuit"], ["busy", "queue"]]);
  }
});

test("a key's policy keeps its state in every chain, and may answer for the task", async () => {
  const perKey = new PerKey((key) => new Fallback(() => key));
  const down = failWith(new Error("down"));
  assert.equal(await perKey.run(down, { key: "a" }), "a");
  assert.equal(await compose(perKey, new Timeout(0)).run(down, { key: "a" }), "a");
  assert.equal(perKey.get("a").snapshot().fallbacks, 2);
});

test(
  "a run's timeout replaces that of its key's policy, and not one around it",
  onFakeClock(async (clock) => {
    const policy = compose(new Timeout(100), new PerKey(() => new Timeout(10)));
    const [short, long] = [50, 500].map((timeout) => watch(policy.run(hang, { timeout })));
    await clock.tickAsync(101);
    assert.deepEqual([short.error?.timeout, long.error?.timeout], [50, 100]);
  }),
);

test("a factory that fails costs only that run, and no other key its policy", async () => {
  const bug = new Error("no such tier");
  const perKey = new PerKey((key) => {
    if (key === "throws") throw bug;
    return key === "nothing" ? undefined : new Semaphore(1);
  }, { maxKeys: 1 });
  const kept = perKey.get("a");
  assert.equal(await errorOf(use(perKey, "throws")), bug);
  await assert.rejects(use(perKey, "nothing"), /"create\(key\)" must be a Policy/);
  assert.equal(perKey.get("a"), kept);
  assert.throws(() => new PerKey(new Semaphore(1)), /"create" must be a function/);
});

test("PolicyMetrics exports its counts, and no series for a key", async () => {
  const tenants = semaphores({ maxKeys: 2 });
  const registry = new Registry();
  new PolicyMetrics({ namespace: "app", policies: { tenants } }).register(registry);
  for (const key of ["a", "b", "c"]) await use(tenants, key);
  assert.deepEqual((await registry.metrics()).match(/^app.*/gm).sort(), [
    'app_policy_active_keys{policy="tenants"} 0',
    'app_policy_key_evictions_total{policy="tenants"} 1',
    'app_policy_keys{policy="tenants"} 2',
    'app_policy_rejections_total{policy="tenants"} 0',
  ]);
});

test("300,000 keys leave the heap flat", { timeout: 120_000 }, async () => {
  const perKey = new PerKey(() => new Semaphore(1), { maxKeys: 1_000 });
  const pass = async (from, to) => {
    for (let i = from; i < to; i++) await use(perKey, `key ${i}`);
    return await liveHeap();
  };
  const before = await pass(0, 50_000);
  const growth = await pass(50_000, 300_000) - before;
  assert.ok(growth < 2_000_000, `the heap grew by ${growth} bytes`);
  assert.equal(perKey.snapshot().keys, 1_000);
});

test(
  "each key can have a whole Observer with the preset",
  onFakeClock(async (clock) => {
    const hosts = new PerKey(() => new Observer({ preset: "standard", timeout: 100 }));
    const runs = [];
    for (let i = 0; i < 100; i++) {
      runs.push(watch(hosts.run(hang, { key: "hung" })));
      await clock.tickAsync(50);
    }
    assert.ok(runs.some(({ error }) => error?.name === "CircuitOpenError"));
    assert.equal(await use(hosts, "sound"), "sound");
  }),
);
