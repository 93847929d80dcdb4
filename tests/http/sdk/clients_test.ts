import assert from "node:assert/strict";
import { test } from "node:test";
import axios from "axios";
import ky from "ky";
import createClient from "openapi-fetch";
import { createFetch } from "../../../http/mod.ts";
import { CircuitOpenError, findError, Observer } from "../../../mod.ts";
import { errorOf, hang, onFakeClock, watch } from "../../_helpers.ts";
import { failing, OK, SDKS, statusIn } from "./_sdks.ts";
import { NOWHERE, quickly, stub, withHeaders, withServer } from "../_server.ts";

const fetch = createFetch({ policy: quickly() });
const ANSWERS = [503, (response) => response.end('{"id":1}')];
const bodiesOf = (requests) => requests.map(({ body }) => String(body));

test("ky sends through it", () =>
  withServer(ANSWERS, async ({ url, requests }) => {
    assert.deepEqual(await ky.put(url, { fetch, retry: 0, json: [1] }).json(), { id: 1 });
    assert.deepEqual(bodiesOf(requests), ["[1]", "[1]"]);
  }));

test("openapi-fetch sends through it", () =>
  withServer(ANSWERS, async ({ url, requests }) => {
    const { data } = await createClient({ baseUrl: url, fetch }).PUT("/users", { body: [1] });
    assert.deepEqual([data, bodiesOf(requests)], [{ id: 1 }, ["[1]", "[1]"]]);
  }));

// got and AWS's client for Node take no `fetch`.
for (const name of ["openai", "Anthropic", "Octokit", "axios", "ky", "Stripe"]) {
  const call = SDKS[name];

  for (const until of ["headers", "streamed", "buffered"]) {
    test(`${name}, until ${until}: a POST that earns a 429 is sent again after its wait`, () =>
      withServer([failing(429, { "retry-after": "0.02" }), OK], async ({ url, requests }) => {
        const waits = [];
        const hooks = { onRetry: ({ wait }) => void waits.push(wait) };
        const policy = new Observer({ maxRetries: 2, hooks });
        const fetch = createFetch({ policy, until, retryUnprocessed: true });
        assert.deepEqual([await call(url, { fetch }), waits], ["one", [20]]);
        const [first, second] = requests.map((
          { method, headers, body },
        ) => [method, headers, `${body}`]);
        assert.deepEqual(second, first);
        assert.ok(requests[0].body.length > 0);
        assert.equal(Number(requests[0].headers["content-length"]), requests[0].body.length);
        await policy.idle();
        assert.equal(policy.snapshot().successes, 1);
      }));
  }

  test(`${name}: a 400 and a 500 are its own errors, and only the 500 opens the circuit`, () =>
    withServer([failing(400), failing(400), failing(500)], async ({ url, requests }) => {
      const policy = new Observer({ circuitBreaker: { failureThreshold: 1 } });
      const fetch = createFetch({ policy });
      for (const status of [400, 400, 500]) {
        assert.equal(statusIn(await errorOf(call(url, { fetch }))), status);
      }
      const error = await errorOf(call(url, { fetch }));
      assert.ok(findError(error.detail ?? error, CircuitOpenError), `${error}`);
      assert.equal(requests.length, 3);
    }));

  test(`${name}: once no quota is left, nothing is sent`, () => {
    const last = (response) =>
      OK(response.setHeader("x-ratelimit-remaining", 0).setHeader("x-ratelimit-reset", 3_000));
    return withServer([last], async ({ url, requests }) => {
      const fetch = createFetch({ followRateLimit: true });
      assert.equal(await call(url, { fetch }), "one");
      await assert.rejects(call(url, { fetch }));
      assert.equal(requests.length, 1);
    });
  });
}

test("axios follows a 303 after an upload whose progress it reports", () =>
  withServer([withHeaders(303, { location: "/receipt" }), OK], async ({ url, requests }) => {
    const config = { adapter: "fetch", env: { fetch }, onUploadProgress() {}, proxy: false };
    assert.equal((await axios.post(url, "value", config)).data.id, "one");
    assert.deepEqual(bodiesOf(requests), ["value", ""]);
  }));

test(
  "with its own timeout off, ky outlasts a server that hangs once",
  onFakeClock(async (clock) => {
    const fetch = createFetch({ fetch: stub(hang, 204) });
    const seen = watch(ky.create({ fetch, retry: 0, timeout: false }).get(NOWHERE));
    await clock.tickAsync(60_000);
    assert.equal(seen.value.status, 204);
  }),
);
