import FakeTimers from "@sinonjs/fake-timers";
import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Timeout, TimeoutError } from "../../policy/mod.ts";
import { deferred, delay, failWith, hang, onFakeClock, watch } from "../_helpers.ts";
import { collectGarbage } from "../contract/_process.ts";

const cooperative = (ms) => new Timeout(ms, { cancellation: "cooperative" });

test(
  "a task that ignores its signal is abandoned at the deadline",
  onFakeClock(async (clock) => {
    let signal;
    const run = watch(new Timeout(100).run((context) => (signal = context.signal, hang())));
    await clock.tickAsync(99);
    assert.deepEqual([run.status, signal.aborted], ["pending", false]);
    await clock.tickAsync(1);
    assert.ok(run.error instanceof TimeoutError);
    assert.deepEqual([run.error.message, run.error.timeout], ["Timed out after 100 ms", 100]);
    assert.equal(signal.reason, run.error);
    assert.equal("cause" in run.error, false);
  }),
);

test(
  "a signal first read after the deadline is already aborted",
  onFakeClock(async (clock) => {
    let context;
    const run = watch(new Timeout(100).run((given) => (context = given, hang())));
    await clock.tickAsync(100);
    assert.equal(context.signal.reason, run.error);
  }),
);

test(
  "one timeout doesn't abort later or overlapping runs",
  onFakeClock(async (clock) => {
    const timeout = new Timeout(100);
    const first = watch(timeout.run(hang));
    await clock.tickAsync(50);
    const second = watch(timeout.run(({ signal }) => delay(99, signal)));
    await clock.tickAsync(1_000);
    assert.equal(first.error.name, "TimeoutError");
    assert.equal(second.value.aborted, false);
    assert.equal(await timeout.run(({ signal }) => signal.aborted), false);
  }),
);

test(
  "0 and Infinity are no limit, and hold no timer",
  onFakeClock(async (clock) => {
    const runs = [new Timeout(0), new Timeout(Infinity), cooperative(0)].map((t) =>
      watch(t.run(hang))
    );
    assert.equal(clock.countTimers(), 0);
    await clock.tickAsync(2 ** 33);
    assert.deepEqual(runs.map((run) => run.status), ["pending", "pending", "pending"]);
  }),
);

test(
  "a timeout past 2³¹ ms fires on time",
  onFakeClock(async (clock) => {
    const run = watch(new Timeout(2 ** 32).run(hang));
    await clock.tickAsync(2 ** 32 - 1);
    assert.equal(run.status, "pending");
    await clock.tickAsync(1);
    assert.equal(run.error.name, "TimeoutError");
  }),
);

test(
  "a run's own timeout replaces the policy's, but not a nested run's",
  onFakeClock(async (clock) => {
    const timeout = new Timeout(100);
    const shorter = watch(timeout.run(hang, { timeout: 10 }));
    const none = watch(timeout.run(hang, { timeout: 0 }));
    const nested = watch(timeout.run((context) => timeout.run(hang, context), { timeout: 500 }));
    await clock.tickAsync(1_000);
    assert.deepEqual([shorter.error.timeout, none.status, nested.error.timeout], [
      10,
      "pending",
      100,
    ]);
  }),
);

test(
  "a cooperative timeout waits, and a late success is a success",
  onFakeClock(async (clock) => {
    const run = watch(cooperative(100).run(({ signal }) => delay(150, signal)));
    await clock.tickAsync(149);
    assert.equal(run.status, "pending");
    await clock.tickAsync(1);
    assert.equal(run.value.reason.name, "TimeoutError");
  }),
);

test(
  "a cooperative late failure is a TimeoutError with that cause",
  onFakeClock(async (clock) => {
    const error = new Error("gave up");
    const run = watch(cooperative(100).run(() => delay(150).then(failWith(error))));
    await clock.tickAsync(150);
    assert.deepEqual([run.error.name, run.error.cause], ["TimeoutError", error]);
  }),
);

test(
  "a task that echoes its signal's reason makes no cycle of causes",
  onFakeClock(async (clock) => {
    const echoes = [(reason) => reason, (cause) => new Error("aborted", { cause })];
    const runs = echoes.map((echo) =>
      watch(
        cooperative(100).run(({ signal }) =>
          delay(150).then(() => Promise.reject(echo(signal.reason)))
        ),
      )
    );
    await clock.tickAsync(150);
    for (const { error } of runs) {
      assert.deepEqual([error.name, error.cause], ["TimeoutError", undefined]);
    }
  }),
);

test(
  "a cooperative run waits for its task after the caller's abort too",
  onFakeClock(async (clock) => {
    const controller = new AbortController();
    const task = deferred();
    const run = watch(cooperative(100).run(() => task.promise, { signal: controller.signal }));
    controller.abort("stop");
    await clock.tickAsync(1_000);
    assert.equal(run.status, "pending");
    task.reject(new Error("noticed"));
    await clock.tickAsync(0);
    assert.equal(run.error, "stop");
  }),
);

test(
  "an abandoning timeout doesn't wait for a cooperative one inside",
  onFakeClock(async (clock) => {
    const run = watch(compose(new Timeout(100), cooperative(10)).run(hang));
    await clock.tickAsync(100);
    assert.equal(run.error.timeout, 100);
  }),
);

test("a timeout fires under fake timers that fake no clock at all", async () => {
  const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout"] });
  try {
    const run = watch(new Timeout(60_000).run(hang));
    await clock.tickAsync(60_000);
    assert.equal(run.error.name, "TimeoutError");
  } finally {
    clock.uninstall();
  }
});

test("of real deadlines that begin together, each is kept or cancelled alone", async () => {
  const timeout = new Timeout(20);
  const tasks = [() => "quick", hang, () => "quick", hang];
  const results = await Promise.allSettled(tasks.map((task) => timeout.run(task)));
  assert.deepEqual(results.map((result) => result.value ?? result.reason.name), [
    "quick",
    "TimeoutError",
    "quick",
    "TimeoutError",
  ]);
});

test("a deadline still fires after a forced garbage collection", async () => {
  let aborted = false;
  const run = new Timeout(300).run(({ signal }) => {
    signal.addEventListener("abort", () => aborted = true);
    return hang();
  }, { signal: new AbortController().signal });
  await Promise.all([assert.rejects(run, TimeoutError), collectGarbage()]);
  assert.equal(aborted, true);
});

test("a caller's abort still reaches the task after a forced garbage collection", async () => {
  const controller = new AbortController();
  let reason;
  const run = compose(new Timeout(0), new Timeout(Infinity)).run(({ signal }) => {
    signal.addEventListener("abort", (event) => reason = event.target.reason);
    return hang();
  }, { signal: controller.signal });
  await collectGarbage();
  controller.abort("stop");
  assert.deepEqual([await run.catch((error) => error), reason], ["stop", "stop"]);
});

test("an unknown kind of cancellation is refused", () => {
  assert.throws(() => new Timeout(1, { cancellation: "kill" }), {
    name: "RangeError",
    message:
      /^Cannot create Timeout: "cancellation" must be one of "abandon", "cooperative", got "kill"/,
  });
});
