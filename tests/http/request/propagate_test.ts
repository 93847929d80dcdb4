import assert from "node:assert/strict";
import { test } from "node:test";
import { createFetch } from "../../../http/mod.ts";
import { circuit, compose, Observer, Timeout } from "../../../mod.ts";
import { delay, hang, onFakeClock, watch } from "../../_helpers.ts";
import { mocked, withGlobal } from "../_mocks.ts";
import { NOWHERE, quickly, statusOf, withHeaders, withServer } from "../_server.ts";

const sent = (calls, name) => calls.map(({ init }) => init.headers.get(name));
const propagating = (answers, options) => mocked(answers, { propagate: true, ...options });
const told = ({ headers }) => ["x-timeout-ms" in headers, "priority" in headers];
const BOTH = [true, true];
const NEITHER = [false, false];

test("nothing is sent unless it is asked for, and no time if there is no deadline", async () => {
  const off = mocked([200], { policy: undefined });
  const on = propagating([200]);
  await Promise.all([off.send(NOWHERE), on.send(NOWHERE)]);
  assert.deepEqual([...off.calls[0].init.headers], []);
  assert.deepEqual([...on.calls[0].init.headers.keys()], ["priority"]);
});

test(
  "the time is that of each attempt as it is sent, less a little",
  onFakeClock(async (clock) => {
    const policy = compose(quickly(), new Timeout(2_000));
    const { send, calls } = propagating([hang, 200], { policy, prepare: () => delay(100) });
    new Timeout(2_500).run((context) => send(NOWHERE, context));
    await clock.runAllAsync();
    assert.deepEqual(sent(calls, "x-timeout-ms"), ["1850", "380"]);
  }),
);

test(
  "a wait for a quota is no part of it",
  onFakeClock(async (clock) => {
    const spent = [200, { ratelimit: '"a";r=0;t=5' }];
    const policy = new Observer({ timeout: 1_000, totalTimeout: 5_200 });
    const { send, calls } = propagating([spent], { policy, followRateLimit: true });
    watch(send(NOWHERE).then(() => send(NOWHERE)));
    await clock.runAllAsync();
    assert.deepEqual(sent(calls, "x-timeout-ms"), ["950", "190"]);
  }),
);

test("a tree of runs has one rank, and passes its priority on, by a context or a signal", async () => {
  const { send, calls } = propagating([503, 200]);
  for (const priority of ["high", "normal", "low"]) {
    await compose().run(async (context) => {
      const { signal } = context;
      for (const init of [context, { ...context, priority: "auto" }, { signal }]) {
        await send(NOWHERE, init);
      }
    }, { priority });
  }
  const values = [...new Set(sent(calls, "priority"))];
  assert.deepEqual(values.map((value) => /^u=(\d), rank=\d+$/.exec(value)[1]), ["1", "3", "5"]);
});

test("a request's own priority, and a header that its caller or prepare set, stand", async () => {
  const prepare = ({ headers }) => headers.set("x-timeout-ms", "7");
  const { send, calls } = propagating([200], { policy: undefined, prepare });
  await compose().run((context) => send(NOWHERE, { ...context, priority: "low" }), {
    priority: "high",
  });
  await send(NOWHERE, { headers: { priority: "u=0" } });
  assert.match(sent(calls, "priority").join(" "), /^u=5, rank=\d+ u=0$/);
  assert.deepEqual(sent(calls, "x-timeout-ms"), ["7", "7"]);
});

test("a function is asked about the URL that prepare chose", async () => {
  const propagate = ({ hostname }) => hostname === "ours.invalid";
  const prepare = (request) => new Request("http://theirs.invalid/", request);
  for (const [options, count] of [[{}, 1], [{ prepare }, 0]]) {
    const { send, calls } = mocked([200], { propagate, ...options });
    await send("http://ours.invalid/");
    assert.equal([...calls[0].init.headers].length, count);
  }
  await assert.rejects(
    mocked([200], { propagate: () => Promise.resolve(false) }).send(NOWHERE),
    /"propagate's result" must be true or false/,
  );
});

test("redirects take the headers only to the origins that it covers", () =>
  withServer([200], (theirs) => {
    const answers = ["/again", theirs.url].map((location) => withHeaders(307, { location }));
    return withServer(answers, async (ours) => {
      const send = createFetch({ propagate: ({ href }) => href.startsWith(ours.url) });
      const response = await send(new Request(ours.url, { method: "POST", body: "abc" }));

      assert.deepEqual([await statusOf(response), response.redirected], [200, true]);
      assert.deepEqual([...ours.requests, ...theirs.requests].map(told), [BOTH, BOTH, NEITHER]);
      assert.equal(String(theirs.requests[0].body), "abc");
    });
  }));

test("an endless redirect ends, and a browser's are left to it", async () => {
  const endless = () => mocked([[302, { location: "/" }]], { propagate: () => true });
  const { send, calls } = endless();
  await assert.rejects(send(NOWHERE), /too many redirects/);
  assert.equal(calls.length, 21);
  await withGlobal("indexedDB", {}, async () => {
    assert.equal((await endless().send(NOWHERE)).status, 302);
  });
});

test("a failure that was retried already is not retried, and opens no circuit", async () => {
  for (const [propagate, attempts, state] of [[true, 1, "closed"], [() => false, 3, "open"]]) {
    const breaker = new circuit.CircuitBreaker({ failureThreshold: 3, tripOnOverload: false });
    const answer = [500, { "x-should-retry": "false" }];
    const { send, calls } = mocked([answer], { propagate, policy: compose(quickly(), breaker) });
    assert.equal((await send(NOWHERE)).status, 500);
    assert.equal(calls.length, attempts);
    for (let i = 0; i < 3; i++) await send(NOWHERE).catch(() => {});
    assert.equal(breaker.state, state);
  }
});

test("x-should-retry: true still takes retryUnprocessed", async () => {
  const { send, calls } = propagating([[409, { "x-should-retry": "true" }]]);
  await send(NOWHERE);
  assert.equal(calls.length, 1);
});
