import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import { CircuitBreaker, Pacer } from "../../../circuit/mod.ts";
import { createFetch } from "../../../http/mod.ts";
import { compose, Fallback, RetryError, Timeout, TimeoutError } from "../../../policy/mod.ts";
import { Hedge, transient } from "../../../retry/mod.ts";
import { deferred, errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";
import {
  deadUrl,
  endless,
  NOWHERE,
  quickly,
  reset,
  spy,
  stall,
  statusOf,
  until,
  withHeaders,
  withServer,
} from "../_server.ts";

const quickFetch = createFetch({ policy: quickly() });

for (const status of [408, 429, 500, 502, 503, 504]) {
  test(`a ${status} is retried`, () =>
    withServer([status, 200], async ({ url }) => {
      const response = await quickFetch(url);
      assert.deepEqual([response.status, await response.text()], [200, "answer 2"]);
      assert.equal(response.url, url);
    }));
}

test("a refused connection is retried", async () => {
  const error = await errorOf(quickFetch(await deadUrl()));
  assert.ok(error instanceof RetryError);
  assert.equal(error.attempts, 3);
  assert.ok(error.cause instanceof TypeError);
});

test("a reset is retried", () =>
  withServer([reset, 200], async ({ url }) => {
    assert.equal(await (await quickFetch(url)).text(), "answer 2");
  }));

test("a hang is timed out, closed and retried", () =>
  withServer([stall, 200], async ({ url, requests }) => {
    const fetch = createFetch({ policy: compose(quickly({ maxRetries: 20 }), new Timeout(200)) });
    assert.equal(await statusOf(fetch(url)), 200);
    await until(() => requests[0].isClosed);
  }));

test("a 404 is neither retried nor an error", () =>
  withServer([404], async ({ url, requests }) => {
    const seen = spy();
    assert.equal(await statusOf(createFetch({ policy: compose(quickly(), seen) })(url)), 404);
    assert.deepEqual([requests.length, seen.errors], [1, []]);
  }));

test("a 501 is an error but is not retried", () =>
  withServer([501], async ({ url }) => {
    const seen = spy();
    const response = await createFetch({ policy: compose(quickly(), seen) })(url);
    assert.equal(await response.text(), "answer 1");
    assert.deepEqual(seen.errors.map((e) => [e.name, e.status]), [["HttpStatusError", 501]]);
  }));

test("when retries run out, the last response is returned readable", () =>
  withServer([503, reset, 502], async ({ url }) => {
    const response = await quickFetch(url);
    assert.deepEqual([response.status, await response.text()], [502, "answer 3"]);
  }));

test("when the last attempt brings no response, the run's error is thrown", () =>
  withServer([endless(503), reset], async ({ url, requests }) => {
    assert.ok(await errorOf(quickFetch(url)) instanceof RetryError);
    await until(() => requests[0].isClosed);
  }));

test("only safe methods are retried", async () => {
  const expected = { GET: 3, HEAD: 3, OPTIONS: 3, put: 3, DELETE: 3, POST: 1, PATCH: 1 };
  for (const [method, attempts] of Object.entries(expected)) {
    await withServer([503], async ({ url, requests }) => {
      assert.equal(await statusOf(quickFetch(url, { method })), 503);
      assert.equal(requests.length, attempts, method);
    });
  }
});

test("a POST that is reset fails with fetch's own error", () =>
  withServer([reset], async ({ url, requests }) => {
    await assert.rejects(quickFetch(url, { method: "POST", body: "x" }), TypeError);
    assert.equal(requests.length, 1);
  }));

test("a POST with an Idempotency-Key is retried with the same key", () =>
  withServer([503, 201], async ({ url, requests }) => {
    const init = { method: "POST", headers: { "Idempotency-Key": "k1" } };
    assert.equal(await statusOf(quickFetch(url, init)), 201);
    assert.deepEqual(requests.map(({ headers }) => headers["idempotency-key"]), ["k1", "k1"]);
  }));

test("retryMethods and retryStatuses replace the defaults", () =>
  withServer([409, 429, 409, 200], async ({ url }) => {
    const fetch = createFetch({ policy: quickly(), retryMethods: ["post"], retryStatuses: [409] });
    assert.equal(await statusOf(fetch(url, { method: "POST" })), 429);
    assert.equal(await statusOf(fetch(url)), 409);
  }));

test("a POST is sent once even if the policy ignores `once`", () =>
  withServer([503, 200], async ({ url, requests }) => {
    const policy = { run: (task, context) => task(context).catch(() => task(context)) };
    const response = await createFetch({ policy })(url, { method: "POST" });
    assert.deepEqual([await response.text(), requests.length], ["answer 1", 1]);
  }));

test("a GET is hedged, and the loser is closed", () =>
  withServer([stall, 200], async ({ url, requests }) => {
    const response = await createFetch({ policy: new Hedge({ delay: 20 }) })(url);
    assert.equal(await response.text(), "answer 2");
    await until(() => requests[0].isClosed);
  }));

test("a POST is not hedged", () =>
  withServer([(response) => setTimeout(() => response.end(), 100)], async ({ url, requests }) => {
    await statusOf(createFetch({ policy: new Hedge({ delay: 1 }) })(url, { method: "POST" }));
    assert.equal(requests.length, 1);
  }));

test("discarded responses are cancelled", () =>
  withServer([endless(503), endless(503), 200], async ({ url, requests }) => {
    assert.equal(await statusOf(quickFetch(url)), 200);
    await until(() => requests.every((request) => request.isClosed));
  }));

test("a cancel that hangs doesn't hold up the retry", async () => {
  const stuck = new Response(new ReadableStream({ cancel: hang }), { status: 503 });
  const answers = [stuck, new Response("ok")];
  const fetch = createFetch({ policy: quickly(), fetch: () => Promise.resolve(answers.shift()) });
  assert.equal(await (await fetch(NOWHERE)).text(), "ok");
});

for (const status of [200, 503]) {
  test(`a ${status} that comes after its timeout is cancelled`, async () => {
    const late = deferred();
    const cancelled = deferred();
    const fetch = createFetch({ policy: new Timeout(1), fetch: () => late.promise });
    await assert.rejects(fetch(NOWHERE), TimeoutError);
    const body = new ReadableStream({ cancel: () => cancelled.resolve("cancelled") });
    late.resolve(new Response(body, { status }));
    assert.equal(await cancelled.promise, "cancelled");
  });
}

test("a caller's bug reaches neither the policy nor the server", () =>
  withServer([200], async ({ url, requests }) => {
    const seen = spy();
    const fetch = createFetch({ policy: seen });
    const used = new Request(url, { method: "PUT", body: "x" });
    await used.text();
    const locked = new ReadableStream();
    locked.getReader();
    const calls = [
      ["no url"],
      [used],
      [url, { body: "x" }],
      [url, { method: "PUT", body: locked }],
      [url, { headers: { "no good": "x" } }],
      [url, { timeout: "5000" }],
      [url, { signal: {} }],
    ];
    for (const call of calls) await assert.rejects(fetch(...call), TypeError);
    await assert.rejects(fetch(url, { maxRetries: -1 }), RangeError);
    assert.deepEqual([seen.keys, requests], [[], []]);
  }));

test("other schemes go to fetch once, outside the policy", async () => {
  const seen = spy();
  assert.equal(await (await createFetch({ policy: seen })("data:,hello")).text(), "hello");
  assert.deepEqual(seen.keys, []);
});

test("of fetch's other errors, only timeouts and transient ones are retried", async () => {
  const cases = [
    [new TypeError("x is not a function"), 1],
    [new Error("wrapped", { cause: new TypeError("fetch failed") }), 3],
    [new DOMException("slow", "TimeoutError"), 3],
    [transient(new Error("busy")), 3],
  ];
  for (const [error, expected] of cases) {
    let calls = 0;
    const fetch = () => (calls++, Promise.reject(error));
    const thrown = await errorOf(createFetch({ policy: quickly(), fetch })(NOWHERE));
    assert.deepEqual([calls, expected === 1 ? thrown : thrown.cause], [expected, error]);
  }
});

test("default headers and the user agent yield to the request's own", () =>
  withServer([200], async ({ url, requests }) => {
    const fetch = createFetch({ headers: { a: "default", b: "default" }, userAgent: "shop/1" });
    const headers = { A: "own", "User-Agent": "own/2" };
    await statusOf(fetch(url));
    await statusOf(fetch(new URL(url), { headers }));
    await statusOf(fetch(new Request(url, { headers })));
    assert.deepEqual(requests.map(({ headers: h }) => [h.a, h.b, h["user-agent"]]), [
      ["default", "default", "shop/1"],
      ["own", "default", "own/2"],
      ["own", "default", "own/2"],
    ]);
  }));

test("a request's maxRetries replaces the policy's", () =>
  withServer([503], async ({ url }) => {
    assert.equal(await (await quickFetch(url, { maxRetries: 0 })).text(), "answer 1");
    assert.equal(await (await quickFetch(url, { maxRetries: 4 })).text(), "answer 6");
  }));

test(
  "a request's timeout replaces the policy's, and works where it has none",
  onFakeClock(async (clock) => {
    for (const policy of [new Timeout(10), new Timeout(9_000), compose(), spy()]) {
      const seen = watch(createFetch({ policy, fetch: hang })(NOWHERE, { timeout: 500 }));
      await clock.tickAsync(499);
      assert.equal(seen.status, "pending");
      await clock.tickAsync(1);
      assert.ok(seen.error instanceof TimeoutError);
    }
  }),
);

test(
  "by default there are three attempts of 30 s",
  onFakeClock(async (clock) => {
    const seen = watch(createFetch({ fetch: hang })(NOWHERE));
    await clock.runAllAsync();
    assert.deepEqual(seen.error.errors.map((error) => error.timeout), [30_000, 30_000, 30_000]);
  }),
);

test("a timeout ends with the headers", () =>
  withServer([(response) => {
    response.write("slow ");
    setTimeout(() => response.end("body"), 600);
  }], async ({ url }) => {
    const response = await quickFetch(url, { timeout: 400, maxRetries: 20 });
    assert.equal(await response.text(), "slow body");
  }));

test("an abort rejects with its reason, untouched, and closes the request", () =>
  withServer([stall], async ({ url, requests }) => {
    const controller = new AbortController();
    const reason = new Error(`gave up on ${url}?page=2`);
    const failing = errorOf(quickFetch(new Request(url, { signal: controller.signal })));
    await until(() => requests.length === 1);
    controller.abort(reason);
    assert.equal(await failing, reason);
    await until(() => requests[0].isClosed);
    assert.match(reason.message, /page=2/);
    assert.equal((await errorOf(quickly().run(() => Promise.reject(reason)))).attempts, 3);
  }));

test("an aborted signal sends nothing, and a null one overrides a Request's", () =>
  withServer([200], async ({ url }) => {
    const signal = AbortSignal.abort("stop");
    assert.equal(await errorOf(quickFetch(url, { signal })), "stop");
    const response = await quickFetch(new Request(url, { signal }), { signal: null });
    assert.equal(await response.text(), "answer 1");
  }));

test("an abort during a wait cancels the response that was held", () =>
  withServer([endless(503)], async ({ url, requests }) => {
    const controller = new AbortController();
    const policy = quickly({ retryStrategy: () => 60_000, onRetry: () => controller.abort("no") });
    assert.equal(
      await errorOf(createFetch({ policy })(url, { signal: controller.signal })),
      "no",
    );
    await until(() => requests[0].isClosed);
  }));

for (const status of [200, 503]) {
  test(`the caller's signal aborts the reading of a ${status}'s body`, () =>
    withServer([endless(status)], async ({ url }) => {
      const controller = new AbortController();
      const reading = (await quickFetch(url, { signal: controller.signal })).text();
      controller.abort();
      await assert.rejects(reading, { name: "AbortError" });
    }));
}

test("options that it doesn't know reach fetch, and its own don't", async () => {
  let given;
  const fetch = (_input, init) => (given = init, Promise.resolve(new Response()));
  await createFetch({ fetch })(NOWHERE, { custom: 1, timeout: 9_000, maxRetries: 1 });
  assert.deepEqual(Object.keys(given).sort(), ["custom", "headers", "signal"]);
});

test("redirect is obeyed from init and from a Request", () =>
  withServer([withHeaders(302, { location: "/next" })], async ({ url }) => {
    assert.equal(await statusOf(quickFetch(url, { redirect: "manual" })), 302);
    assert.equal(await statusOf(quickFetch(new Request(url, { redirect: "manual" }))), 302);
  }));

test("a Request may serve as init", () =>
  withServer([200], async ({ url, requests }) => {
    const init = new Request(`${url}old`, { method: "POST", headers: { a: "1" }, body: "x" });
    await statusOf(quickFetch(`${url}new`, init));
    const [{ method, url: path, headers, body }] = requests;
    assert.deepEqual([method, path, headers.a, String(body)], ["POST", "/new", "1", "x"]);
  }));

test("it can replace the global fetch", () =>
  withServer([503, 200], async ({ url }) => {
    const original = globalThis.fetch;
    globalThis.fetch = createFetch({ policy: quickly() });
    try {
      assert.equal(await statusOf(fetch(url)), 200);
    } finally {
      globalThis.fetch = original;
    }
  }));

test("the policy is picked from the request, and the run's key is the origin", () =>
  withServer([200], async ({ url }) => {
    const seen = spy();
    const asked = [];
    const policy = (request) => (asked.push([request.method, request.url]), seen);
    await statusOf(createFetch({ policy })(`${url}a?b`, { method: "POST", body: "x" }));
    assert.deepEqual([asked, seen.keys], [[["POST", `${url}a?b`]], [new URL(url).origin]]);
    await assert.rejects(createFetch({ policy: () => undefined })(url), /policy's result/);
  }));

test("failing statuses open a circuit", () =>
  withServer([501], async ({ url }) => {
    const fetch = createFetch({ policy: new CircuitBreaker({ failureThreshold: 1 }) });
    assert.equal(await statusOf(fetch(url)), 501);
    await assert.rejects(fetch(url), { name: "CircuitOpenError" });
  }));

test("a fallback's response is returned, and the failed one cancelled", () =>
  withServer([endless(503)], async ({ url, requests }) => {
    const policy = new Fallback((error) => new Response(`instead of ${error.response.status}`));
    assert.equal(await (await createFetch({ policy })(url)).text(), "instead of 503");
    await until(() => requests[0].isClosed);
  }));

test("with a Pacer, one 429 holds back every caller", () =>
  withServer([withHeaders(429, { "retry-after": "1" }), 200], async ({ url, requests }) => {
    const fetch = createFetch({ policy: compose(quickly(), new Pacer({ minWait: 0 })) });
    const statuses = await Promise.all([1, 2, 3].map(() => statusOf(fetch(url))));
    assert.deepEqual(statuses, [200, 200, 200]);
    assert.ok(requests[1].at - requests[0].at >= 990);
  }));

test("errors show neither a query nor a password", () =>
  withServer([503], async ({ url }) => {
    const dead = await deadUrl();
    const seen = spy();
    await statusOf(createFetch({ policy: seen })(`${url}path?token=SECRET`));
    assert.equal(seen.errors[0].message, `GET ${url}path answered 503`);

    const quoting = (input) =>
      Promise.reject(new TypeError(`error sending request (${input}): no`));
    const errors = await Promise.all([
      quickFetch(`${dead}?token=SECRET`),
      quickFetch(`${dead}?a=(1)&token=SECRET`, { method: "POST" }),
      quickFetch(dead.replace("//", "//me:SECRET@")),
      quickFetch("/relative?token=SECRET"),
      quickFetch("http://me:SECRET#1@[/"),
      quickFetch("http://[/?to=a@b&token=SECRET"),
      createFetch({ policy: quickly(), fetch: quoting })(`${dead}?token=SECRET`),
    ].map(errorOf));
    for (const error of [...errors, ...seen.errors]) {
      assert.doesNotMatch(inspect(error, { depth: 9 }), /SECRET/);
    }
    assert.ok(errors.at(-1).message.endsWith(`error sending request (${dead}): no`));
  }));

test("bad options are refused where they are given", () => {
  assert.throws(() => createFetch({ retryStatus: [503] }), /did you mean "retryStatuses"/);
  assert.throws(() => createFetch({ retryStatuses: [42] }), RangeError);
  assert.throws(() => createFetch({ maxReplayBytes: -1 }), RangeError);
  assert.throws(() => createFetch({ policy: {} }), TypeError);
  assert.throws(() => createFetch({ headers: { "no good": "x" } }), TypeError);
});
