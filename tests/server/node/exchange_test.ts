// What the events of node:http's response mean for the run.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Observer } from "../../../observer/mod.ts";
import { compose } from "../../../policy/mod.ts";
import { contextOf, middleware } from "../../../server/mod.ts";
import { deferred, failWith, onFakeClock } from "../../_helpers.ts";
import { emit, logOf, nodePair, outcomes, pass, settled } from "../_direct.ts";

function observed(config) {
  const policy = new Observer(config);
  return { policy, guard: middleware({ policy, maxLag: 0 }) };
}

const begin = (response) => response.writeHead(200);
const coded = (code) => ({ errored: Object.assign(new Error(code), { code }) });

test("a run lasts until its response finishes or closes, and ends by the status", async () => {
  for (const event of ["finish", "close"]) {
    for (const [status, expected] of [[404, { successes: 1 }], [500, { failures: 1 }]]) {
      const { policy, guard } = observed();
      const { request, response } = await pass(
        guard,
        (response) => response.writeHead(status).end(),
      );
      assert.deepEqual(outcomes(policy), { inFlight: 1 });
      await emit(response, event);
      assert.deepEqual(outcomes(policy), expected);
      assert.equal(contextOf(request).signal.aborted, false);
    }
  }
});

test("what happens to a response after it has finished doesn't count", async () => {
  const { policy, guard } = observed();
  const { request, response } = await pass(guard, (response) => response.end());
  response.emit("finish");
  await emit(Object.assign(response, coded("EIO")), "close");
  assert.deepEqual(outcomes(policy), { successes: 1 });
  assert.equal(contextOf(request).signal.aborted, false);
});

test("a response that closes before its headers is a cancellation", async () => {
  const { policy, guard } = observed();
  const { request, response } = await pass(guard);
  await emit(response, "close");
  assert.deepEqual(outcomes(policy), { cancellations: 1 });
  assert.equal(policy.snapshot().abandoned, 0);
  assert.equal(contextOf(request).signal.reason.name, "AbortError");
});

test("a response that closes halfway is a cancellation if the client closed it, else a failure", async () => {
  const byClient = ["ECONNRESET", "EPIPE", "ETIMEDOUT", "EHOSTUNREACH", "HPE_INVALID_EOF_STATE"];
  const cases = [
    ...byClient.map((code) => [coded(code), {}, "cancellations"]),
    [{ readableEnded: true }, {}, "cancellations"],
    [{}, { stream: { rstCode: 8 } }, "cancellations"],
    [{}, { stream: { rstCode: 2 } }, "failures"],
    [coded("DB_ECONNRESET"), {}, "failures"],
    [{ readableEnded: true }, coded("EIO"), "failures"],
    [{}, {}, "failures"],
  ];
  for (const [ofSocket, ofResponse, outcome] of cases) {
    const { policy, guard } = observed();
    const { socket, response } = await pass(guard, begin);
    Object.assign(socket, ofSocket);
    await emit(Object.assign(response, ofResponse), "close");
    assert.deepEqual(outcomes(policy), { [outcome]: 1 }, JSON.stringify([ofSocket, ofResponse]));
  }
});

test("the policy hears what broke a response", async () => {
  const errors = [];
  const policy = {
    run: (task, options) => compose().run(task, options).catch((e) => errors.push(e)),
  };
  const guard = middleware({ policy, maxLag: 0 });
  await emit(Object.assign((await pass(guard)).response, coded("EIO")), "close");
  for (const ofSocket of [coded("ENOMEM"), {}]) {
    const { socket, response } = await pass(guard, begin);
    Object.assign(socket, ofSocket);
    await emit(response, "close");
  }
  assert.deepEqual(errors.map(({ message }) => message), [
    "EIO",
    "ENOMEM",
    "The response was broken off",
  ]);
});

test("a request that is over when it comes never reaches the handler", async () => {
  for (const end of [({ socket }) => socket.destroyed = true, ({ response }) => response.end()]) {
    const [{ policy, guard }, pair] = [observed(), nodePair()];
    end(pair);
    await pass(guard, assert.fail, pair);
    assert.deepEqual(outcomes(policy), { cancellations: 1 });
  }
});

function pipelinedOn(socket) {
  const pair = nodePair({ socket });
  pair.response.socket = null;
  return pair;
}

test("pipelined requests share one listener, and end with their connection", async () => {
  const { policy, guard } = observed();
  const { socket } = await pass(guard);
  assert.equal(socket.listenerCount("close"), 0);
  for (let i = 0; i < 3; i++) await pass(guard, undefined, pipelinedOn(socket));
  assert.equal(socket.listenerCount("close"), 1);
  await emit(socket, "close");
  assert.deepEqual(outcomes(policy), { cancellations: 3, inFlight: 1 });
});

