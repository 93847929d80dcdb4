import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer } from "../../../observer/mod.ts";
import { compose, Fallback, RejectedError, Timeout, TimeoutError } from "../../../policy/mod.ts";
import { contextOf, protect } from "../../../server/mod.ts";
import { errorOf, failWith, hang, onFakeClock } from "../../_helpers.ts";
import { logOf, ok, outcomes, refusing, request, settled } from "../_direct.ts";

test("a policy's own error is thrown on", async () => {
  const bug = new TypeError("A bug");
  assert.equal(await errorOf(protect(ok, { policy: refusing(bug) })(request())), bug);
});

test("a handler's own refusal or timeout is its failure, and no 503 or 504", async () => {
  for (const error of [new RejectedError(), new TimeoutError()]) {
    assert.equal(await errorOf(protect(failWith(error))(request())), error);
  }
});

test("a fallback that is no Response leaves the handler's error, or else is one itself", async () => {
  const [bug, fallback] = [new TypeError("A bug"), new Fallback(() => 7)];
  assert.equal(await errorOf(protect(failWith(bug), { policy: fallback })(request())), bug);
  const policy = compose(fallback, refusing(new RejectedError()));
  assert.match(
    String(await errorOf(protect(ok, { policy })(request()))),
    /^TypeError: Cannot serve request: a policy that answers .* must return a Response, got 7$/,
  );
});

test("onRefusal gets the error and the server's arguments, and only what it throws is logged", async () => {
  const [error, bug, asked, calls] = [new RejectedError(), new TypeError("A bug"), request(), []];
  const refuse = (onRefusal) => protect(ok, { policy: refusing(error), onRefusal })(asked, "info");
  const log = await logOf(async () => {
    for (const onRefusal of [undefined, (...args) => calls.push(args), failWith(bug)]) {
      assert.equal((await refuse(onRefusal)).status, 503);
    }
  });
  assert.deepEqual(calls, [[error, asked, "info"]]);
  assert.deepEqual(log.map(([, error]) => error), [bug]);
});

test("any result of skip that is no promise counts by its truth", async () => {
  for (const [result, expected] of [["yes", {}], [null, { successes: 1 }], [0, { successes: 1 }]]) {
    const policy = new Observer();
    await protect(ok, { policy, skip: () => result })(request());
    await settled();
    assert.deepEqual(outcomes(policy), expected);
  }
});

test("a client that has left already is counted as a cancellation", async () => {
  const policy = new Observer();
  await protect(assert.fail, { policy })(request({ signal: AbortSignal.abort() }));
  assert.deepEqual(outcomes(policy), { cancellations: 1 });
});

test(
  "an outer guard's timeout is a cancellation to an inner one",
  onFakeClock(async (clock) => {
    const policy = new Observer();
    const responding = protect(protect(hang, { policy }), { policy: new Timeout(100) })(request());
    await clock.tickAsync(100);
    assert.equal((await responding).status, 504);
    assert.deepEqual(outcomes(policy), { cancellations: 1 });
  }),
);

test(
  "a Request that timed out under one guard may be served by another",
  onFakeClock(async (clock) => {
    const same = request();
    protect(hang, { policy: new Timeout(100) })(same);
    await clock.tickAsync(100);
    assert.equal((await protect(ok)(same)).status, 200);
  }),
);

test(
  "two runs of one Request under one guard have a timeout each",
  onFakeClock(async (clock) => {
    const [same, handler] = [request(), protect(hang, { policy: new Timeout(100) })];
    const first = handler(same);
    await clock.tickAsync(50);
    const second = handler(same);
    await clock.tickAsync(100);
    assert.deepEqual([(await first).status, (await second).status], [504, 504]);
  }),
);

test(
  "an inner guard that has finished doesn't hear of the outer one's timeout",
  onFakeClock(async (clock) => {
    let signal;
    const inner = protect((request) => (signal = contextOf(request).signal, ok()));
    protect((request) => inner(request).then(hang), { policy: new Timeout(100) })(request());
    await settled();
    await clock.tickAsync(100);
    assert.equal(signal.aborted, false);
  }),
);
