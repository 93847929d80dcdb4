// classify, prepare, retryUnprocessed, and the options that go to the run.

import assert from "node:assert/strict";
import { test } from "node:test";
import nodeFetch from "node-fetch";
import { createFetch } from "../../http/mod.ts";
import { circuit, compose, Observer, retry, TimeoutError } from "../../mod.ts";
import { errorOf, onFakeClock, watch } from "../_helpers.ts";
import {
  deadUrl,
  endless,
  NOWHERE,
  quickly,
  reset,
  spy,
  stall,
  statusOf,
  stub,
  until,
  withHeaders,
  withServer,
} from "./_server.ts";

const POST = { method: "POST", body: "pay" };
const quickFetch = (options) => createFetch({ policy: quickly(), ...options });

test("classify lays its answer over the usual judgement", async () => {
  const cases = [
    // The status, what classify says, the attempts, and whether a breaker opens.
    [200, undefined, 1, false],
    [503, {}, 3, true],
    [200, { retry: true }, 3, true],
    [200, { failure: true }, 1, true],
    [202, { retry: true, failure: false }, 3, false],
    [503, { retry: false }, 1, true],
    [503, { failure: false }, 3, false],
    [503, { retry: false, failure: false }, 1, false],
  ];
  for (const [status, said, attempts, opens] of cases) {
    const fetch = stub(status);
    const breaker = new circuit.CircuitBreaker({ failureThreshold: attempts });
    const policy = compose(quickly(), breaker);
    const response = await createFetch({ fetch, policy, classify: () => said })(NOWHERE);
    assert.deepEqual(
      [response.status, fetch.times.length, breaker.state === "open"],
      [status, attempts, opens],
      `${status} ${JSON.stringify(said)}`,
    );
  }
});

test(
  "classify's wait replaces Retry-After, which otherwise holds for any status",
  onFakeClock(async (clock) => {
    for (const [retryAfterMs, wait] of [[250, 250], [undefined, 9_000]]) {
      const fetch = stub([202, { "retry-after": "9" }], 200);
      const classify = ({ status }) => ({ retry: status === 202, retryAfterMs });
      quickFetch({ fetch, classify })(NOWHERE);
      await clock.runAllAsync();
      assert.deepEqual(fetch.times, [0, wait]);
    }
  }),
);

for (const until of ["headers", "streamed", "buffered"]) {
  test(`until ${until}: classify may read the body, and the caller still gets all of it`, async () => {
    const readers = [
      (response) => response.text(),
      (response) => response.clone().text(),
      async ({ body }) => new TextDecoder().decode((await body.getReader().read()).value),
    ];
    for (const read of readers) {
      await withServer([200], async ({ url }) => {
        const classify = async (response) => {
          assert.deepEqual([response instanceof Response, response.url], [true, url]);
          return { retry: await read(response) === "answer 1" };
        };
        assert.equal(await (await quickFetch({ classify, until })(url)).text(), "answer 2");
      });
    }
  });
}

for (const [name, fetch] of [["fetch", undefined], ["node-fetch", nodeFetch]]) {
  test(`${name}: classify may read all of a long body, or a part`, () =>
    withServer([(response) => response.end("x".repeat(1e6))], async ({ url }) => {
      const readers = [
        async (response) => assert.equal((await response.text()).length, 1e6),
        async (response) => assert.ok((await response.body.getReader().read()).value.length > 0),
      ];
      for (const classify of readers) {
        const response = await quickFetch({ fetch, classify })(url);
        assert.deepEqual([response.url, (await response.text()).length], [url, 1e6]);
      }
    }));

  test(`${name}: idleTimeout bounds a body that classify reads, and that is retried`, () =>
    withServer([endless(200), 200], async ({ url, requests }) => {
      const classify = async (response) => void await response.text();
      const policy = quickly({ maxRetries: 20 });
      const response = await createFetch({ fetch, policy, classify, idleTimeout: 200 })(url);
      await until(() => requests[0].isClosed);
      assert.match(await response.text(), /^answer/);
    }));
}

test("a classify that throws or returns nonsense ends the run, and frees the connection", async () => {
  const cases = [
    [() => Promise.reject(new Error("my bug")), /my bug/],
    [() => true, /"classify's result" must be an object, got true/],
    [() => ({ retryAfter: 5 }), /did you mean "retryAfterMs"/],
    [() => ({ retry: true, retryAfterMs: NaN }), /"retryAfterMs" must be/],
  ];
  for (const [classify, message] of cases) {
    await withServer([endless(200)], async ({ url, requests }) => {
      await assert.rejects(quickFetch({ classify })(url), message);
      assert.equal(requests.length, 1);
      await until(() => requests[0].isClosed);
    });
  }
});

test("classify doesn't make a POST safe to repeat", async () => {
  for (const retryUnprocessed of [false, true]) {
    const fetch = stub(500);
    await quickFetch({ fetch, retryUnprocessed, classify: () => ({ retry: true }) })(NOWHERE, POST);
    assert.equal(fetch.times.length, 1);
  }
});