test("a pipelined response's error is a failure only once it has begun", async () => {
  for (const [next, expected] of [[undefined, { cancellations: 1 }], [begin, { failures: 1 }]]) {
    const { policy, guard } = observed();
    const { response } = await pass(guard, next, pipelinedOn());
    await emit(Object.assign(response, coded("EIO")), "close");
    assert.deepEqual(outcomes(policy), expected);
  }
});

test(
  "an attempt's timeout ends at the headers, even those of an earlier middleware",
  onFakeClock(async (clock) => {
    const [{ policy, guard }, early] = [observed({ timeout: 100 }), nodePair()];
    begin(early.response);
    await pass(guard, undefined, early);
    await pass(guard, begin);
    await clock.tickAsync(200);
    assert.deepEqual(outcomes(policy), { inFlight: 2 });
  }),
);

test("an upgrade's run ends with its handler, unless that responds or throws", async () => {
  const cases = [
    [() => {}, { successes: 1 }],
    [begin, { inFlight: 1 }],
    [failWith(new Error("A bug")), { failures: 1 }],
  ];
  for (const [next, expected] of cases) {
    const { policy, guard } = observed();
    await logOf(() => pass(guard, next, nodePair({ upgrade: true })));
    assert.deepEqual(outcomes(policy), expected);
  }
});

test("the end of an upgraded connection doesn't abort the handler's signal", async () => {
  const { request, response } = await pass(
    middleware({ maxLag: 0 }),
    undefined,
    nodePair({ upgrade: true }),
  );
  await emit(response, "close");
  assert.equal(contextOf(request).signal.aborted, false);
});

test("what a handler throws after its response is logged, and the run is a success", async () => {
  const [{ policy, guard }, bug] = [observed(), new Error("A bug")];
  const log = await logOf(async () => {
    const { response } = await pass(guard, (response) => (response.end(), Promise.reject(bug)));
    response.emit("finish");
  });
  assert.deepEqual(log, [["Sentinel: a request failed", bug]]);
  assert.deepEqual(outcomes(policy), { successes: 1 });
});

test(
  "a handler that gives up after its 504 isn't logged",
  onFakeClock(async (clock) => {
    const [{ guard }, work] = [observed({ timeout: 100 }), deferred()];
    await pass(guard, () => work.promise);
    await clock.tickAsync(100);
    assert.deepEqual(await logOf(() => work.reject(new Error("Aborted"))), []);
  }),
);

test(
  "after a 504 every way of writing is dropped, and still calls back",
  onFakeClock(async (clock) => {
    const { response } = await pass(observed({ timeout: 100 }).guard);
    await clock.tickAsync(100);
    for (
      const name of ["setHeader", "setHeaders", "appendHeader", "removeHeader", "writeHead", "end"]
    ) {
      assert.equal(response[name]("late"), response);
    }
    response.flushHeaders();
    let calls = 0;
    assert.equal(response.write("late", "utf8", () => calls++), true);
    response.end(() => calls++);
    assert.equal(calls, 0);
    await settled();
    assert.deepEqual([calls, response.statusCode, response.body], [2, 504, "Gateway Timeout\n"]);
  }),
);

test(
  "a cooperative run whose client has left waits for its handler's end, for 5 s at most",
  onFakeClock(async (clock) => {
    const work = deferred();
    const ends = [
      [undefined, (response) => response.end()],
      [undefined, (response) => response.destroy()],
      [() => work.promise, work.resolve],
      [undefined, () => clock.tick(1)],
    ];
    for (const [next, end] of ends) {
      const { policy, guard } = observed({ cancellation: "cooperative" });
      const { response } = await pass(guard, next);
      await emit(response, "close");
      await clock.tickAsync(4_999);
      assert.deepEqual(outcomes(policy), { inFlight: 1 });
      end(response);
      await settled();
      assert.deepEqual([outcomes(policy), clock.countTimers()], [{ cancellations: 1 }, 0]);
    }
  }),
);

test("a pipelined response that waits for those ahead holds no permit, and still hears of the end", async () => {
  const { policy, guard } = observed();
  const pair = pipelinedOn();
  pair.response.write = () => false;
  await pass(guard, (response) => begin(response).write("a lot"), pair);
  assert.deepEqual(outcomes(policy), { successes: 1 });
  await emit(pair.socket, "close");
  assert.equal(contextOf(pair.request).signal.aborted, true);
});

test("a handler that closes its own connection and then answers isn't thrown at", async () => {
  const { policy, guard } = observed();
  const handler = (response, request) => (request.socket.destroyed = true, response.end());
  assert.deepEqual(await logOf(() => pass(guard, handler)), []);
  assert.deepEqual(outcomes(policy), { cancellations: 1 });
});
