import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer, VecObserver } from "../../../mod.ts";
import { delay, failWith, hang, onFakeClock } from "../../_helpers.ts";

const fail = failWith(new Error("down"));

test("changes are merged at every depth, undefined takes one out, and config gives them back", () => {
  const failureRate = { threshold: 0.5, calls: 10 };
  const observer = new Observer({
    namespace: "a",
    timeout: 5,
    maxRetries: 1,
    circuitBreaker: { failureRate },
  });
  observer.updateConfig({
    timeout: undefined,
    circuitBreaker: { failureRate: { threshold: 0.9 } },
  });
  assert.deepEqual(observer.config, {
    maxRetries: 1,
    circuitBreaker: { failureRate: { threshold: 0.9, calls: 10 } },
  });
  assert.throws(() => observer.config.circuitBreaker.period = 1, TypeError);
  observer.useConfig({ ...observer.config, preset: "standard" });
  assert.equal(observer.config.preset, "standard");
});

test(
  "an open circuit stays open, for its new openTimeout",
  onFakeClock(async (clock) => {
    const observer = new Observer({ circuitBreaker: { failureThreshold: 1, openTimeout: 1_000 } });
    await observer.tryRun(fail);
    await clock.tickAsync(500);
    observer.updateConfig({ circuitBreaker: { openTimeout: 5_000 } });
    await clock.tickAsync(4_499);
    assert.equal(observer.snapshot().circuitState, 2);
    await clock.tickAsync(1);
    assert.equal(observer.snapshot().circuitState, 1);
  }),
);

test("a closed circuit keeps its failures", async () => {
  const observer = new Observer({ circuitBreaker: { failureThreshold: 5 } });
  await observer.tryRun(fail);
  observer.updateConfig({ circuitBreaker: { failureThreshold: 2 } });
  await observer.tryRun(fail);
  assert.equal(observer.snapshot().circuitState, 2);
});

test(
  "what was spent stays spent",
  onFakeClock(async () => {
    const observer = new Observer({ rateLimiter: { limit: 2, interval: 60_000, maxWait: 0 } });
    const isLetIn = async () => (await observer.tryRun(() => {})).ok;
    assert.deepEqual([await isLetIn(), await isLetIn()], [true, true]);
    observer.updateConfig({ rateLimiter: { interval: 120_000 } });
    assert.equal(await isLetIn(), false);
  }),
);

test(
  "a learnt limit stays",
  onFakeClock(async (clock) => {
    const observer = new Observer({ preset: "standard" });
    for (let i = 0; i < 1_000; i++) {
      observer.tryRun(() => delay(50));
      await clock.tickAsync(1);
    }
    const limit = () => observer.inspect().state.adaptiveLimiter.limit;
    const learnt = limit();
    observer.updateConfig({ timeout: 500, adaptiveLimiter: { maxLimit: 5_000 } });
    assert.deepEqual([learnt > 20, limit()], [true, learnt]);
    await clock.runAllAsync();
  }),
);

test("a bad change throws and changes nothing, also in the parts that it got right", async () => {
  const config = {
    circuitBreaker: { failureThreshold: 2 },
    rateLimiter: { limit: 9, interval: 1 },
  };
  const observer = new Observer(config);
  const good = { circuitBreaker: { failureThreshold: 1 } };
  for (const bad of [{ rateLimiter: { limit: -1 } }, { timeout: "5" }, { namespace: "a" }]) {
    assert.throws(() => observer.updateConfig({ ...good, ...bad }), /^\w+Error: Cannot /);
  }
  assert.throws(() => observer.updateConfig(), TypeError);
  await observer.tryRun(fail);
  assert.deepEqual([observer.config, observer.snapshot().circuitState], [config, 0]);
});

test("a vector changes all its children, present and future, or none", async () => {
  const circuitBreaker = { failureThreshold: 1 };
  const vector = new VecObserver({
    preset: "standard",
    labelNames: ["a"],
    maxRetries: 0,
    circuitBreaker,
  });
  const [open, strict] = [vector.withLabels("open"), vector.withLabels("strict")];
  await open.tryRun(fail);
  strict.updateConfig({ totalTimeout: 100 });
  assert.throws(() => vector.updateConfig({ timeout: 200 }), /"totalTimeout"/);
  assert.deepEqual([vector.config.timeout, open.config.timeout], [undefined, undefined]);

  vector.updateConfig({ timeout: 50, circuitBreaker: { openTimeout: 60_000 } });
  const all = [vector, open, strict, vector.withLabels("new")];
  assert.deepEqual(all.map(({ config }) => config.timeout), [50, 50, 50, 50]);
  assert.deepEqual([open.snapshot().circuitState, strict.config.totalTimeout], [2, 100]);
});

test("a subclass keeps a config of its own", () => {
  class Client extends Observer {
    constructor() {
      super({ timeout: 5 });
      this.config = "mine";
    }
  }
  const client = new Client();
  client.updateConfig({ maxRetries: 1 });
  assert.deepEqual([client.config, client.inspect().config], ["mine", {
    timeout: 5,
    maxRetries: 1,
  }]);
});

test(
  "calls under way still count for the circuit after its options change",
  onFakeClock(async (clock) => {
    for (const config of [{ circuitBreaker: { failureThreshold: 3 } }, { preset: "standard" }]) {
      const observer = new Observer({
        ...config,
        timeout: 100,
        maxRetries: 0,
        adaptiveLimiter: false,
      });
      for (let i = 0; i < 20; i++) observer.tryRun(hang);
      observer.updateConfig({ circuitBreaker: { onStateChange() {} } });
      await clock.tickAsync(100);
      assert.equal(observer.snapshot().circuitState, 2);
    }
  }),
);
