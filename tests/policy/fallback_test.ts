import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Fallback, Timeout } from "../../policy/mod.ts";
import { delay, failWith, hang, onFakeClock, watch } from "../_helpers.ts";
import { captureReports } from "./_reports.ts";

const down = new Error("down");

test("a failure becomes the handler's value, and a success is left alone", async () => {
  const fallback = new Fallback((error, { key, lastError }) =>
    Promise.resolve([error, key, lastError])
  );
  assert.deepEqual(await fallback.run(failWith(down), { key: "k" }), [down, "k", down]);
  assert.equal(await fallback.run(() => undefined), undefined);
});

test("a handler that throws maps the error, and runs once", async () => {
  let calls = 0;
  const fallback = new Fallback((cause) => {
    calls++;
    throw new Error("mapped", { cause });
  });
  await assert.rejects(fallback.run(failWith(down)), { message: "mapped", cause: down });
  assert.equal(calls, 1);
});

test("`when` picks the errors to fall back on", async () => {
  const fallback = new Fallback(() => "spare", { when: (error) => error === down });
  assert.equal(await fallback.run(failWith(down)), "spare");
  await assert.rejects(fallback.run(failWith(new Error("other"))), { message: "other" });
});

test("a `when` that throws is reported, and the run keeps its own error", async () => {
  const fallback = new Fallback(() => "spare", { when: (error) => error.response.status });
  const reports = await captureReports(() => assert.rejects(fallback.run(failWith(down)), down));
  assert.deepEqual(reports.map((error) => error.name), ["TypeError"]);
});

test("a cancellation passes the handler by", async () => {
  let calls = 0;
  const controller = new AbortController();
  const run = new Fallback(() => calls++).run(hang, { signal: controller.signal });
  controller.abort(down);
  await assert.rejects(run, down);
  assert.equal(calls, 0);
});

test(
  "an abort ends a handler that hangs",
  onFakeClock(async (clock) => {
    let signal;
    const controller = new AbortController();
    const fallback = new Fallback((_, context) => (signal = context.signal, hang()));
    const run = watch(fallback.run(failWith(down), { signal: controller.signal }));
    await clock.tickAsync(0);
    controller.abort("stop");
    await clock.tickAsync(0);
    assert.deepEqual([run.error, signal.reason], ["stop", "stop"]);
  }),
);

test(
  "a timeout and then a late failure fall back once, with a live signal",
  onFakeClock(async (clock) => {
    const seen = [];
    const fallback = new Fallback((error, { signal }) => seen.push([error.name, signal.aborted]));
    const run = watch(compose(fallback, new Timeout(10)).run(() => delay(50).then(failWith(down))));
    await clock.tickAsync(100);
    assert.deepEqual([run.value, seen], [1, [["TimeoutError", false]]]);
  }),
);

test(
  "a timeout outside is a cancellation to a fallback",
  onFakeClock(async (clock) => {
    const run = watch(compose(new Timeout(10), new Fallback(() => "spare")).run(hang));
    await clock.tickAsync(10);
    assert.equal(run.error.name, "TimeoutError");
  }),
);

test("a value in place of a handler is refused", () => {
  assert.throws(() => new Fallback([]), {
    name: "TypeError",
    message: /"handler" must be a function/,
  });
});
