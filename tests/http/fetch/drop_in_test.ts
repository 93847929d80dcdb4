// Corners in which `createFetch` must do what plain `fetch` does, and policies that touch responses.

import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";
import { inspect } from "node:util";
import { fetch as undiciFetch, Request as UndiciRequest } from "undici";
import { createFetch } from "../../../http/mod.ts";
import { Cache, circuit, compose, Fallback, Observer, retry } from "../../../mod.ts";
import { delay, errorOf, via } from "../../_helpers.ts";
import {
  endless,
  NOWHERE,
  quickly,
  spy,
  statusOf,
  stub,
  withHeaders,
  withServer,
} from "../_server.ts";

const quickFetch = createFetch({ policy: quickly() });
const redirect = (status) => withHeaders(status, { location: "/moved" });
const mapping = (map) => ({ run: async (task, options) => map(await task(options)) });

function form() {
  const form = new FormData();
  form.append("name", "value");
  return form;
}

for (const status of [307, 308]) {
  test(`a buffered body follows a ${status}`, async () => {
    const calls = [
      (url) => quickFetch(url, { method: "PUT", body: form() }),
      (url) => quickFetch(new Request(url, { method: "PUT", body: "value" })),
    ];
    for (const call of calls) {
      await withServer([redirect(status), 200], async ({ url, requests }) => {
        assert.equal(await statusOf(call(url)), 200);
        assert.deepEqual(requests.map(({ url }) => url), ["/", "/moved"]);
        assert.deepEqual(requests[1].body, requests[0].body);
        assert.match(`${requests[1].body}`, /value/);
      });
    }
  });
}

test("a Request's form keeps its boundary when init replaces the headers", () =>
  withServer([200], async ({ url, requests }) => {
    const request = new Request(url, { method: "PUT", body: form() });
    await statusOf(quickFetch(request, { headers: { "x-more": "1" } }));
    const [{ headers, body }] = requests;
    assert.ok(body.includes(headers["content-type"].split("boundary=")[1]));
  }));

for (const mode of ["error", "follow"]) {
  test(`a redirect that fails under "${mode}" is one error, and no panic`, () =>
    withServer([redirect(302)], async ({ url }) => {
      const observer = new Observer({ maxRetries: 2 });
      const error = await errorOf(createFetch({ policy: observer })(url, { redirect: mode }));
      const { errors, panics } = observer.snapshot();
      assert.deepEqual([error.name, errors, panics], ["TypeError", 1, 0]);
    }));
}

test("a broken redirect shows no secret", () =>
  withServer([withHeaders(302, { location: "http://[" })], async ({ url }) => {
    const error = await errorOf(quickFetch(`${url}?key=SECRET`));
    assert.doesNotMatch(inspect(error, { depth: 9 }), /SECRET/);
  }));

test("secrets are taken out of URLs of any scheme, or of none", async () => {
  const error = Object.assign(new TypeError("Cannot load ftp://user:SECRET@host/a?key=SECRET"), {
    path: "host:80/a?key=SECRET",
    input: "user:SECRET@host",
  });
  await errorOf(createFetch({ fetch: () => Promise.reject(error) })("http://sentinel.invalid/"));
  assert.deepEqual(
    [error.message, error.path, error.input],
    ["Cannot load ftp://host/a", "host:80/a", "host"],
  );
});

test("a space after Retry-After's value is no part of it", () =>
  withServer([withHeaders(503, { "retry-after": "1 " })], async ({ url }) => {
    const policy = spy();
    await statusOf(createFetch({ policy })(url));
    assert.equal(policy.errors[0].retryAfterMs, 1_000);
  }));

test("a body that was read leaves nothing on the caller's signal", () =>
  withServer([(response) => response.end("[1]")], async ({ url }) => {
    const { signal } = new AbortController();
    for (const method of ["text", "json", "arrayBuffer", "blob"]) {
      const response = await quickFetch(url, { signal });
      assert.equal(getEventListeners(signal, "abort").length, 1);
      await response[method]();
      assert.equal(getEventListeners(signal, "abort").length, 0, method);
    }
  }));

test("an unsent stream is cancelled by an abort, and left unread by a refusal", () =>
  withServer([200], async ({ url }) => {
    const cancels = [];
    const body = new ReadableStream({ cancel: (reason) => void cancels.push(reason) });
    const policy = new circuit.CircuitBreaker();
    policy.isolate();
    await errorOf(createFetch({ policy })(url, { method: "POST", body }));
    assert.deepEqual([cancels, body.locked], [[], false]);

    await errorOf(quickFetch(url, { method: "POST", body, signal: AbortSignal.abort("why") }));
    assert.deepEqual(cancels, ["why"]);
  }));

test("a policy may put a response's body in one of its own", () =>
  withServer([200, 503], async ({ url }) => {
    const rewrap = (response) => new Response(response.body, { status: 299 });
    const policies = [mapping(rewrap), new Fallback((error) => rewrap(error.response))];
    for (const [i, policy] of policies.entries()) {
      const response = await createFetch({ policy })(url);
      assert.deepEqual([response.status, await response.text()], [299, `answer ${i + 1}`]);
    }
  }));

