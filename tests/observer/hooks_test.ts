import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer, RecoveredPanic, retry, VecObserver } from "../../mod.ts";
import { delay, errorOf, failWith, hang, onFakeClock } from "../_helpers.ts";
import {
  assertBooks,
  captureConsole,
  failTimes,
  finish,
  recorder,
  untilAborted,
} from "./_books.ts";

const boom = new Error("boom");
const bug = new Error("a bug in a callback");
const broken = () => {
  throw bug;
};

test(
  "hooks tell the story of a run, each with labels, key and metadata",
  onFakeClock(async (clock) => {
    const { hooks, events } = recorder();
    const common = { labels: { team: "a" }, key: "k", metadata: { order: 17 } };
    const retryStrategy = retry.constant(100);
    const observer = new Observer({
      constLabels: common.labels,
      maxRetries: 1,
      retryStrategy,
      hooks,
    });
    clock.tick(5_000);
    const task = ({ retryCount }) => delay(10).then(() => retryCount || Promise.reject(boom));
    await finish(clock, observer.run(task, { key: "k", metadata: common.metadata }));
    const expected = [
      ["onAttempt", { attempt: 1, retryCount: 0 }],
      ["onAttemptEnd", {
        attempt: 1,
        retryCount: 0,
        outcome: "failure",
        error: boom,
        duration: 10,
      }],
      ["onRetry", { retryCount: 1, error: boom, wait: 100 }],
      ["onAttempt", { attempt: 2, retryCount: 1 }],
      ["onAttemptEnd", {
        attempt: 2,
        retryCount: 1,
        outcome: "success",
        error: undefined,
        duration: 10,
      }],
      ["onSettled", {
        outcome: "success",
        error: undefined,
        attempts: 2,
        start: 5_000,
        duration: 120,
        queued: 0,
        waited: 100,
      }],
    ];
    assert.deepEqual(events, expected.map(([name, event]) => [name, { ...common, ...event }]));
  }),
);

test(
  "onRetry comes before the wait",
  onFakeClock(async (clock) => {
    const { hooks, of } = recorder();
    new Observer({ maxRetries: 1, retryStrategy: retry.constant(100), hooks }).run(failTimes(1));
    await clock.tickAsync(0);
    assert.deepEqual([of("onRetry").length, of("onAttempt").length], [1, 1]);
  }),
);

test("a refused run has onRejected and onSettled, and no attempt", async () => {
  const { hooks, events } = recorder();
  const error = await errorOf(new Observer({ control: () => true, hooks }).run(hang));
  const [[first, rejected], [second, settled], ...rest] = events;
  assert.deepEqual([first, rejected.rejectedBy, rejected.error], ["onRejected", "control", error]);
  assert.deepEqual([second, settled.outcome, settled.error], ["onSettled", "failure", error]);
  assert.deepEqual([settled.attempts, rest], [0, []]);
});

test("a cancelled run and its attempt end as cancelled, with the reason", async () => {
  const { hooks, of } = recorder();
  const controller = new AbortController();
  const run = new Observer({ hooks }).tryRun(hang, { signal: controller.signal });
  controller.abort("enough");
  await run;
  const ends = [...of("onAttemptEnd"), ...of("onSettled")];
  assert.deepEqual(
    ends.map((end) => `${end.outcome}: ${end.error}`),
    Array(2).fill("cancelled: enough"),
  );
});

test(
  "a hedge is an attempt of its own, and the loser is cancelled",
  onFakeClock(async (clock) => {
    const { hooks, of } = recorder();
    const observer = new Observer({ hedge: { delay: 10 }, hooks });
    await finish(clock, observer.run((context) => clock.now ? "hedge" : untilAborted(context)));
    const ends = of("onAttemptEnd").map((end) => [end.attempt, end.retryCount, end.outcome]);
    assert.deepEqual(ends, [[2, 0, "success"], [1, 0, "cancelled"]]);
    assert.equal(of("onSettled")[0].attempts, 2);
  }),
);

test("hooks see a panic as it is wrapped", async () => {
  const { hooks, of } = recorder();
  const error = await errorOf(new Observer({ hooks }).run(failWith("bug")));
  assert.ok(error instanceof RecoveredPanic);
  assert.equal(of("onAttemptEnd")[0].error, error);
});

