import assert from "node:assert/strict";
import { test } from "node:test";
import { AdaptiveLimiter, Balancer, CircuitBreaker } from "../../../circuit/mod.ts";
import { Observer, PolicyMetrics } from "../../../mod.ts";
import { compose, RejectedError, sqlErrors, stream, Timeout } from "../../../policy/mod.ts";
import { clientError, constant, Hedge, immediate, Retry, RetryBudget } from "../../../retry/mod.ts";
import { deferred, delay, errorOf, hang, onFakeClock, via, watch } from "../../_helpers.ts";
import { Registry } from "prom-client";

const DOWN = new Error("down");
const retry = (maxRetries) => new Retry({ maxRetries, retryStrategy: immediate() });
const stateOf = (balancer, name) => balancer.endpoints().find((e) => e.endpoint === name).state;

/** A task that notes its endpoint in `seen`, and does what `behaviour` has for it or succeeds. */
function calling(balancer, behaviour = {}) {
  const task = (context) => {
    const endpoint = balancer.endpointOf(context);
    task.seen.push(endpoint);
    return behaviour[endpoint] ? behaviour[endpoint](context) : endpoint;
  };
  task.seen = [];
  task.count = (name) => task.seen.filter((each) => each === name).length;
  return task;
}

const fail = () => Promise.reject(DOWN);

/** Starts `count` runs, `gap` ms apart. */
async function traffic(clock, policy, task, count, gap = 10) {
  const runs = [];
  for (let i = 0; i < count; i++) {
    runs.push(watch(policy.run(task)));
    await clock.tickAsync(gap);
  }
  return runs;
}

test("calls at once go to the endpoints with the fewest out", async () => {
  const balancer = new Balancer(["a", "b", "c"]);
  const held = deferred();
  const task = calling(balancer, {
    a: () => held.promise,
    b: () => held.promise,
    c: () => held.promise,
  });
  const runs = Array.from({ length: 9 }, () => balancer.run(task));
  assert.deepEqual(balancer.endpoints().map((each) => each.inFlight), [3, 3, 3]);
  held.resolve();
  await Promise.all(runs);
  assert.deepEqual(balancer.snapshot(), { endpoints: 3, ejected: 0, ejections: 0, inFlight: 0 });
});

test(
  "a slow endpoint gets few calls, and its share again once it is quick",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["slow", "quick"]);
    const behaviour = { slow: () => delay(500), quick: () => delay(5) };
    const task = calling(balancer, behaviour);
    await traffic(clock, balancer, task, 300);
    assert.ok(task.count("slow") <= 8, `${task.count("slow")} calls`);
    assert.equal(stateOf(balancer, "slow"), "degraded");

    behaviour.slow = behaviour.quick;
    await traffic(clock, balancer, task, 300);
    task.seen.length = 0;
    await traffic(clock, balancer, task, 100);
    assert.ok(task.count("slow") > 20);
  }),
);

test(
  "one that fails is ejected, tried now and then, and taken back",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["a", "b"]);
    const behaviour = { a: fail };
    const task = calling(balancer, behaviour);
    const runs = await traffic(clock, compose(retry(1), balancer), task, 300, 100);
    assert.ok(runs.every(({ value }) => value === "b"));
    assert.ok(task.count("a") >= 5 && task.count("a") <= 9, `${task.count("a")} calls`);
    assert.deepEqual(balancer.snapshot(), { endpoints: 2, ejected: 1, ejections: 1, inFlight: 0 });

    delete behaviour.a;
    await traffic(clock, balancer, task, 80, 100);
    assert.equal(stateOf(balancer, "a"), "healthy");
  }),
);

test(
  "with all ejected it uses all, and the first that answers is back",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["a", "b", "c"]);
    const behaviour = { a: fail, b: fail, c: fail };
    const task = calling(balancer, behaviour);
    await traffic(clock, balancer, task, 30);
    assert.equal(balancer.snapshot().ejected, 3);
    task.seen.length = 0;
    delete behaviour.c;
    assert.equal(await compose(retry(2), balancer).run(task), "c");
    assert.equal(await balancer.run(task), "c");
  }),
);

test("each retry goes to another endpoint, also across a user's policy", async () => {
  for (const wrap of [(policy) => policy, via]) {
    const balancer = new Balancer(["a", "b", "c"]);
    const policy = compose(wrap(retry(2)), wrap(balancer));
    for (let i = 0; i < 12; i++) {
      const task = calling(balancer, { a: fail, b: fail, c: fail });
      await errorOf(policy.run(task));
      assert.deepEqual(task.seen.toSorted(), ["a", "b", "c"]);
    }
  }
});

