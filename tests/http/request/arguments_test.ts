import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Timeout } from "../../../policy/mod.ts";
import { errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";
import { after, mocked, streamOf, withGlobal } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

test("a body that can't be sent is refused before the run", async () => {
  const used = new Request(NOWHERE, { method: "POST", body: "x" });
  await used.text();
  const locked = streamOf("x");
  locked.getReader();
  const READ = "Cannot fetch: the body was already read, or is being read";
  const cases = [
    [[used], READ],
    [[NOWHERE, { method: "POST", body: locked }], READ],
    [[NOWHERE, { body: "" }], "Cannot fetch: a GET request can't have a body"],
    [[NOWHERE, { method: "head", body: "x" }], "Cannot fetch: a HEAD request can't have a body"],
    [
      [new Request(NOWHERE, { method: "POST", body: "x" }), { method: "GET" }],
      "Cannot fetch: a GET request can't have a body",
    ],
  ];
  const { send, calls } = mocked([200]);
  for (const [call, message] of cases) {
    await assert.rejects(send(...call), { name: "TypeError", message });
  }
  assert.deepEqual(calls, []);
  assert.ok((await send(used, { body: "another" })).ok);
  assert.ok((await send(NOWHERE, { body: null })).ok);
});

test("init may be null, and is refused if it isn't an object", async () => {
  const { send } = mocked([200]);
  assert.ok((await send(NOWHERE, null)).ok);
  await assert.rejects(send(NOWHERE, "POST"), /Cannot fetch: "init" must be an object/);
});

test("inherited options count, but for a Request's url and methods", async () => {
  const { send, calls } = mocked([200]);
  const init = Object.create({ method: "PUT", url: "http://other.invalid/", clone() {} });
  await send(NOWHERE, Object.assign(init, { lookup: hang }));
  assert.deepEqual(Object.keys(calls[0].init).sort(), ["headers", "lookup", "method", "signal"]);
});

test(
  "Bun's timeout of false is no limit, and true the policy's",
  onFakeClock(async (clock) => {
    const { send } = mocked([after(500, 200)], { policy: new Timeout(100) });
    const calls = [false, true].map((timeout) => watch(send(NOWHERE, { timeout })));
    await clock.runAllAsync();
    assert.deepEqual([calls[0].value?.status, calls[1].error?.timeout], [200, 100]);
  }),
);

test("a Request's signal counts, unless init has one or null", async () => {
  const request = new Request(NOWHERE, { signal: AbortSignal.abort("stop") });
  const { send } = mocked([200]);
  assert.equal(await errorOf(send(request)), "stop");
  for (const signal of [null, new AbortController().signal]) {
    assert.ok((await send(request, { signal })).ok);
  }
});

test("the policy is picked by the method and headers that will be sent", async () => {
  const seen = [];
  const policy = ({ method, headers }) => (seen.push([method, ...headers]), compose());
  const { send } = mocked([200], { policy, headers: { a: "default", b: "default" } });
  const request = new Request(NOWHERE, { method: "PUT", headers: { a: "request" } });
  await send(request);
  await send(request, { method: "DELETE", headers: { b: "init" } });
  assert.deepEqual(seen, [
    ["PUT", ["a", "request"], ["b", "default"]],
    ["DELETE", ["a", "default"], ["b", "init"]],
  ]);
});

test("a Request's referrer and its policy reach each attempt, unless init has its own", async () => {
  // Only some runtimes keep these on a Request.
  const request = (referrer, referrerPolicy) =>
    Object.defineProperties(new Request(NOWHERE, { redirect: "manual" }), {
      referrer: { value: referrer },
      referrerPolicy: { value: referrerPolicy },
    });
  const theirs = { referrer: `${NOWHERE}a`, referrerPolicy: "origin" };
  const own = { referrer: `${NOWHERE}b`, referrerPolicy: "no-referrer" };
  const cases = [
    [request(theirs.referrer, "origin"), {}, theirs],
    [request(theirs.referrer, "origin"), own, own],
    [request("about:client", ""), {}, {}],
    [request(), {}, {}],
  ];
  for (const [input, init, expected] of cases) {
    const { send, calls } = mocked([200]);
    await send(input, init);
    const { headers: _, signal: __, ...passed } = calls[0].init;
    assert.deepEqual(passed, expected);
  }
});

test("what the runtime's Request refuses is thrown before the run, without its secrets", () => {
  class Refusing {
    constructor(url) {
      throw new TypeError(`Includes credentials: ${url}`);
    }
  }
  return withGlobal(
    "Request",
    Refusing,
    () =>
      assert.rejects(mocked([200]).send("http://me:pw@a.invalid/"), {
        message: "Includes credentials: http://a.invalid/",
      }),
  );
});

test("the standard priority is the run's, where auto is normal", async () => {
  const seen = [];
  const policy = { run: (task, options) => (seen.push(options.priority), task(options)) };
  for (const priority of ["high", "low", "auto", undefined]) {
    await mocked([200], { policy }).send(NOWHERE, { priority });
  }
  assert.deepEqual(seen, ["high", "low", "normal", "normal"]);
});

test("a request's own options are checked, and don't reach fetch", async () => {
  const { send, calls } = mocked([200]);
  const own = { timeout: 9_000, maxRetries: 0, cost: 2, until: "headers", idleTimeout: 9_000 };
  for (const name of [...Object.keys(own), "signal"]) {
    await assert.rejects(
      send(NOWHERE, { [name]: -1 }),
      new RegExp(`Cannot fetch: "${name}" must be`),
    );
  }
  await send(NOWHERE, own);
  assert.deepEqual(Object.keys(calls[0].init).sort(), ["headers", "signal"]);
});
