import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Fallback, Timeout } from "../../../policy/mod.ts";
import { Hedge } from "../../../retry/mod.ts";
import { errorOf, failWith, hang, onFakeClock, watch } from "../../_helpers.ts";
import { after, fed, finishing, mocked, refused, streamOf } from "../_mocks.ts";
import { NOWHERE, quickly } from "../_server.ts";

test("a response comes back as fetch gave it, unless its body must be timed", async () => {
  const cases = [[fed().stream, {}], [null, { idleTimeout: 100 }], [null, { until: "buffered" }], [
    null,
    { until: "streamed" },
  ]];
  for (const [body, init] of cases) {
    const response = new Response(body);
    assert.equal(await mocked([() => response]).send(NOWHERE, init), response);
  }
});

test("so does one that a policy has read or is reading, or that is in memory", async () => {
  const readSome = async ({ body }) => {
    const reader = body.getReader();
    await reader.read();
    reader.releaseLock();
  };
  const cases = [[readSome, "headers"], [({ body }) => body.getReader(), "headers"], [
    () => {},
    "buffered",
  ]];
  for (const [use, until] of cases) {
    let seen;
    const policy = finishing(async (outcome) => (await use(seen = await outcome), seen));
    const { send } = mocked([() => new Response(streamOf("x"))], {
      policy,
      until,
      idleTimeout: 100,
    });
    assert.equal(await send(NOWHERE), seen);
  }
});

test("what a fallback gives is returned, and the failed response cancelled", async () => {
  for (const until of ["headers", "streamed"]) {
    for (const value of [null, { cached: true }, new Response("instead")]) {
      const failed = fed(503);
      const { send } = mocked([failed.answer], { policy: new Fallback(() => value), until });
      assert.equal(await send(NOWHERE), value);
      assert.equal(failed.isCancelled, true);
    }
  }
});

test("so it is when no response came", async () => {
  const instead = new Response("instead");
  const { send } = mocked([failWith(refused())], { policy: new Fallback(() => instead) });
  assert.equal(await send(NOWHERE, { signal: new AbortController().signal }), instead);
});

test("a policy may choose an earlier response, and the later is cancelled", async () => {
  const [first, second] = [fed(), fed()];
  const policy = { run: (task, options) => task(options).finally(() => task(options)) };
  await mocked([first.answer, second.answer], { policy }).send(NOWHERE);
  assert.deepEqual([first.isCancelled, second.isCancelled], [false, true]);
});

test("a policy's own error is thrown, and the failed response cancelled", async () => {
  const [failed, error] = [fed(503), new Error("No")];
  const policy = finishing((outcome) => outcome.catch(failWith(error)));
  assert.equal(await errorOf(mocked([failed.answer], { policy }).send(NOWHERE)), error);
  assert.equal(failed.isCancelled, true);
});

test(
  "the last response is returned when the run's time leaves none for a retry",
  onFakeClock(async (clock) => {
    const policy = compose(new Timeout(100), quickly({ retryStrategy: () => 60 }));
    const seen = watch(mocked([503, 502], { policy }).send(NOWHERE));
    await clock.runAllAsync();
    assert.equal(seen.value?.status, 502);
  }),
);

test("an abort rejects with its reason, even if that is the status's error or a RetryError", async () => {
  const exhausted = await errorOf(quickly().run(failWith(new Error("No"))));
  for (const reasonFor of [(error) => error, () => exhausted]) {
    const caller = new AbortController();
    const onRetry = ({ error }) => caller.abort(reasonFor(error));
    const { send } = mocked([503], { policy: quickly({ onRetry }), throwLastError: true });
    assert.equal(await errorOf(send(NOWHERE, { signal: caller.signal })), caller.signal.reason);
  }
});

test("an abort cancels an unsent stream with its reason, and a refusal doesn't", async () => {
  const policy = { run: failWith(new Error("Closed")) };
  for (const signal of [AbortSignal.abort("stop"), new AbortController().signal, undefined]) {
    const body = fed();
    await errorOf(
      mocked([200], { policy }).send(NOWHERE, { method: "PUT", body: body.stream, signal }),
    );
    assert.deepEqual([body.isCancelled, body.reason], [!!signal?.aborted, signal?.reason]);
  }
});

test(
  "a timeout is retried if the request is safe, and else not even by a retry further out",
  onFakeClock(async (clock) => {
    const cases = [
      [{}, "GET", 9],
      [{ retryUnprocessed: true }, "POST", 1],
      // One that is sent once is for its caller to repeat.
      [{}, "POST", 3],
    ];
    for (const [options, method, attempts] of cases) {
      const policy = compose(quickly(), new Timeout(10));
      const { send, calls } = mocked([hang], { policy, ...options });
      watch(quickly().run(() => send(NOWHERE, { method })));
      await clock.runAllAsync();
      assert.equal(calls.length, attempts, method);
    }
  }),
);

test(
  "only a safe request is hedged",
  onFakeClock(async (clock) => {
    for (const [method, hedges] of [["PUT", 1], ["POST", 0]]) {
      let attempts = 0;
      const counting = { run: (task, options) => (attempts++, task(options)) };
      const policy = compose(new Hedge({ delay: 10 }), counting);
      mocked([after(50, 200)], { policy, retryUnprocessed: true }).send(NOWHERE, { method });
      await clock.runAllAsync();
      assert.equal(attempts, 1 + hedges);
    }
  }),
);

test(
  "streamed: a hedge that loses is cancelled while the winner is read",
  onFakeClock(async (clock) => {
    for (const lateBy of [0, 5]) {
      const [first, second] = [fed(), fed()];
      const answers = [after(20, first.answer), after(10 + lateBy, second.answer)];
      mocked(answers, { policy: new Hedge({ delay: 10 }), until: "streamed" }).send(NOWHERE);
      await clock.tickAsync(30);
      assert.deepEqual([first.isCancelled, second.isCancelled], [false, true]);
    }
  }),
);

test("streamed: a policy gets the caller's response once its body is read", async () => {
  let seen;
  const policy = finishing(async (outcome) => seen = await outcome);
  const response = await mocked([() => new Response("x")], { policy, until: "streamed" }).send(
    NOWHERE,
  );
  assert.equal(seen, undefined);
  await response.text();
  assert.equal(seen, response);
});

test("an error that isn't a timeout stays fit for a retry further out", async () => {
  const error = new Error("No");
  const policy = compose(
    quickly({ maxRetries: 1 }),
    finishing((outcome) => outcome.then(failWith(error))),
  );
  await errorOf(
    mocked([200], { policy, retryUnprocessed: true }).send(NOWHERE, { method: "POST" }),
  );
  assert.equal((await errorOf(quickly().run(failWith(error)))).attempts, 3);
});