test("the caller's abort ends the reading of a policy's own response", () =>
  withServer([endless(200)], async ({ url }) => {
    for (const map of [(response) => new Response(response.body), (response) => response.clone()]) {
      const caller = new AbortController();
      const response = await createFetch({ policy: mapping(map) })(url, { signal: caller.signal });
      const reading = errorOf(response.text());
      caller.abort();
      assert.equal((await reading).name, "AbortError");
    }
  }));

test("when totalTimeout leaves no time for a retry, the last response is returned", () =>
  withServer([503], async ({ url }) => {
    const retryStrategy = retry.constant(120_000);
    const policy = new Observer({ totalTimeout: 60_000, maxRetries: 1, retryStrategy });
    const response = await createFetch({ policy })(url);
    assert.deepEqual([response.status, await response.text()], [503, "answer 1"]);
  }));

test("hedges that all get a failing status give a response, in whatever order they end", () => {
  const waiting = [];
  const together = (response) => {
    if (waiting.push(response) < 2) return;
    waiting[0].writeHead(503).end("first");
    delay(20).then(() => waiting[1].writeHead(503).end("second"));
  };
  return withServer([together], async ({ url }) => {
    let ended = 0;
    const firstEndsLast = {
      run: (task, options) => task(options).finally(() => delay(ended++ === 0 ? 200 : 0)),
    };
    const policy = compose(new retry.Hedge({ delay: 1 }), firstEndsLast);
    assert.equal(await statusOf(createFetch({ policy })(url)), 503);
  });
});

test("a Request's empty body is sent with its length, also after a 307", () =>
  withServer([redirect(307), 200], async ({ url, requests }) => {
    await statusOf(quickFetch(new Request(url, { method: "PUT", body: "" })));
    assert.deepEqual(requests.map(({ headers }) => headers["content-length"]), ["0", "0"]);
  }));

test("a streamed upload follows a 303, from init or in a Request", async () => {
  async function* iterable() {
    yield new TextEncoder().encode("value");
  }
  const post = (body) => ({ method: "POST", body, duplex: "half" });
  const stream = () => new Blob(["value"]).stream().pipeThrough(new TransformStream());
  const calls = [
    (url) => [url, post(stream())],
    (url) => [url, post(iterable())],
    (url) => [new Request(url, post(stream()))],
  ];
  for (const call of calls) {
    await withServer([redirect(303), 200], async ({ url, requests }) => {
      assert.equal(await statusOf(quickFetch(...call(url))), 200);
      assert.deepEqual(requests.map(({ method, body }) => `${method} ${body}`), [
        "POST value",
        "GET ",
      ]);
    });
  }
});

test("a wrapper of fetch may clone a streamed upload, however long", () =>
  withServer([200], async ({ url, requests }) => {
    let logged;
    const logging = async (input, init) => {
      const request = new Request(input, init);
      logged = await request.clone().arrayBuffer();
      return fetch(request);
    };
    const body = new Blob([new Uint8Array(1e7)]).stream();
    await statusOf(createFetch({ fetch: logging })(url, { method: "POST", body }));
    assert.deepEqual([logged.byteLength, requests[0].body.length], [1e7, 1e7]);
  }));

test("a Cache in the policy lets requests pass, unless it is given a key of their own", () =>
  withServer([200], async ({ url }) => {
    const cache = new Cache({ ttl: 60_000 });
    const byUrl = ({ url }) => ({
      async run(task, options) {
        const load = async (context) => (await task(context)).text();
        return new Response(await cache.run(load, { ...options, key: url }));
      },
    });
    const texts = [];
    for (const policy of [cache, via(cache), byUrl]) {
      const fetch = createFetch({ policy });
      for (const path of "aba") texts.push(await (await fetch(url + path)).text());
    }
    assert.deepEqual(texts, [1, 2, 3, 4, 5, 6, 7, 8, 7].map((count) => `answer ${count}`));
  }));

test("the undici package's Request works, with its fetch or the runtime's", async () => {
  // The package's own fetch needs Node's sockets.
  for (const fetch of globalThis.Deno ? [undefined] : [undefined, undiciFetch]) {
    for (const [method, attempts] of [["PUT", 2], ["POST", 1]]) {
      await withServer([503, redirect(302)], async ({ url, requests }) => {
        const init = { method, body: "value", headers: { a: "1" }, redirect: "manual" };
        await statusOf(createFetch({ policy: quickly(), fetch })(new UndiciRequest(url, init)));
        assert.deepEqual(
          requests.map((
            { method, headers, body },
          ) => [method, headers.a, headers["content-length"], `${body}`]),
          Array(attempts).fill([method, "1", "5", "value"]),
        );
      });
    }
  }
});

test("a timeout that Bun's own idle limit would cut short reaches Bun", async () => {
  const fetch = stub((_, init) => Response.json([init.timeout ?? "usual"]));
  const cases = [
    [{ timeout: false }, false],
    [{ timeout: 0 }, false],
    [{ timeout: Infinity }, false],
    [{ timeout: 600_000 }, 600_000],
    [{ idleTimeout: 600_000 }, 600_000],
    [{ timeout: true }, "usual"],
    [{ timeout: 300_000 }, "usual"],
  ];
  for (const [init, given] of cases) {
    const response = await createFetch({ fetch })(NOWHERE, init);
    assert.deepEqual(await response.json(), [globalThis.Bun ? given : "usual"]);
  }
});
