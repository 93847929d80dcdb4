import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Timeout } from "../../../policy/mod.ts";
import { transient } from "../../../retry/mod.ts";
import { delay, errorOf, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { after, fed, finishing, mocked, refused } from "../_mocks.ts";
import { NOWHERE, quickly } from "../_server.ts";

const POST = { method: "POST", body: "pay" };

/** Holds a run's outcome back for a while, so that late answers come before it has ended. */
const lingering = finishing((outcome) => outcome.finally(() => delay(100)));

/** Runs its task a second time, whatever it is told. */
const stubborn = {
  run: (task, options) => task(options).catch(() => delay(50)).then(() => task(options)),
};

test(
  "a policy that repeats an unsafe request gets the first outcome again",
  onFakeClock(async (clock) => {
    const cases = [
      [503, {}, 1],
      [503, { retryUnprocessed: true }, 1],
      [429, {}, 1],
      [429, { retryUnprocessed: true }, 2],
      // A failure after the timeout may be the abort's own doing.
      [after(20, failWith(refused())), { retryUnprocessed: true }, 1],
    ];
    for (const [answer, options, attempts] of cases) {
      const { send, calls } = mocked([answer], { policy: stubborn, ...options });
      watch(send(NOWHERE, { ...POST, timeout: 10 }));
      await clock.runAllAsync();
      assert.equal(calls.length, attempts);
    }
  }),
);

test("a request that is sent once leaves a retry further out to decide", async () => {
  for (const [error, attempts] of [[refused(), 3], [new Error("No"), 1]]) {
    const { send, calls } = mocked([failWith(error)]);
    await errorOf(quickly().run(() => send(NOWHERE, POST)));
    assert.equal(calls.length, attempts);
  }
});

test(
  "an abort's reason is neither tagged nor redacted",
  onFakeClock(async (clock) => {
    const reason = new Error("Left http://a.invalid/?page=2");
    const caller = new AbortController();
    const { send } = mocked([after(10, failWith(reason))]);
    const seen = watch(send(NOWHERE, { signal: caller.signal }));
    await clock.tickAsync(5);
    caller.abort(reason);
    await clock.runAllAsync();
    assert.equal(seen.error.message, "Left http://a.invalid/?page=2");
    assert.equal((await errorOf(quickly().run(failWith(reason)))).attempts, 3);
  }),
);

test(
  "a failing answer that comes after its timeout is cancelled, and displaces none",
  onFakeClock(async (clock) => {
    const [late, last] = [fed(503), fed(502)];
    const policy = compose(lingering, quickly({ maxRetries: 1 }), new Timeout(10));
    const seen = watch(mocked([after(50, late.answer), last.answer], { policy }).send(NOWHERE));
    await clock.tickAsync(60);
    assert.equal(late.isCancelled, true);
    await clock.runAllAsync();
    assert.deepEqual([seen.value.status, last.isCancelled], [502, false]);
  }),
);

test(
  "a policy's own response goes with the attempt that was in time",
  onFakeClock(async (clock) => {
    const [late, last] = [fed(), fed()];
    const wrapping = finishing(async (outcome) => new Response((await outcome).body));
    const policy = compose(wrapping, lingering, quickly(), new Timeout(10));
    mocked([after(50, late.answer), last.answer], { policy }).send(NOWHERE);
    await clock.runAllAsync();
    assert.deepEqual([late.isCancelled, last.isCancelled], [true, false]);
  }),
);

test(
  "an answer that comes after the run is cancelled",
  onFakeClock(async (clock) => {
    const late = fed();
    watch(mocked([after(50, late.answer)], { policy: new Timeout(10) }).send(NOWHERE));
    await clock.runAllAsync();
    assert.equal(late.isCancelled, true);
  }),
);

test(
  "a failed attempt's response is cancelled when the next begins",
  onFakeClock(async (clock) => {
    const [first, second] = [fed(503), fed()];
    const classify = ({ status }) => {
      if (status === 200) throw transient(new Error("Not yet"));
    };
    mocked([first.answer, second.answer, hang], { classify }).send(NOWHERE);
    await clock.runAllAsync();
    assert.deepEqual([first.isCancelled, second.isCancelled], [true, true]);
  }),
);

test(
  "a prepare that outlasts the timeout sends nothing",
  onFakeClock(async (clock) => {
    const { send, calls } = mocked([200], { policy: new Timeout(10), prepare: () => delay(20) });
    watch(send(NOWHERE));
    await clock.runAllAsync();
    assert.deepEqual(calls, []);
  }),
);

test(
  "a stream that was made for an attempt is closed if that sends nothing",
  onFakeClock(async (clock) => {
    const spent = [200, { "ratelimit-remaining": "0", "ratelimit-reset": "90" }];
    const onPut = (act) => ({ method }) => method === "PUT" ? act() : undefined;
    const cases = [
      { prepare: onPut(() => delay(20)) },
      { prepare: onPut(failWith(new Error("No key"))) },
      { followRateLimit: true },
    ];
    for (const options of cases) {
      const { send, calls } = mocked([spent], { policy: new Timeout(10), ...options });
      await send(NOWHERE);
      const body = fed();
      watch(send(NOWHERE, { method: "PUT", body: () => body.stream }));
      await clock.runAllAsync();
      assert.deepEqual([calls.length, body.isCancelled], [1, true]);
    }
  }),
);

test(
  "the caller's own stream is left unread by a refusal, and closed by a timeout",
  onFakeClock(async (clock) => {
    const cases = [[failWith(new Error("No key")), false], [() => delay(20), true]];
    for (const [prepare, isCancelled] of cases) {
      const body = fed();
      const { send } = mocked([200], { policy: new Timeout(10), prepare });
      watch(send(NOWHERE, { method: "PUT", body: body.stream }));
      await clock.runAllAsync();
      assert.equal(body.isCancelled, isCancelled);
    }
  }),
);

test("buffered: a failing status is returned though its body breaks, which a read then shows", async () => {
  const [body, error] = [fed(501), new Error("cut")];
  body.fail(error);
  const response = await mocked([body.answer], { until: "buffered" }).send(NOWHERE);
  assert.equal(response.status, 501);
  assert.equal(await errorOf(response.body.getReader().read()), error);
});

test(
  "buffered: a timeout cancels the body, and classify sees no part of it",
  onFakeClock(async (clock) => {
    const body = fed();
    let isClassified = false;
    const classify = () => void (isClassified = true);
    const { send } = mocked([body.answer], {
      until: "buffered",
      policy: new Timeout(10),
      classify,
    });
    const seen = watch(send(NOWHERE));
    body.send("part");
    await clock.runAllAsync();
    assert.deepEqual([body.reason, isClassified], [seen.error, false]);
  }),
);
