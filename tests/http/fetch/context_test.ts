import assert from "node:assert/strict";
import { test } from "node:test";
import { createFetch, HttpStatusError } from "../../../http/mod.ts";
import { compose, Observer, Timeout, TimeoutError } from "../../../mod.ts";
import { errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";
import { errorFor, mocked } from "../_mocks.ts";
import { endless, NOWHERE, quickly, until, withServer } from "../_server.ts";

const WAYS = {
  "a context": (context) => context,
  "a copy of a context": (context) => ({ ...context, method: "PUT" }),
  "a context's signal": ({ signal }) => ({ signal }),
};

for (const [way, initOf] of Object.entries(WAYS)) {
  test(
    `${way} passes on its abort and its deadline`,
    onFakeClock(async (clock) => {
      let seen;
      const prepare = (_, { remaining, key }) => void (seen = [remaining, key]);
      const { send, calls } = mocked([hang], { prepare });
      let inner;
      const task = (context) => (inner = watch(send(NOWHERE, initOf(context))), hang());
      const outer = watch(new Timeout(100).run(task, { key: "alice", metadata: {} }));
      await clock.tickAsync(100);

      assert.deepEqual(seen, [100, "http://sentinel.invalid"]);
      assert.deepEqual([inner.error, calls[0].init.signal.reason], [outer.error, outer.error]);
    }),
  );

  test(
    `under ${way}, a wait that would pass the deadline is not slept`,
    onFakeClock(async () => {
      const { send, calls } = mocked([[503, { "retry-after-ms": "200" }]]);
      const response = await new Timeout(100).run((context) => send(NOWHERE, initOf(context)));
      assert.deepEqual([response.status, calls.length], [503, 1]);
    }),
  );

  test(`${way} aborts the reading of a body`, () =>
    withServer([endless(200)], async ({ url, requests }) => {
      const caller = new AbortController();
      let reading;
      const run = compose().run(async (context) => {
        reading = errorOf((await createFetch()(url, initOf(context))).text());
        caller.abort();
        await reading;
      }, { signal: caller.signal });
      await errorOf(run);
      assert.equal((await reading).name, "AbortError");
      await until(() => requests[0].isClosed);
    }));
}

test(
  "a Request's signal and a context each cancel the call",
  onFakeClock(async (clock) => {
    for (const [abortAt, reason] of [[50, "left"], [150, "TimeoutError"]]) {
      const caller = new AbortController();
      setTimeout(() => caller.abort("left"), abortAt);
      const request = new Request(NOWHERE, { signal: caller.signal });
      const { send, calls } = mocked([hang]);
      const run = watch(new Timeout(100).run((context) => send(request, context)));
      await clock.runAllAsync();
      assert.deepEqual([run.error.name ?? run.error, calls[0].init.signal.aborted], [reason, true]);
    }
  }),
);

test(
  "a context's deadline ends the buffering of a Request's body",
  onFakeClock(async (clock) => {
    const init = { method: "PUT", body: new ReadableStream(), duplex: "half" };
    let call;
    const task = (
      context,
    ) => (call = watch(mocked([200]).send(new Request(NOWHERE, init), context)), hang());
    watch(new Timeout(100).run(task));
    await clock.tickAsync(100);
    assert.ok(call.error instanceof TimeoutError);
  }),
);

test("nothing of a context is passed to fetch", async () => {
  const { send, calls } = mocked([200]);
  await compose().run((context) => send(NOWHERE, context), { key: "alice", metadata: {} });
  assert.deepEqual(Reflect.ownKeys(calls[0].init).sort(), ["headers", "signal"]);
});

test("a context's metadata reaches the hooks, and its once forbids a retry", async () => {
  const seen = [];
  const hooks = { onSettled: ({ metadata }) => void seen.push(metadata) };
  const { send, calls } = mocked([503], { policy: new Observer({ maxRetries: 2, hooks }) });
  await compose().run((context) => send(NOWHERE, context), { once: true, metadata: { id: 1 } });
  assert.deepEqual([seen, calls.length], [[{ id: 1 }], 1]);
});

test(
  "a POST that passes its own timeout is one TimeoutError, and one failure",
  onFakeClock(async (clock) => {
    const breaker = new Observer({ circuitBreaker: { failureThreshold: 2 } });
    for (const policy of [quickly(), compose(quickly(), breaker)]) {
      const { send, calls } = mocked([hang], { policy, retryUnprocessed: true });
      const call = watch(send(NOWHERE, { method: "POST", timeout: 50 }));
      await clock.runAllAsync();
      assert.deepEqual([call.error instanceof TimeoutError, calls.length], [true, 1]);
    }
    assert.equal(breaker.snapshot().circuitState, 0);
  }),
);

test("a policy with throwLastError still leaves the caller the last response", async () => {
  const policy = new Observer({ maxRetries: 2, throwLastError: true });
  assert.equal((await mocked([500, 502, 503], { policy }).send(NOWHERE)).status, 503);
});

test("what a policy sees is an HttpStatusError, whichever copy of the package made it", async () => {
  assert.ok(await errorFor(503) instanceof HttpStatusError);
  assert.ok({ [Symbol.for("sentinel.HttpStatusError")]: true } instanceof HttpStatusError);
});