test(
  "a retry prefers the one sound endpoint to those that are ejected",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["dead", "sound"]);
    const policy = compose(retry(1), balancer);
    await traffic(clock, policy, calling(balancer, { dead: fail }), 20, 1_000);
    await traffic(clock, policy, calling(balancer, { dead: fail }), 1, 0);
    const task = calling(balancer, { dead: fail, sound: ({ retryCount }) => retryCount || fail() });
    await policy.run(task);
    assert.deepEqual(task.seen, ["sound", "sound"]);
  }),
);

test(
  "a hedge goes to another endpoint, and its loser is found slow",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["hung", "sound"]);
    const task = calling(balancer, { hung: hang });
    const runs = await traffic(clock, compose(new Hedge({ delay: 50 }), balancer), task, 50, 100);
    assert.ok(runs.every(({ value }) => value === "sound"));
    assert.ok(task.count("hung") <= 4, `${task.count("hung")} calls`);
    assert.equal(stateOf(balancer, "hung"), "degraded");
  }),
);

test(
  "backups serve only when the endpoints have failed this run or are ejected",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["a", "b"], { backups: ["standby"] });
    const policy = compose(retry(2), balancer);
    const behaviour = {};
    const task = calling(balancer, behaviour);
    await traffic(clock, policy, task, 20);
    behaviour.a = fail;
    await traffic(clock, policy, task, 20);
    assert.equal(task.count("standby"), 0);

    behaviour.b = fail;
    const runs = await traffic(clock, policy, task, 10);
    assert.ok(runs.every(({ value }) => value === "standby"));
    assert.equal(balancer.snapshot().ejected, 2);

    delete behaviour.a;
    await traffic(clock, policy, task, 70, 100);
    const later = await traffic(clock, policy, task, 10);
    assert.ok(later.every(({ value }) => value === "a"));
  }),
);

test(
  "an attempt's timeout is the endpoint's failure",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["a"]);
    await traffic(clock, compose(new Timeout(5), balancer), hang, 5);
    assert.equal(stateOf(balancer, "a"), "ejected");
  }),
);

test(
  "an abort, a caller's deadline, a refusal and a clientError are not",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["a"]);
    for (let i = 0; i < 6; i++) {
      const controller = new AbortController();
      watch(balancer.run(hang, { signal: controller.signal }));
      controller.abort();
      watch(new Timeout(1).run((context) => balancer.run(hang, context)));
      watch(balancer.run(() => Promise.reject(new RejectedError())));
      watch(balancer.run(() => Promise.reject(clientError(new Error("404")))));
      await clock.tickAsync(5);
    }
    const [{ failureRate, inFlight }] = balancer.endpoints();
    assert.deepEqual([failureRate, inFlight], [0, 0]);
  }),
);

test(
  "a breaker around it counts failures only when no sound endpoint is left",
  onFakeClock(async (clock) => {
    const busy = () => Promise.reject(Object.assign(new Error("busy"), { status: 429 }));
    for (const fault of [fail, hang, busy]) {
      const balancer = new Balancer(["a", "b", "c"]);
      const breaker = new CircuitBreaker({ failureThreshold: 1 });
      const policy = compose(breaker, new Timeout(50), balancer);
      const behaviour = { a: fault, b: fault };
      const task = calling(balancer, behaviour);
      await traffic(clock, policy, task, 60, 100);
      assert.ok(task.count("a") > 0 && task.count("b") > 0);
      assert.equal(breaker.state, "closed");
      behaviour.c = fault;
      await traffic(clock, policy, task, 5, 100);
      assert.equal(breaker.state, "open");
    }
  }),
);

test(
  "a limiter around it still hears that endpoints are busy",
  onFakeClock(async (clock) => {
    const limiter = new AdaptiveLimiter({ initialLimit: 50 });
    const policy = compose(limiter, new Balancer(["a", "b", "c", "d"], { backups: ["e", "f"] }));
    let calls = 0;
    const task = () => delay(20).then(() => calls++ % 3 === 0 || Promise.reject({ status: 429 }));
    await traffic(clock, policy, task, 400, 1);
    assert.ok(limiter.snapshot().limit < 50);
  }),
);

test(
  "the retry after a failed trial call neither waits nor spends the budget",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["dead", "sound"]);
    const task = calling(balancer, { dead: fail });
    await traffic(clock, compose(retry(1), balancer), task, 30, 1_000);
    await clock.tickAsync(10_000);
    const retryBudget = new RetryBudget();
    while (retryBudget.trySpend());
    task.seen.length = 0;
    const run = watch(
      compose(new Retry({ retryStrategy: constant(500), retryBudget }), balancer).run(task),
    );
    await clock.tickAsync(0);
    assert.deepEqual([task.seen, run.value], [["dead", "sound"], "sound"]);
  }),
);