test("prepare gets a fresh request for each attempt, and may read its body", () =>
  withServer([503, 200], async ({ url, requests }) => {
    const prepare = async (request, { retryCount }) =>
      request.headers.append("signature", `${await request.text()} ${retryCount}`);
    await statusOf(quickFetch({ prepare })(url, { method: "PUT", body: "text" }));
    assert.deepEqual(
      requests.map(({ headers, body }) => [headers.signature, `${body}`]),
      [["text 0", "text"], ["text 1", "text"]],
    );
  }));

test(
  "prepare's context times the whole run, also under a request's own timeout",
  onFakeClock(async (clock) => {
    const seen = [];
    const prepare = (_, { retryCount, elapsed, remaining }) =>
      void seen.push([retryCount, elapsed, remaining]);
    const policy = quickly({ retryStrategy: () => 20 });
    createFetch({ policy, prepare, fetch: stub(503) })(NOWHERE, { timeout: 500 });
    await clock.runAllAsync();
    assert.deepEqual(seen, [[0, 0, 500], [1, 20, 500], [2, 40, 500]]);
  }),
);

test("prepare can fail over to a second origin, with any body and its length", async () => {
  const form = new FormData();
  form.set("name", "text");
  const dead = await deadUrl();
  const calls = [
    [dead, { method: "PUT", body: "text" }],
    [dead, { method: "PUT", body: form }],
    [dead, { method: "POST", body: "text" }],
    [new Request(dead, { method: "PUT", body: "text" })],
  ];
  for (const call of calls) {
    await withServer([200], async ({ url, requests }) => {
      const prepare = (request, { retryCount }) =>
        retryCount > 0 ? new Request(url, request) : request;
      const response = await quickFetch({ prepare, retryUnprocessed: true })(...call);
      assert.deepEqual([response.url, await response.text()], [url, "answer 1"]);
      const [{ method, headers, body }] = requests;
      assert.equal(method, (call[1] ?? call[0]).method);
      assert.match(`${body}`, /text/);
      assert.equal(Number(headers["content-length"]), body.length);
      assert.ok(body.includes(headers["content-type"]?.split("boundary=")[1] ?? ""));
    });
  }
});

test("prepare's request keeps a stream, a Request's own body, and its redirect mode", () =>
  withServer([withHeaders(303, { location: "/next" })], async ({ url, requests }) => {
    const prepare = (request) => new Request(request, { redirect: "manual", headers: { a: "1" } });
    const stream = new Response("pay").body;
    for (const call of [[url, { method: "POST", body: stream }], [new Request(url, POST)]]) {
      assert.equal(await statusOf(quickFetch({ prepare })(...call)), 303);
    }
    assert.deepEqual(requests.map(({ headers, body }) => `${headers.a} ${body}`), [
      "1 pay",
      "1 pay",
    ]);
  }));

test("an abort reaches the request that prepare made", () =>
  withServer([stall], async ({ url, requests }) => {
    const caller = new AbortController();
    const fetch = quickFetch({ prepare: () => new Request(url) });
    const failing = errorOf(fetch(url, { signal: caller.signal }));
    await until(() => requests.length === 1);
    caller.abort("stop");
    assert.equal(await failing, "stop");
    await until(() => requests[0].isClosed);
  }));

test("prepare's errors end the run unless they may pass, and nothing is sent", async () => {
  const fetch = stub(200);
  const cases = [[new Error("no key"), 1], [retry.transient(new Error("busy")), 3]];
  for (const [error, attempts] of cases) {
    const seen = spy();
    const options = { fetch, policy: compose(quickly(), seen), retryUnprocessed: true };
    await errorOf(createFetch({ ...options, prepare: () => Promise.reject(error) })(NOWHERE, POST));
    assert.equal(seen.errors.length, attempts);
  }
  await assert.rejects(quickFetch({ fetch, prepare: () => ({}) })(NOWHERE), /must be a Request/);
  assert.deepEqual(fetch.times, []);
});

test("retryUnprocessed repeats a POST only when it surely wasn't applied", async () => {
  const advice = (value) => ({ "x-should-retry": value });
  const cases = [
    [429, 3],
    [529, 3],
    [withHeaders(409, advice("true")), 3],
    [withHeaders(500, advice("true")), 3],
    [withHeaders(429, advice("false")), 1],
    [withHeaders(200, advice("true")), 1],
    [500, 1],
    [503, 1],
    [408, 1],
    [reset, 1],
  ];
  for (const [answer, attempts] of cases) {
    await withServer([answer], async ({ url, requests }) => {
      await statusOf(quickFetch({ retryUnprocessed: true })(url, POST)).catch(() => {});
      assert.deepEqual(requests.map(({ body }) => `${body}`), Array(attempts).fill("pay"));
    });
  }
  const error = await errorOf(quickFetch({ retryUnprocessed: true })(await deadUrl(), POST));
  assert.equal(error.attempts, 3);
});

