// What `middleware` sends, and what it hands on to `next`.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer } from "../../../observer/mod.ts";
import { RejectedError, Timeout } from "../../../policy/mod.ts";
import { middleware } from "../../../server/mod.ts";
import { failWith, onFakeClock } from "../../_helpers.ts";
import { emit, logOf, nodePair, outcomes, pass, refusing, settled } from "../_direct.ts";

const guardWith = (options) => middleware({ maxLag: 0, ...options });
const PLAIN = { "content-type": "text/plain; charset=utf-8" };
const bug = new Error("A bug");
const throwing = (error) => () => {
  throw error;
};

/** The arguments of each call of a `next` that takes an error, as Express's does. */
async function nextCalls(guard, handle = () => {}, { request, response } = nodePair()) {
  const calls = [];
  guard(request, response, (error) => (calls.push(error), handle()));
  await settled();
  return calls;
}

test("a middleware that is used as the listener says what it lacks", () => {
  const { request, response } = nodePair();
  assert.throws(
    () => middleware()(request, response),
    /Cannot serve request: "next" must be a function/,
  );
});

test("a skipped request goes on uncounted", async () => {
  const [policy, pair] = [new Observer(), nodePair()];
  const skip = (request, response) => request === pair.request && response === pair.response;
  assert.deepEqual(await nextCalls(guardWith({ policy, skip }), undefined, pair), [undefined]);
  assert.deepEqual(outcomes(policy), {});
});

test("each of two guards runs a request once, however often it is mounted", async () => {
  const policies = [new Observer(), new Observer()];
  const [first, second] = policies.map((policy) => guardWith({ policy }));
  const pair = nodePair();
  for (const guard of [first, second, first, second]) {
    assert.deepEqual(await nextCalls(guard, undefined, pair), [undefined]);
  }
  assert.deepEqual(policies.map(outcomes), [{ inFlight: 1 }, { inFlight: 1 }]);
});

test("an error before the handler goes to a `next` that takes one, and is never falsy", async () => {
  const log = await logOf(async () => {
    assert.deepEqual(await nextCalls(guardWith({ key: throwing(bug) })), [bug]);
    assert.deepEqual(await nextCalls(guardWith({ policy: refusing(bug) })), [bug]);
    assert.deepEqual(await nextCalls(guardWith({ key: throwing(null) })), [new Error("null")]);
  });
  assert.deepEqual(log, []);
});

test("with a `next` that takes no error, it is logged and answered 500", async () => {
  const pair = nodePair();
  const log = await logOf(() => pass(guardWith({ key: throwing(bug) }), assert.fail, pair));
  assert.deepEqual(log.map(([, error]) => error), [bug]);
  assert.deepEqual([pair.response.statusCode, pair.response.body], [
    500,
    "Internal Server Error\n",
  ]);
});

test("a handler that throws isn't called again with its error", async () => {
  const pair = nodePair();
  await logOf(async () =>
    assert.deepEqual(await nextCalls(guardWith(), throwing(bug), pair), [undefined])
  );
  assert.equal(pair.response.statusCode, 500);
});

test("an error after the headers breaks off a response, unless that is whole", async () => {
  const [half, whole] = [nodePair(), nodePair()];
  const handler = (response) => (response.writeHead(200), Promise.reject(bug));
  whole.response.end();
  const log = await logOf(async () => {
    await pass(guardWith(), handler, half);
    await pass(guardWith({ key: throwing(bug) }), assert.fail, whole);
  });
  assert.deepEqual(log.map(([, error]) => error), [bug, bug]);
  assert.deepEqual([half.response.destroyed, whole.response.destroyed], [true, false]);
});

test("a Response of onRefusal that can't be read fails the request", async () => {
  const onRefusal = () => ({ status: 503, headers: [], arrayBuffer: failWith(bug) });
  const guard = guardWith({ policy: refusing(new RejectedError()), onRefusal });
  assert.deepEqual(await nextCalls(guard), [bug]);
});

test("a refusal keeps the connection, and the headers that onRefusal sets", async () => {
  const onRefusal = (_error, _request, response) => response.setHeader("x-why", "busy");
  const { response } = await pass(guardWith({ policy: refusing(new RejectedError()), onRefusal }));
  assert.deepEqual([response.statusCode, response.body], [503, "Service Unavailable\n"]);
  assert.deepEqual(response.headers, {
    ...PLAIN,
    "retry-after": "1",
    "retry-after-ms": "1000",
    "x-why": "busy",
  });
  assert.throws(() => response.end(), /has ended/);
});

test("a response that onRefusal has begun is left to it", async () => {
  const onRefusal = (_error, _request, response) => response.writeHead(418);
  const pair = nodePair();
  const guard = guardWith({ policy: refusing(new RejectedError()), onRefusal });
  assert.deepEqual(await logOf(() => pass(guard, assert.fail, pair)), []);
  const { statusCode, writableEnded, destroyed } = pair.response;
  assert.deepEqual([statusCode, writableEnded, destroyed], [418, false, false]);
});

test("nothing is sent to a client that leaves while onRefusal is at work", async () => {
  const onRefusal = (_error, _request, response) => response.emit("close");
  const { response } = await pass(guardWith({ policy: refusing(new RejectedError()), onRefusal }));
  assert.equal(response.headersSent, false);
});

test(
  "a 504 has the earlier headers and not the handler's, and closes a connection of HTTP/1",
  onFakeClock(async (clock) => {
    for (const [httpVersionMajor, expected] of [[1, { connection: "close" }], [2, {}]]) {
      const pair = nodePair({ httpVersionMajor });
      pair.response.setHeader("x-earlier", "kept");
      const handler = (response) => response.setHeader("content-length", "9000");
      await pass(guardWith({ policy: new Timeout(100) }), handler, pair);
      await clock.tickAsync(100);
      assert.deepEqual(pair.response.headers, { ...PLAIN, "x-earlier": "kept", ...expected });
    }
  }),
);

test(
  "totalTimeout breaks off a response that has begun, but not one that is on its way whole",
  onFakeClock(async (clock) => {
    const guard = guardWith({ policy: new Observer({ totalTimeout: 100 }) });
    const half = await pass(guard, (response) => response.writeHead(200));
    const whole = await pass(guard, (response) => response.end());
    assert.deepEqual(await logOf(() => clock.tickAsync(100)), []);
    assert.deepEqual([half.response.destroyed, whole.response.destroyed], [true, false]);
  }),
);

test("a request that ends well or is left logs nothing", async () => {
  const log = await logOf(async () => {
    await emit((await pass(guardWith(), (response) => response.end())).response, "finish");
    await emit((await pass(guardWith())).response, "close");
  });
  assert.deepEqual(log, []);
});
