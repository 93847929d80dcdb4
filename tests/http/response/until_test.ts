import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";
import nodeFetch from "node-fetch";
import { createFetch } from "../../../http/mod.ts";
import {
  circuit,
  compose,
  Fallback,
  Observer,
  retry,
  Timeout,
  TimeoutError,
} from "../../../mod.ts";
import { errorOf, onFakeClock, watch } from "../../_helpers.ts";
import { fed } from "../_mocks.ts";
import {
  cut,
  endless,
  NOWHERE,
  quickly,
  statusOf,
  stub,
  until,
  withHeaders,
  withServer,
} from "../_server.ts";

function books(observer) {
  const { inFlight, successes, failures, cancellations } = observer.snapshot();
  return [inFlight, successes, failures, cancellations];
}

const streamed = (options) => createFetch({ until: "streamed", ...options });
const buffered = (options) => createFetch({ until: "buffered", policy: quickly(), ...options });

test("streamed: ten bodies under a limit of two are open two at a time", () => {
  let open = 0;
  let most = 0;
  const slow = (response) => {
    most = Math.max(most, ++open);
    response.write("a");
    setTimeout(() => (open--, response.end("b")), 30);
  };
  return withServer([slow], async ({ url }) => {
    const policy = new Observer({ maxConcurrency: 2 });
    const fetch = streamed({ policy });
    const texts = await Promise.all(
      Array.from({ length: 10 }, async () => (await fetch(url)).text()),
    );
    assert.deepEqual([texts, most, books(policy)], [Array(10).fill("ab"), 2, [0, 10, 0, 0]]);
  });
});

for (const [name, fetch] of [["fetch", undefined], ["node-fetch", nodeFetch]]) {
  test(`streamed, ${name}: a cut body is a failure, and is not retried`, () =>
    withServer([503, cut], async ({ url, requests }) => {
      const policy = new Observer({ maxRetries: 5, circuitBreaker: { failureThreshold: 2 } });
      const response = await streamed({ policy, fetch })(url);
      await assert.rejects(response.text());
      assert.deepEqual([requests.length, books(policy)], [2, [0, 0, 1, 0]]);
      await assert.rejects(streamed({ policy })(url), { name: "CircuitOpenError" });
    }));

  test(`streamed, ${name}: cancelling closes the connection, and is a success`, () =>
    withServer([endless(200)], async ({ url, requests }) => {
      const policy = new Observer();
      const response = await streamed({ policy, fetch })(url);
      assert.deepEqual(books(policy), [1, 0, 0, 0]);
      await response.body.cancel();
      assert.deepEqual(books(policy), [0, 1, 0, 0]);
      await until(() => requests[0].isClosed);
    }));

  test(`buffered, ${name}: cut and stalled bodies are retried`, () =>
    withServer([cut, endless(200), 200], async ({ url, requests }) => {
      const policy = quickly({ maxRetries: 20 });
      assert.match(
        await (await buffered({ policy, fetch, idleTimeout: 200 })(url)).text(),
        /^answer/,
      );
      await until(() => requests[1].isClosed);
    }));
}

test("streamed: the caller's abort ends the body and the run, and leaves no listener", () =>
  withServer([endless(200), 200], async ({ url, requests }) => {
    const policy = new Observer();
    const caller = new AbortController();
    const response = await streamed({ policy })(url, { signal: caller.signal });
    const reading = errorOf(response.body.pipeTo(new WritableStream()));
    caller.abort("stop");
    assert.deepEqual([await reading, books(policy)], ["stop", [0, 0, 0, 1]]);
    await until(() => requests[0].isClosed);

    const { signal } = new AbortController();
    await (await streamed({ policy })(url, { signal })).body.pipeTo(new WritableStream());
    assert.equal(getEventListeners(signal, "abort").length, 0);
  }));

test(
  "streamed: idleTimeout bounds each chunk, and an attempt's timeout only the headers",
  onFakeClock(async (clock) => {
    const body = fed();
    const policy = new Observer({ timeout: 100, maxRetries: 2 });
    const fetch = streamed({ policy, fetch: stub(body.answer), idleTimeout: 1_000 });
    const reading = watch(
      (await fetch(NOWHERE, { timeout: 50 })).body.pipeTo(new WritableStream()),
    );
    for (let i = 0; i < 5; i++) await clock.tickAsync(999), body.send("x");
    await clock.tickAsync(999);
    assert.equal(reading.status, "pending");
    await clock.tickAsync(1);
    assert.ok(reading.error instanceof TimeoutError);
    assert.deepEqual([body.isCancelled, books(policy)], [true, [0, 0, 1, 0]]);
    assert.deepEqual([policy.snapshot().timeouts, clock.countTimers()], [1, 0]);
  }),
);

