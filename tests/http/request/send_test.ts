import assert from "node:assert/strict";
import { test } from "node:test";
import { compose, Timeout } from "../../../policy/mod.ts";
import { failWith, onFakeClock } from "../../_helpers.ts";
import { fed, mocked, refused, streamOf, textOf, withGlobal } from "../_mocks.ts";
import { NOWHERE } from "../_server.ts";

const POST = { method: "POST", body: "pay" };
const to = (location, status = 307) => [status, { location }];

/** With `retryUnprocessed`, the first redirect of a request that isn't safe is followed by hand. */
const byHand = (answers, options) =>
  mocked(answers, { retryUnprocessed: true, retryMethods: [], ...options });

test(
  "Bun's idle limit of five minutes yields to a longer patience",
  onFakeClock(async () => {
    const cases = [
      [compose(), {}, undefined],
      [compose(), { timeout: 300_000 }, undefined],
      [compose(), { timeout: 300_001 }, 300_001],
      [compose(), { timeout: 0 }, false],
      [compose(), { idleTimeout: 400_000, timeout: 5 }, 400_000],
      [new Timeout(400_000), {}, 400_000],
      [new Timeout(Infinity), {}, undefined],
    ];
    for (const [policy, init, timeout] of cases) {
      const { send, calls } = mocked([200], { policy });
      await send(NOWHERE, init);
      assert.equal(
        calls[0].init.timeout,
        globalThis.Bun ? timeout : undefined,
        JSON.stringify(init),
      );
    }
  }),
);

test("a redirect keeps the method and body where the Fetch standard does", async () => {
  const headers = {
    "content-encoding": "identity",
    "content-language": "en",
    "content-length": "3",
    "content-location": "/a",
    "content-type": "text/x",
    "x-other": "1",
  };
  const cases = [["POST", [307, 308]], ["PATCH", [301, 302, 307, 308]]];
  for (const [method, keeping] of cases) {
    for (const status of [301, 302, 303, 307, 308]) {
      for (const wrap of [(...call) => call, (...call) => [new Request(...call)]]) {
        const { send, calls } = byHand([to("/next", status), 200]);
        await send(...wrap(NOWHERE, { method, body: "pay", headers }));
        const { input, init } = calls[1];
        assert.deepEqual([calls[0].init.redirect, input, init.redirect], [
          "manual",
          `${NOWHERE}next`,
          undefined,
        ]);
        assert.deepEqual(
          [init.method, await textOf(init.body), Object.fromEntries(init.headers)],
          keeping.includes(status) ? [method, "pay", headers] : ["GET", "", { "x-other": "1" }],
          `${method} ${status}`,
        );
      }
    }
  }
});

test("a HEAD stays one after a 303", async () => {
  const { send, calls } = byHand([to("/next", 303), 200]);
  await send(NOWHERE, { method: "HEAD" });
  assert.equal(calls[1].init.method, "HEAD");
});

test("credentials follow a redirect only within the origin", async () => {
  const headers = { authorization: "a", cookie: "b", host: "c", "proxy-authorization": "d" };
  for (const [location, kept] of [["/next", headers], ["https://sentinel.invalid/", {}]]) {
    const { send, calls } = byHand([to(location), 200]);
    await send(NOWHERE, { ...POST, headers: { ...headers, other: "e" } });
    assert.deepEqual(Object.fromEntries(calls[1].init.headers), { ...kept, other: "e" });
  }
});

test("the redirect's body is cancelled, and the answer and its clones say redirected", async () => {
  const redirect = fed(303, { location: "/caf\xc3\xa9" });
  const { send, calls } = byHand([redirect.answer, 200]);
  const response = await send(NOWHERE, POST);
  assert.deepEqual([calls[1].input, redirect.isCancelled], [`${NOWHERE}caf%C3%A9`, true]);
  assert.deepEqual([response.redirected, response.clone().clone().redirected], [true, true]);
});

test("a Location without a redirect's status is not followed, nor such a status without one", async () => {
  for (const answer of [to("/next", 201), to("/next", 300), [302]]) {
    const response = await byHand([answer, 200]).send(NOWHERE, POST);
    assert.deepEqual([response.status, response.redirected], [answer[0], false]);
  }
});

test("a redirect is left to fetch where nothing depends on seeing it", async () => {
  const left = async (options, ...call) => {
    const { send, calls } = byHand([to("/next"), 200], options);
    assert.equal((await send(...call)).status, 307);
    return calls[0].init.redirect;
  };
  assert.equal(await left({}, NOWHERE, { ...POST, redirect: "error" }), "error");
  assert.equal(await left({}, new Request(NOWHERE, { ...POST, redirect: "manual" })), undefined);
  assert.equal(await left({ retryMethods: ["POST"] }, NOWHERE, POST), undefined);
  assert.equal(await left({ retryUnprocessed: false }, NOWHERE, POST), undefined);
  await withGlobal(
    "indexedDB",
    {},
    async () => assert.equal(await left({}, NOWHERE, POST), undefined),
  );
});

test("a redirect to another scheme, or one that needs a spent stream, is an error", async () => {
  const streaming = { method: "POST", body: () => streamOf("pay") };
  const prepare = () => new Request(NOWHERE, POST);
  const cases = [
    ["ftp://other.invalid/", {}, POST],
    ["web+https://other.invalid/", {}, POST],
    [NOWHERE, {}, streaming],
    [NOWHERE, { prepare }, streaming],
  ];
  for (const [location, options, init] of cases) {
    await assert.rejects(byHand([to(location), 200], options).send(NOWHERE, init), {
      name: "TypeError",
      message: `Cannot fetch: a 307 to ${location} can't be followed`,
    });
  }
  assert.ok((await byHand([to("/next", 303), 200]).send(NOWHERE, streaming)).ok);
  assert.ok((await byHand([to("/next"), 200]).send(NOWHERE, { method: "POST" })).ok);
});

test("a POST is not repeated when its redirect's target can't be reached", async () => {
  const { send, calls } = byHand([to("/next", 303), failWith(refused())]);
  await assert.rejects(send(NOWHERE, POST), TypeError);
  assert.equal(calls.length, 2);
});