test(
  "a stream holds its endpoint to its end, and is timed to its first item",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["a"]);
    const items = stream(balancer, async function* (context) {
      yield await delay(10, balancer.endpointOf(context));
      await delay(5_000);
      throw DOWN;
    });
    const first = watch(items.next());
    await clock.tickAsync(10);
    assert.deepEqual([first.value.value, balancer.snapshot().inFlight], ["a", 1]);
    const second = watch(items.next());
    await clock.tickAsync(5_000);
    const [{ latency, inFlight, failureRate }] = balancer.endpoints();
    assert.deepEqual([second.error, latency, inFlight, failureRate > 0], [DOWN, 10, 0, true]);
  }),
);

test("a function gives today's endpoints, and those that stay keep their state", async () => {
  const hosts = ["a.test"];
  const balancer = new Balancer(() => hosts.map((host) => new URL(`http://${host}`)));
  for (let i = 0; i < 5; i++) await errorOf(balancer.run(fail));
  hosts.push("b.test");
  assert.deepEqual(balancer.endpoints().map(({ state }) => state), ["ejected", "healthy"]);

  const held = deferred();
  const run = balancer.run((context) => held.promise.then(() => balancer.endpointOf(context).host));
  hosts.length = 0;
  await assert.rejects(balancer.run(() => {}), { name: "RejectedError", message: /no endpoint/ });
  held.resolve();
  assert.match(await run, /^[ab]\.test$/);
  assert.deepEqual(balancer.snapshot(), { endpoints: 0, ejected: 0, ejections: 1, inFlight: 0 });
});

test("endpointOf works in a nested run and for each of two balancers, and nowhere else", async () => {
  const [regions, shards] = [new Balancer(["eu"]), new Balancer([7])];
  const both = (context) => [regions.endpointOf(context), shards.endpointOf({ ...context })];
  const policy = compose(regions, shards, regions);
  assert.deepEqual(await policy.run((context) => new Timeout(0).run(both, context)), ["eu", 7]);
  assert.equal(await policy.run(() => regions.snapshot().inFlight), 1);
  await assert.rejects(regions.run(both), { name: "TypeError", message: /under this Balancer/ });
  assert.throws(() => regions.endpointOf(undefined), TypeError);
});

test("bad endpoints are refused with the cause", async () => {
  assert.throws(() => new Balancer([]), { name: "RangeError", message: /must not be empty/ });
  assert.throws(() => new Balancer("a"), {
    name: "TypeError",
    message: /"endpoints" must be a list/,
  });
  assert.throws(() => new Balancer(["a"], { backups: "b" }), /"backups" must be a list/);
  const later = new Balancer(() => Promise.resolve(["a"]));
  await assert.rejects(later.run(() => {}), /"endpoints\(\)" must be a list, got an object/);
  assert.equal(later.snapshot().endpoints, 0);
});

test("PolicyMetrics exports its counts", async () => {
  const balancer = new Balancer(["a"]);
  const registry = new Registry();
  new PolicyMetrics({ namespace: "app", policies: { balancer } }).register(registry);
  await errorOf(new Observer({ maxRetries: 4, policies: [balancer] }).run(fail));
  const text = await registry.metrics();
  for (const name of ["endpoints", "ejected", "ejections_total"]) {
    assert.ok(text.includes(`app_policy_${name}{policy="balancer"} 1\n`), name);
  }
});

test(
  "under the preset, backups take over from one that hangs past its callers' deadlines",
  onFakeClock(async (clock) => {
    const balancer = new Balancer(["primary"], { backups: ["standby"] });
    const observer = new Observer({ preset: "standard", policies: [balancer] });
    const request = {
      run: (task) => new Timeout(500).run((context) => observer.run(task, context)),
    };
    await traffic(clock, request, calling(balancer), 10, 100);
    const task = calling(balancer, { primary: hang });
    await traffic(clock, request, task, 20, 100);
    const runs = await traffic(clock, request, task, 100, 100);
    assert.ok(runs.filter(({ value }) => value === "standby").length >= 97);
  }),
);

test("a caller's mistake ejects nothing, on either side of the policy that explains it", async () => {
  const balancer = new Balancer(["a"]);
  for (const policies of [[balancer, sqlErrors()], [sqlErrors(), balancer]]) {
    const observer = new Observer({ preset: "standard", policies });
    const duplicate = Object.assign(new Error("duplicate key"), { code: "23505" });
    await errorOf(observer.run(() => Promise.reject(duplicate)));
    assert.equal(balancer.endpoints()[0].failureRate, 0);
  }
});