test(
  "streamed: totalTimeout bounds the whole body",
  onFakeClock(async (clock) => {
    const body = fed();
    const policy = new Observer({ totalTimeout: 500 });
    const response = await streamed({ policy, fetch: stub(body.answer) })(NOWHERE);
    const reading = watch(response.body.getReader().read());
    await clock.tickAsync(500);
    assert.deepEqual([reading.error.timeout, body.isCancelled], [500, true]);
  }),
);

test(
  "streamed: nothing is read ahead, and a slow reader is not timed out",
  onFakeClock(async (clock) => {
    const body = fed();
    const policy = new Observer();
    const fetch = streamed({ policy, fetch: stub(body.answer), idleTimeout: 100 });
    const reader = (await fetch(NOWHERE)).body.getReader();
    await clock.tickAsync(50);
    assert.equal(body.pulls, 0);
    body.send("x");
    await reader.read();
    await clock.tickAsync(60_000);
    assert.deepEqual([body.pulls, books(policy)], [0, [1, 0, 0, 0]]);
    body.end();
    assert.ok((await reader.read()).done);
    assert.deepEqual([books(policy), clock.countTimers()], [[0, 1, 0, 0], 0]);
  }),
);

for (const [idleTimeout, reads, limit] of [[0, 0, 30_000], [100, 0, 100], [100, 1, 300_000]]) {
  test(
    `streamed: with idleTimeout ${idleTimeout}, a body left after ${reads} reads gives its slot back`,
    onFakeClock(async (clock) => {
      const body = fed();
      const policy = new Observer({ maxConcurrency: 1, circuitBreaker: { failureThreshold: 1 } });
      const fetch = streamed({ policy, fetch: stub(body.answer, 204), idleTimeout });
      const reader = (await fetch(NOWHERE)).body.getReader();
      if (reads > 0) body.send("x"), await reader.read();
      const next = watch(fetch(NOWHERE));
      await clock.tickAsync(limit - 1);
      assert.equal(next.status, "pending");
      await clock.tickAsync(1);
      assert.deepEqual([next.value.status, body.isCancelled], [204, true]);
      assert.deepEqual(books(policy), [0, 1, 0, 1]);
      await assert.rejects(reader.read(), /nobody read the body/);
    }),
  );
}

test("streamed: a fallback answers before the headers, and not after", () =>
  withServer([503, cut], async ({ url }) => {
    const fetch = streamed({ policy: new Fallback(() => new Response("instead")) });
    assert.equal(await (await fetch(url)).text(), "instead");
    await assert.rejects((await fetch(url)).text());
  }));

test("streamed: a cut body doesn't pass for whole when a user's policy swallows the error", () =>
  withServer([cut], async ({ url }) => {
    const policy = { run: (task, options) => task(options).catch(() => new Response()) };
    await assert.rejects((await streamed({ policy })(url)).text());
  }));

test("streamed: the first hedge with headers wins, and the other is closed", () =>
  withServer([() => {}, 200], async ({ url, requests }) => {
    const response = await streamed({ policy: new retry.Hedge({ delay: 20 }) })(url);
    await until(() => requests.some((request) => request.isClosed) && requests[0].isClosed);
    assert.equal(await response.text(), "answer 2");
  }));

test(
  "idleTimeout also bounds a body that is read after its run",
  onFakeClock(async (clock) => {
    for (const [until, status] of [["headers", 200], ["streamed", 503]]) {
      const body = fed(status);
      const fetch = createFetch({ policy: compose(), fetch: stub(body.answer) });
      const response = await fetch(NOWHERE, { until, idleTimeout: 100 });
      const reading = watch(response.body.getReader().read());
      await clock.tickAsync(100);
      assert.deepEqual([response.status, reading.error.timeout, body.isCancelled], [
        status,
        100,
        true,
      ]);
    }
  }),
);

