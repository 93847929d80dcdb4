import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker } from "../../../circuit/mod.ts";
import { compose, Fallback } from "../../../policy/mod.ts";
import { hang, onFakeClock, watch } from "../../_helpers.ts";
import { fed, fedByNode, foreign, mocked, streamOf } from "../_mocks.ts";
import { NOWHERE, quickly } from "../_server.ts";

const KIB = 1024;
const buffered = (answer) => mocked([answer], { until: "buffered" }).send(NOWHERE);
const factsOf = ({ url, redirected, type, status, statusText }) => ({
  url,
  redirected,
  type,
  status,
  statusText,
});

test("a response with a new body, and its clones, keep even what a constructor refuses", async () => {
  const cases = [[200, "Fine"], [599, "Très bien ✓"], [501, "Not\nyet"], [600, "Odd"], [
    199,
    "\x7f",
  ]];
  for (const [status, statusText] of cases) {
    const facts = { url: `${NOWHERE}moved`, redirected: true, type: "cors", status, statusText };
    const headers = new Headers({ a: "1" });
    const response = await buffered(foreign({ ...facts, headers, body: streamOf("x") }));
    for (const each of [response.clone().clone(), response]) {
      assert.deepEqual(factsOf(each), facts);
      assert.deepEqual([each.ok, each.headers.get("a"), await each.text()], [
        status === 200,
        "1",
        "x",
      ]);
    }
  }
});

test("what a mock's response lacks is as on a new Response", async () => {
  assert.deepEqual(
    factsOf(await buffered(foreign({ body: streamOf("x") }))),
    factsOf(new Response()),
  );
});

test("a wrapper may replace what was copied, and clone", async () => {
  const answers = [
    [foreign({ url: NOWHERE, redirected: true, body: streamOf("x") })],
    [[303, { location: "/next" }], 200],
  ];
  for (const each of answers) {
    const { send } = mocked(each, { until: "buffered", retryUnprocessed: true });
    const response = await send(NOWHERE, { method: "POST" });
    response.clone = hang;
    Object.defineProperties(response, { redirected: { value: false }, clone: { get: () => hang } });
    assert.deepEqual([response.redirected, response.clone], [false, hang]);
  }
});

test("a status without a body, or a length of 0, is not streamed", async () => {
  const empty = { headers: new Headers({ "content-length": "0" }) };
  for (const fields of [...[101, 103, 204, 205, 304].map((status) => ({ status })), empty]) {
    const body = fed().stream;
    const response = await mocked([foreign({ ...fields, body })], { until: "streamed" }).send(
      NOWHERE,
    );
    assert.equal(response.body, body);
  }
});

test("a Node stream is discarded with its request, unless somebody reads it", async () => {
  for (const isRead of [false, true]) {
    const { stream, answer } = fedByNode(503);
    if (isRead) stream.resume();
    const { send, calls } = mocked([answer, 200]);
    await send(NOWHERE);
    assert.deepEqual([stream.destroyed, calls[0].init.signal.aborted], [!isRead, !isRead]);
  }
});

test("any other body is discarded without an abort", async () => {
  const { send, calls } = mocked([fed(503).answer, 503, 200]);
  await send(NOWHERE);
  assert.deepEqual(calls.map(({ init }) => init.signal.aborted), [false, false, false]);
});

/** A call whose retry is refused after the wait, so that a fallback returns the first response. */
function refusedAfter(wait, answer, options) {
  let first;
  const retry = quickly({ retryStrategy: (_, error) => (first ??= error.response, wait) });
  const policy = compose(
    new Fallback(() => first),
    retry,
    new CircuitBreaker({ failureThreshold: 1 }),
  );
  return mocked([answer], { policy, ...options }).send(NOWHERE);
}

test(
  "through a wait, a body of up to 64 KiB is kept, and a longer one dropped at once",
  onFakeClock(async (clock) => {
    for (const size of [64 * KIB, 64 * KIB + 1]) {
      for (const isAnnounced of [true, false]) {
        const body = fed(503, isAnnounced ? { "content-length": `${size}` } : {});
        const responding = refusedAfter(100, body.answer);
        await clock.tickAsync(1);
        const isKept = size === 64 * KIB;
        if (isKept || !isAnnounced) body.send("x".repeat(size));
        if (isKept) body.end();
        await clock.tickAsync(1);
        assert.deepEqual([body.isCancelled, clock.countTimers()], [!isKept, 1]);
        await clock.runAllAsync();
        if (isKept) assert.equal((await (await responding).text()).length, size);
      }
    }
  }),
);

test(
  "a body has 50 ms to come",
  onFakeClock(async (clock) => {
    const body = fed(503);
    refusedAfter(100, body.answer);
    await clock.tickAsync(49);
    assert.equal(body.isCancelled, false);
    await clock.tickAsync(1);
    assert.equal(body.isCancelled, true);
  }),
);

test(
  "a Node stream is kept if it has all come by then",
  onFakeClock(async (clock) => {
    for (const hasEnded of [true, false]) {
      const { stream, answer } = fedByNode(503);
      if (hasEnded) stream.end("x");
      refusedAfter(100, answer);
      await clock.tickAsync(50);
      assert.equal(stream.destroyed, !hasEnded);
    }
  }),
);

test(
  "a slow body is kept if the wait is over sooner, or there is none",
  onFakeClock(async (clock) => {
    for (const [wait, headers] of [[10, {}], [0, { "content-length": "99999" }]]) {
      const body = fed(503, headers);
      const responding = refusedAfter(wait, body.answer);
      await clock.tickAsync(100);
      body.send("late");
      body.end();
      assert.equal(await (await responding).text(), "late");
    }
  }),
);

test(
  "a long body is kept if it is buffered",
  onFakeClock(async (clock) => {
    const answer = () => new Response("x".repeat(65 * KIB), { status: 503 });
    const responding = refusedAfter(100, answer, { until: "buffered" });
    await clock.runAllAsync();
    assert.equal((await (await responding).text()).length, 65 * KIB);
  }),
);

test(
  "a body that is absent, broken or taken needs no timer, and doesn't stop the retry",
  onFakeClock(async (clock) => {
    const broken = fed(503);
    broken.fail(new Error("cut"));
    const cases = [
      [503],
      [broken.answer],
      [fed(503).answer, ({ body }) => body.getReader()],
      [fed(503).answer, ({ body }) => body.cancel()],
    ];
    for (const [answer, take] of cases) {
      const policy = quickly({ retryStrategy: (_, { response }) => (take?.(response), 100) });
      const seen = watch(mocked([answer, 200], { policy }).send(NOWHERE));
      await clock.tickAsync(1);
      assert.equal(clock.countTimers(), 1);
      await clock.tickAsync(99);
      assert.equal(seen.value.status, 200);
    }
  }),
);

test(
  "a retry that comes sooner ends the wait for the body",
  onFakeClock(async (clock) => {
    const body = fed(503);
    mocked([body.answer, hang], { policy: quickly({ retryStrategy: () => 10 }) }).send(NOWHERE);
    await clock.tickAsync(10);
    assert.deepEqual([body.isCancelled, clock.countTimers()], [true, 0]);
  }),
);

test("what reads the response natively, as a server does, sees its reason too", async () => {
  const response = await buffered(foreign({ statusText: "All fine", body: streamOf("x") }));
  assert.equal(Response.prototype.clone.call(response).statusText, "All fine");
});
