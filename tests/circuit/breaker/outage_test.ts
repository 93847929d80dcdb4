// The standard preset's breaker, among the preset's other parts, in virtual time.

import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker, Observer, retryAfter, stream, Timeout } from "../../../mod.ts";
import { delay, failAfter, failWith, hang, onFakeClock } from "../../_helpers.ts";
import { inVirtualTime } from "../../simulation/_virtual_time.ts";

const down = new Error("down");
const ignore = () => {};

/** Makes `burst` calls `rate / burst` times a second, and gives the circuit's changes with their times. */
async function changesUnder({ rate, burst = 1, seconds, task, config, call, seed = 1 }) {
  const changes = [];
  await inVirtualTime(seed, (clock) => {
    const onStateChange = (_, to) => changes.push({ to, at: clock.now });
    const observer = new Observer({
      preset: "standard",
      circuitBreaker: { onStateChange },
      ...config,
    });
    const run = call ?? ((observer, task) => observer.run(task));
    const next = () => {
      for (let i = 0; i < burst; i++) run(observer, () => task(clock.now)).catch(ignore);
      if (clock.now < seconds * 1_000) clock.after(1_000 * burst / rate, next);
    };
    next();
  });
  return changes;
}

const healthyUntil = (end, then) => (time) => time < end ? delay(20) : then();

for (const [rate, healthy] of [[1, 20_000], [10, 5_000], [1_000, 1_000], [1, 0], [1_000, 0]]) {
  const opensAfter = async (then, scene) => {
    const task = healthyUntil(healthy, then);
    const seconds = healthy / 1_000 + scene.within;
    const [first] = await changesUnder({ rate, task, seconds, ...scene });
    assert.ok(first?.at > healthy && first.at <= seconds * 1_000, `opened at ${first?.at}`);
  };
  const when = `at ${rate} a second, after ${healthy} ms of health`;
  test(`a dead service opens it within seconds, ${when}`, () =>
    opensAfter(failAfter(2, down), { within: rate === 1 ? 4 : 1.5 }));
  test(`a hung service opens it within seconds, ${when}`, () =>
    opensAfter(hang, { within: rate === 1 ? 10 : 6, config: { timeout: 1_000 } }));
  test(`so does one whose calls a deadline further out cuts short, ${when}`, () => {
    const outer = new Timeout(1_000);
    const call = (observer, task) => outer.run((context) => observer.run(task, context));
    return opensAfter(hang, { within: rate === 1 ? 12 : 6, call });
  });
}

test("with the default timeout, a hung service opens it soon after the first call times out", async () => {
  const [first] = await changesUnder({ rate: 1, seconds: 40, task: healthyUntil(20_000, hang) });
  assert.ok(first.at <= 33_000, `opened at ${first.at}`);
});

for (const [timeout, within] of [[2_000, 11], [3_000, 13], [5_000, 16]]) {
  test(`the limiter lets enough calls hang for it to open, with a timeout of ${timeout}`, async () => {
    const task = healthyUntil(20_000, hang);
    const [first] = await changesUnder({ rate: 1, seconds: 50, task, config: { timeout } });
    assert.ok(first.at <= 20_000 + within * 1_000, `opened at ${first.at}`);
  });
}

test("a totalTimeout as long as the timeout doesn't hide a hang behind slow successes", async () => {
  const task = (time) => time < 5_000 ? delay(1_200) : hang();
  const config = { timeout: 2_000, totalTimeout: 2_000, adaptiveLimiter: false };
  const [first] = await changesUnder({ rate: 20, seconds: 10, task, config });
  assert.ok(first?.at <= 9_000, `opened at ${first?.at}`);
});

const aFifth = (fail) => () => Math.random() < 0.2 ? fail() : delay(200);
const FLAKY = {
  "at one call a second": { rate: 1, seconds: 5_000, task: aFifth(failWith(down)) },
  "at a thousand": { rate: 1_000, seconds: 10, task: aFifth(failWith(down)) },
  "among slow calls, from a cold start": {
    ...{ rate: 300, seconds: 12, config: { adaptiveLimiter: false } },
    task: () => Math.random() < 0.2 ? failAfter(3_500, down)() : delay(5_000),
  },
  "before their first item, beside streams that go on": {
    ...{ rate: 20, seconds: 60, task: aFifth(failWith(down)) },
    config: { adaptiveLimiter: false },
    async call(observer, task) {
      const items = stream(observer, async function* () {
        yield await task();
        yield await delay(10_000);
      });
      for await (const _ of items);
    },
  },
  "in bursts whose failures all come first": {
    ...{ rate: 300, burst: 300, seconds: 15, task: aFifth(failWith(down)) },
    config: { adaptiveLimiter: false },
  },
  "in bursts whose timeouts all come last": {
    ...{ rate: 100, burst: 300, seconds: 30, task: aFifth(hang) },
    config: { adaptiveLimiter: false, timeout: 1_000 },
  },
};
for (const [how, scene] of Object.entries(FLAKY)) {
  test(`it stays closed while a fifth of calls fail ${how}`, async () => {
    assert.deepEqual(await changesUnder(scene), []);
  });
}

test("it stays open briefly at first, never over 5 s, and closes when the service is back", async () => {
  const task = (time) => time < 40_000 ? failWith(down)() : "up";
  const changes = await changesUnder({ rate: 50, seconds: 50, task });
  const stays = changes.flatMap(({ to, at }, i) => to === "open" ? changes[i + 1].at - at : []);
  assert.ok(stays[0] <= 600 && Math.max(...stays) <= 5_000, String(stays));
  assert.deepEqual([changes.at(-1).to, changes.at(-1).at <= 45_000], ["closed", true]);
});

test("a caller with a tiny deadline doesn't open it, whether it aborts or gets a 504", async () => {
  const tiny = new Timeout(15);
  const tooLate = Object.assign(new Error("Gateway Timeout"), { status: 504 });
  for (const answer of [() => delay(50), failAfter(10, tooLate)]) {
    let calls = 0;
    const call = (observer) =>
      calls++ % 100 === 50
        ? observer.run(() => delay(50))
        : tiny.run((context) => observer.run(answer, context));
    assert.deepEqual(await changesUnder({ rate: 100, seconds: 10, call }), []);
  }
});

const withStatus = (status) => Object.assign(new Error(`Status ${status}`), { status });

test("with tripOnOverload off, busy is not broken, but a bare 503 is", async () => {
  const stateAfter = async (error, tripOnOverload) => {
    const breaker = new CircuitBreaker({ failureThreshold: 1, tripOnOverload });
    await breaker.run(failWith(error)).catch(ignore);
    return breaker.state;
  };
  const busy = [
    withStatus(429),
    new Error("Cannot load", { cause: { response: { statusCode: 429 } } }),
    retryAfter(withStatus(503), 100),
  ];
  for (const error of busy) {
    assert.deepEqual([await stateAfter(error, false), await stateAfter(error)], ["closed", "open"]);
  }
  assert.equal(await stateAfter(withStatus(503), false), "open");
});

test(
  "a failureThreshold that is given is exact",
  onFakeClock(async () => {
    const circuitBreaker = { failureThreshold: 2 };
    const observer = new Observer({ preset: "standard", maxRetries: 0, circuitBreaker });
    const states = [];
    for (const error of [down, withStatus(429), down]) {
      await observer.tryRun(failWith(error));
      states.push(observer.snapshot().circuitState);
    }
    assert.deepEqual(states, [0, 0, 2]);
  }),
);