for (const until of ["streamed", "buffered"]) {
  test(`${until}: the response and its clones keep what fetch gave them`, () => {
    const odd = (response) =>
      response.writeHead(299, "Fine", { "set-cookie": ["a=1", "b=2"] }).end("x");
    const answers = [withHeaders(302, { location: "/moved" }), odd];
    const facts = async (response) => {
      const { url, redirected, type, status, statusText, ok, headers } = response;
      const rest = [headers.getSetCookie(), headers.get("content-type"), await response.text()];
      return [url, redirected, type, status, statusText, ok, ...rest];
    };
    return withServer([...answers, ...answers], async ({ url }) => {
      const expected = await facts(await fetch(url));
      const response = await createFetch({ until })(url);
      assert.ok(response instanceof Response);
      assert.deepEqual(await Promise.all([response.clone(), response].map(facts)), [
        expected,
        expected,
      ]);
    });
  });

  test(`${until}: a body that doesn't decompress is an error, and no panic`, () => {
    const junk = (response) =>
      response.writeHead(200, { "content-encoding": "gzip" }).end("x".repeat(20));
    return withServer([junk], async ({ url }) => {
      const policy = new Observer();
      await assert.rejects(statusOf(createFetch({ until, policy })(url)), TypeError);
      const { errors, panics } = policy.snapshot();
      assert.deepEqual([errors, panics], [1, 0]);
    });
  });

  test(`${until}: a response without a body holds no slot`, () =>
    withServer(
      [withHeaders(204), withHeaders(304), withHeaders(201, { "content-length": 0 }), 200],
      async ({ url }) => {
        const policy = new Observer();
        for (const [method, status] of [["GET", 204], ["GET", 304], ["PUT", 201], ["HEAD", 200]]) {
          assert.equal((await createFetch({ until, policy })(url, { method })).status, status);
          assert.equal(policy.snapshot().inFlight, 0, `${method} ${status}`);
        }
      },
    ));
}

test("a body that is streamed or timed takes a BYOB reader where fetch's own does", () =>
  withServer([(response) => response.end("x".repeat(100_000))], async ({ url }) => {
    const lengthOf = async ({ body }) => {
      // Bun's has none.
      const reader = body.getReader(globalThis.Bun ? {} : { mode: "byob" });
      const read = () => globalThis.Bun ? reader.read() : reader.read(new Uint8Array(999));
      let length = 0;
      for (let next = await read(); !next.done; next = await read()) length += next.value.length;
      return length;
    };
    const policy = new Observer();
    for (const init of [{ until: "streamed" }, { idleTimeout: 20_000 }]) {
      assert.equal(await lengthOf(await createFetch({ policy })(url, init)), 100_000);
    }
    assert.deepEqual(books(policy), [0, 2, 0, 0]);
  }));

test("streamed: a body that was dropped gives its slot back on a real connection too", () =>
  withServer([endless(200), 204], async ({ url, requests }) => {
    const fetch = streamed({ policy: new circuit.Semaphore(1), idleTimeout: 100 });
    await fetch(url);
    assert.equal((await fetch(url)).status, 204);
    await until(() => requests[0].isClosed);
  }));

test("buffered: an attempt's timeout covers the body", () =>
  withServer([endless(200)], async ({ url, requests }) => {
    await assert.rejects(buffered({ policy: new Timeout(200) })(url), TimeoutError);
    await until(() => requests.every((request) => request.isClosed));
  }));

test("buffered: a POST whose body is cut is not sent again", () =>
  withServer([cut], async ({ url, requests }) => {
    await assert.rejects(buffered({ retryUnprocessed: true })(url, { method: "POST" }));
    assert.equal(requests.length, 1);
  }));

test("buffered: a body past maxResponseBytes is one error, and no panic", () =>
  withServer([endless(200), 200], async ({ url, requests }) => {
    const policy = new Observer({ maxRetries: 2 });
    const fetch = buffered({ policy, maxResponseBytes: "answer 2".length });
    const error = await errorOf(fetch(url));
    assert.ok(error instanceof RangeError);
    assert.match(error.message, /"maxResponseBytes" \(8\)/);
    assert.deepEqual([requests.length, policy.snapshot().panics], [1, 0]);
    await until(() => requests[0].isClosed);
    assert.equal(await (await fetch(url)).text(), "answer 2");
  }));

test("buffered: a failing status is retried whatever the size of its body", () =>
  withServer([endless(503), 200], async ({ url }) => {
    assert.equal((await buffered({ maxResponseBytes: 8 })(url)).status, 200);
  }));

test("a request's until replaces the client's", () =>
  withServer([endless(200)], async ({ url }) => {
    const policy = new circuit.Semaphore(1);
    const responses = [];
    for (let i = 0; i < 2; i++) {
      responses.push(await buffered({ policy })(url, { until: "headers" }));
    }
    assert.deepEqual(responses.map(({ status }) => status), [200, 200]);
    await Promise.all(responses.map(({ body }) => body.cancel()));
  }));
