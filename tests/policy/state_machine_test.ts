import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Fallback, StateMachine, Timeout } from "../../policy/mod.ts";
import { immediate, Retry } from "../../retry/mod.ts";
import { delay, failWith, hang, onFakeClock, watch } from "../_helpers.ts";

const down = new Error("down");

/** A machine whose events are tasks, and whose data is the list of their results. */
const recorder = (policy) =>
  new StateMachine({
    state: "empty",
    data: [],
    policy,
    transition: async ({ data, event }, context) => ({
      state: "filled",
      data: [...data, await event(context)],
    }),
  });

test(
  "events are handled one at a time, in order",
  onFakeClock(async (clock) => {
    const machine = recorder();
    const runs = [30, 10, 20].map((ms) => watch(machine.handle(() => delay(ms, ms))));
    await clock.tickAsync(29);
    assert.deepEqual([machine.state, machine.data], ["empty", []]);
    await clock.tickAsync(31);
    assert.deepEqual(runs[1].value, { state: "filled", data: [30, 10] });
    assert.deepEqual([machine.state, machine.data], ["filled", [30, 10, 20]]);
  }),
);

test("a failed transition changes nothing, and the next event is handled", async () => {
  const machine = recorder();
  const [failed, next] = [machine.handle(failWith(down)), machine.handle(() => "next")];
  await assert.rejects(failed, down);
  assert.deepEqual((await next).data, ["next"]);
});

test("a retried transition starts from the same state, and is committed once", async () => {
  const machine = recorder(new Retry({ retryStrategy: immediate() }));
  await machine.handle(({ retryCount }) => retryCount < 2 ? Promise.reject(down) : retryCount);
  assert.deepEqual(machine.data, [2]);
});

test(
  "a transition that ends after its timeout is not committed",
  onFakeClock(async (clock) => {
    const machine = recorder(new Timeout(10));
    const late = watch(machine.handle(() => delay(50, "late")));
    machine.handle(() => "next");
    await clock.tickAsync(100);
    assert.deepEqual([late.error.name, machine.data], ["TimeoutError", ["next"]]);
  }),
);

test(
  "a cancelled event is not committed, whether it ran or waited",
  onFakeClock(async (clock) => {
    const machine = recorder();
    const controller = new AbortController();
    const runs = [1, 2].map((n) =>
      watch(machine.handle(() => delay(10, n), { signal: controller.signal }))
    );
    machine.handle(() => 3);
    controller.abort("stop");
    await clock.tickAsync(100);
    assert.deepEqual([runs[0].error, runs[1].error, machine.data], ["stop", "stop", [3]]);
  }),
);

test("a fallback's state is committed", async () => {
  const machine = recorder(new Fallback(() => ({ state: "failed", data: [] })));
  await machine.handle(failWith(down));
  assert.equal(machine.state, "failed");
});

test("a transition may queue another event, which follows it", async () => {
  const machine = recorder();
  let followUp;
  await machine.handle(() => (followUp = machine.handle(() => 2), 1));
  assert.deepEqual((await followUp).data, [1, 2]);
});

test("a transition that returns no state is an error, and changes nothing", async () => {
  const machine = new StateMachine({ state: "on", data: 1, transition: () => "off" });
  await assert.rejects(machine.handle("event"), {
    name: "TypeError",
    message: /next state and data/,
  });
  assert.deepEqual([machine.state, machine.data], ["on", 1]);
});

test(
  "as a policy it runs a task between events, under its policy",
  onFakeClock(async (clock) => {
    const machine = recorder(new Timeout(100));
    machine.handle(() => delay(10, 1));
    const seen = watch(machine.run(() => machine.data));
    const hung = watch(machine.run(hang));
    await clock.tickAsync(110);
    assert.deepEqual([seen.value, hung.error.name], [[1], "TimeoutError"]);
  }),
);

test(
  "a run's timeout goes to the innermost Timeout across a machine",
  onFakeClock(async (clock) => {
    const runs = [
      compose(new Timeout(100), recorder(new Timeout(10))),
      compose(recorder(new Timeout(100)), new Timeout(10)),
    ].map((policy) => watch(policy.run(hang, { timeout: 500 })));
    await clock.tickAsync(500);
    assert.deepEqual(runs.map((run) => run.error.timeout), [100, 100]);
  }),
);

test("a machine needs a state and a transition", () => {
  assert.throws(() => new StateMachine({ data: 1, transition: hang }), /"state" must be given/);
  assert.throws(() => new StateMachine({ state: 0, data: 1 }), /"transition" must be a function/);
});

test("its snapshot counts the events that wait their turn", () => {
  const machine = new StateMachine({ state: "new", transition: hang });
  for (const event of [1, 2, 3]) machine.handle(event);
  assert.deepEqual(machine.snapshot(), { pending: 2 });
});