test("without recoverPanics hooks see a panic as it was thrown", async () => {
  const { hooks, of } = recorder();
  await new Observer({ hooks, recoverPanics: false }).tryRun(failWith("bug"));
  assert.deepEqual([of("onAttemptEnd")[0].error, of("onSettled")[0].error], ["bug", "bug"]);
});

test("the books are closed by the time of onSettled", async () => {
  let seen;
  const observer = new Observer({ hooks: { onSettled: () => seen = observer.snapshot() } });
  await observer.run(() => "ok");
  assert.deepEqual([seen.successes, seen.inFlight], [1, 0]);
});

test("a list of hooks is called in order, methods with their `this`", async () => {
  const order = [];
  class Audit {
    name = "instance";
    onSettled() {
      order.push(this.name);
    }
  }
  const hooks = [{ onSettled: () => order.push("object") }, {}, new Audit()];
  await new Observer({ hooks }).run(() => "ok");
  assert.deepEqual(order, ["object", "instance"]);
});

test("a hook that throws or rejects changes nothing and is reported", async () => {
  for (const hook of [broken, failWith(bug)]) {
    const { hooks, of } = recorder();
    const bad = { onAttempt: hook, onAttemptEnd: hook, onRetry: hook, onSettled: hook };
    const observer = new Observer({ maxRetries: 1, hooks: [bad, hooks] });
    assert.equal(await observer.run(failTimes(1)), "ok");
    await delay(0);
    assert.deepEqual(of("onCallbackError"), Array(6).fill(bug));
    assert.equal(of("onSettled").length, 1);
    assertBooks(observer, { successes: 1, errors: 1, retries: 1 });
  }
});

test("a strategy that throws means no wait", async () => {
  const { hooks, of } = recorder();
  const observer = new Observer({ maxRetries: 1, retryStrategy: broken, hooks });
  assert.equal(await observer.run(failTimes(1)), "ok");
  assert.deepEqual([of("onRetry")[0].wait, of("onCallbackError")], [0, [bug]]);
});

test("a retryBreaker or a control that throws means stop", async () => {
  const { hooks, of } = recorder();
  const observer = new Observer({ maxRetries: 1, retryBreaker: broken, hooks });
  assert.equal(await errorOf(observer.run(failWith(boom))), boom);
  observer.useConfig({ control: broken, hooks });
  await assert.rejects(observer.run(hang), { phase: "newRequest" });
  assert.deepEqual(of("onCallbackError"), [bug, bug]);
  assertBooks(observer, { failures: 2, errors: 2, rejections: 1 });
});

test("an own breaker's callbacks report to the newest config's hook", async () => {
  const { hooks, of } = recorder();
  const circuitBreaker = {
    failureThreshold: 1,
    shouldTrip: broken,
    onStateChange: broken,
    openTimeout: broken,
  };
  const observer = new Observer({ circuitBreaker });
  observer.useConfig({ circuitBreaker, hooks });
  await observer.tryRun(failWith(boom));
  assert.deepEqual(of("onCallbackError"), [bug, bug, bug]);
  assert.equal(observer.snapshot().circuitState, 2);
});

test("console.error gets a callback's error when no hook takes it", async () => {
  const calls = await captureConsole(["error"], async () => {
    await new Observer({ hooks: { onAttempt: broken } }).run(() => "ok");
    await new Observer({ hooks: { onAttempt: broken, onCallbackError: broken } }).run(() => "ok");
  });
  assert.deepEqual(calls.map((call) => call.at(-1)), [bug, bug]);
});

test("an instance's hooks are checked too, and a list is copied but its objects are not", async () => {
  class Audit {
    onSettled = "soon";
  }
  assert.throws(() => new Observer({ hooks: new Audit() }), /"onSettled" must be a function/);

  const [alone, listed] = [1, 2].map(() => ({
    onSettled() {
      this.isTold = true;
    },
  }));
  const list = [listed];
  const vector = new VecObserver({ labelNames: ["host"], hooks: list });
  list.pop();
  for (const observer of [new Observer({ hooks: alone }), vector.withLabels("a")]) {
    await observer.run(() => "ok");
  }
  assert.deepEqual([alone.isTold, listed.isTold], [true, true]);
});