test("retryUnprocessed stops at the first attempt that may have been applied", () =>
  withServer([429, 503, 200], async ({ url }) => {
    const response = await quickFetch({ retryUnprocessed: true })(new Request(url, POST));
    assert.equal(await response.text(), "answer 2");
  }));

test(
  "retryUnprocessed neither retries a POST that timed out, nor hedges one",
  onFakeClock(async (clock) => {
    for (const init of [POST, { ...POST, timeout: 50 }]) {
      const fetch = stub(() => new Promise(() => {}));
      const policy = new Observer({ timeout: 100, maxRetries: 2, hedge: { delay: 10 } });
      const seen = watch(createFetch({ fetch, policy, retryUnprocessed: true })(NOWHERE, init));
      await clock.runAllAsync();
      assert.ok(seen.error instanceof TimeoutError);
      const { retries, hedges } = policy.snapshot();
      assert.deepEqual([fetch.times, retries, hedges], [[0], 0, 0]);
    }
  }),
);

test("retryUnprocessed doesn't repeat a POST for what befalls it after a redirect", async () => {
  for (const location of [await deadUrl(), "/receipt"]) {
    await withServer([withHeaders(303, { location }), 429], async ({ url, requests }) => {
      await statusOf(quickFetch({ retryUnprocessed: true })(url, POST)).catch(() => {});
      assert.equal(requests.filter(({ method }) => method === "POST").length, 1);
    });
  }
});

test("retryUnprocessed follows redirects as fetch does", async () => {
  const init = { ...POST, headers: { authorization: "key", "content-type": "text/x" } };
  for (const status of [301, 302, 303, 307, 308]) {
    await withServer(
      [200],
      (other) =>
        withServer([withHeaders(status, { location: other.url })], async ({ url }) => {
          const outcomes = [];
          for (const send of [fetch, quickFetch({ retryUnprocessed: true })]) {
            const response = await send(url, init);
            await response.text();
            const { method, headers, body } = other.requests.pop();
            outcomes.push([
              response.url,
              response.redirected,
              method,
              headers.authorization,
              `${body}`,
            ]);
          }
          assert.deepEqual(outcomes[1], outcomes[0], `${status}`);
        }),
    );
  }
});

test("retryUnprocessed follows a redirect to a path in UTF-8", async () => {
  const urls = [];
  const fetch = stub(
    [303, { location: "/caf\xc3\xa9" }],
    (url) => (urls.push(url), new Response()),
  );
  await quickFetch({ fetch, retryUnprocessed: true })(NOWHERE, POST);
  assert.deepEqual(urls, [`${NOWHERE}caf%C3%A9`]);
});

test("throwLastError rejects with fetch's own error, and still returns a response", async () => {
  const errors = [1, 2, 3].map(() => new TypeError("fetch failed"));
  const fetch = stub(...errors.map((error) => () => Promise.reject(error)), 503);
  const send = quickFetch({ fetch, throwLastError: true });
  assert.equal(await errorOf(send(NOWHERE)), errors[2]);
  assert.equal((await send(NOWHERE)).status, 503);
  const policy = quickly({ throwLastError: true });
  assert.equal((await createFetch({ fetch, policy })(NOWHERE)).status, 503);
});

test("cost is spent of the policy's rate limit, and doesn't reach fetch", async () => {
  const policy = new circuit.RateLimiter({ limit: 100, interval: 3_600_000, maxWait: 0 });
  const fetch = createFetch({ policy, fetch: stub((_, init) => Response.json(Object.keys(init))) });
  const response = await fetch(NOWHERE, { cost: 60, until: "buffered", idleTimeout: 9_000 });
  assert.deepEqual((await response.json()).sort(), ["headers", "signal"]);
  await assert.rejects(fetch(NOWHERE, { cost: 60 }), { name: "RateLimitError" });
});

test("priority is the run's, and reaches fetch too", async () => {
  const seen = [];
  const policy = { run: (task, options) => (seen.push(options.priority), task(options)) };
  const fetch = stub((_, init) => (seen.push(init.priority), new Response()));
  for (const priority of ["high", "low", "auto"]) {
    await createFetch({ policy, fetch })(NOWHERE, { priority });
  }
  assert.deepEqual(seen, ["high", "high", "low", "low", "normal", "auto"]);
});

test("bad values of these options are refused where they are given", async () => {
  const bad = [
    { until: "body" },
    { idleTimeout: -1 },
    { maxResponseBytes: 0.5 },
    { classify: {} },
    { prepare: "x" },
    { retryUnprocessed: 1 },
    { followRateLimit: "yes" },
    { throwLastError: null },
  ];
  const named = (options) => new RegExp(`"${Object.keys(options)[0]}" must be`);
  for (const options of bad) assert.throws(() => createFetch(options), named(options));
  for (const init of [...bad.slice(0, 2), { cost: -1 }]) {
    await assert.rejects(createFetch({ fetch: stub(200) })(NOWHERE, init), named(init));
  }
});
