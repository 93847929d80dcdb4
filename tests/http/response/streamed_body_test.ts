import assert from "node:assert/strict";
import { test } from "node:test";
import { delay, errorOf, failWith, onFakeClock, watch } from "../../_helpers.ts";
import { bytes, fed, finishing, mocked } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

/** A streamed call. `run` is the outcome that its policy sees. */
async function streaming(init, finish = (outcome) => outcome) {
  const body = fed();
  let run;
  const policy = finishing((outcome) => (run = watch(outcome), finish(outcome)));
  const response = await mocked([body.answer], { policy, until: "streamed" }).send(NOWHERE, init);
  return { body, run, reader: response.body.getReader() };
}

test(
  "a body that is left is given up on in time, with an error that says so",
  onFakeClock(async (clock) => {
    const cases = [
      [0, 0, 30_000],
      [Infinity, 0, 30_000],
      [100, 0, 100],
      [0, 1, 300_000],
      [100, 1, 300_000],
      [400_000, 1, 400_000],
    ];
    for (const [idleTimeout, reads, limit] of cases) {
      const { body, reader } = await streaming({ idleTimeout });
      await clock.tickAsync(reads * 50);
      if (reads > 0) body.send("x"), await reader.read();
      await clock.tickAsync(limit - 1);
      assert.equal(body.isCancelled, false);
      await clock.tickAsync(1);
      assert.deepEqual([body.isCancelled, clock.countTimers()], [true, 0]);
      await assert.rejects(reader.read(), {
        name: "TimeoutError",
        message: `Timed out: nobody read the body for ${limit} ms`,
        timeout: limit,
      });
    }
  }),
);

test(
  "a read after a long pause has only idleTimeout",
  onFakeClock(async (clock) => {
    const { body, reader, run } = await streaming({ idleTimeout: 100 });
    body.send("x");
    await reader.read();
    await clock.tickAsync(1_000);
    const reading = watch(reader.read());
    await clock.tickAsync(99);
    assert.equal(reading.status, "pending");
    await clock.tickAsync(1);
    assert.equal(reading.error.message, "Timed out: the body sent nothing for 100 ms");
    assert.deepEqual([run.error, body.reason, clock.countTimers()], [
      reading.error,
      reading.error,
      0,
    ]);
  }),
);

test(
  "without idleTimeout a read may take any time, and a pause after it still counts",
  onFakeClock(async (clock) => {
    const { body, reader } = await streaming();
    const reading = watch(reader.read());
    await clock.tickAsync(3_600_000);
    assert.deepEqual([reading.status, clock.countTimers()], ["pending", 0]);
    body.send("x");
    await clock.tickAsync(300_000);
    assert.deepEqual([reading.value.value, body.isCancelled], [bytes("x"), true]);
  }),
);

test(
  "chunks that come in time set no timers",
  onFakeClock(async (clock) => {
    const { body, reader } = await streaming({ idleTimeout: 100 });
    const nextTimer = () => Number(setTimeout(() => {}));
    const before = nextTimer();
    for (const pause of [0, 0, 10, 10]) {
      body.send("x");
      await reader.read();
      await clock.tickAsync(pause);
    }
    assert.equal(nextTimer(), before + 1);
  }),
);

test(
  "the reader hears of an end, a break or its own cancel only after the run",
  onFakeClock(async (clock) => {
    const cases = [
      [({ body, reader }) => (body.end(), reader.read()), "fulfilled"],
      [({ reader }) => reader.cancel(), "fulfilled"],
      [({ reader }) => (reader.read(), delay(1).then(() => reader.cancel())), "fulfilled"],
      [({ body, reader }) => (body.fail(new Error("cut")), reader.read()), "rejected"],
    ];
    for (const [act, status] of cases) {
      const call = await streaming({}, (outcome) => outcome.finally(() => delay(10)));
      const seen = watch(act(call));
      await clock.tickAsync(9);
      assert.deepEqual([call.run.status, seen.status], [status, "pending"]);
      await clock.tickAsync(2);
      assert.deepEqual([seen.status, clock.countTimers()], [status, 0]);
    }
  }),
);

test("a broken body's error is the network's, and shows no secret", async () => {
  const { body, reader } = await streaming();
  body.fail(new TypeError("bad gzip from http://a.invalid/?key=1"));
  await assert.rejects(reader.read(), /reading a body.*: bad gzip from http:\/\/a\.invalid\/$/);
});

test(
  "a policy that fails while the body is read ends the download",
  onFakeClock(async (clock) => {
    const error = new Error("No");
    const { body, reader } = await streaming({}, () => delay(10).then(failWith(error)));
    const reading = watch(reader.read());
    await clock.tickAsync(10);
    assert.deepEqual([reading.error, body.reason, clock.countTimers()], [error, error, 0]);
  }),
);

test("the caller's abort ends the download with its reason", async () => {
  const caller = new AbortController();
  const { body, reader } = await streaming({ signal: caller.signal });
  caller.abort("stop");
  assert.deepEqual([await errorOf(reader.read()), body.reason], ["stop", "stop"]);
});
