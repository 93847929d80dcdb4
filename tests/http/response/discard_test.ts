import assert from "node:assert/strict";
import { test } from "node:test";
import nodeFetch from "node-fetch";
import { createFetch } from "../../../http/mod.ts";
import { compose, Fallback, Observer } from "../../../mod.ts";
import { delay, errorOf } from "../../_helpers.ts";
import { endless, quickly, statusOf, until, withServer } from "../_server.ts";

const LONG = "x".repeat(1_000_000);
const unfinished = (headers, text) => (response) =>
  response.writeHead(503, { "retry-after": "50", ...headers }).write(text);
const BODIES = {
  "long": unfinished({ "content-length": 2 * LONG.length }, LONG),
  "long and chunked": unfinished({}, LONG),
  "stalled": unfinished({}, "part"),
};

for (const [name, fetch] of [["fetch", undefined], ["node-fetch", nodeFetch]]) {
  for (const [kind, answer] of Object.entries(BODIES)) {
    test(`${name}: a ${kind} body doesn't hold its connection through the wait`, () =>
      withServer([answer], async ({ url, requests }) => {
        const caller = new AbortController();
        const failing = errorOf(createFetch({ fetch })(url, { signal: caller.signal }));
        await until(() => requests[0]?.isClosed);
        assert.equal(requests.length, 1);
        caller.abort("enough");
        assert.equal(await failing, "enough");
      }));
  }

  test(`${name}: a response that a retry replaces at once is closed`, () =>
    withServer([endless(503), 200], async ({ url, requests }) => {
      assert.equal(await statusOf(createFetch({ fetch, policy: quickly() })(url)), 200);
      await until(() => requests[0].isClosed);
    }));

  test(`${name}: a short body can be read when no retry follows the wait`, () =>
    withServer([503], async ({ url }) => {
      let first;
      const policy = compose(
        new Fallback(() => first),
        new Observer({
          maxRetries: 1,
          retryStrategy: (_, error) => (first = error.response, 200),
          circuitBreaker: { failureThreshold: 1 },
        }),
      );
      assert.equal(await (await createFetch({ fetch, policy })(url)).text(), "answer 1");
    }));

  test(`${name}: the last attempt's long body is whole, however late it is read`, () =>
    withServer([(response) => response.writeHead(503).end(LONG)], async ({ url }) => {
      const policy = quickly({ maxRetries: 1, retryStrategy: () => 1 });
      const response = await createFetch({ fetch, policy })(url);
      await delay(100);
      assert.equal((await response.text()).length, LONG.length);
    }));
}

test("onRetry can read the body of the response that failed", () =>
  withServer([(response) => response.writeHead(503).end(LONG), 200], async ({ url }) => {
    let reading;
    const onRetry = ({ error }) => void (reading = error.response.text());
    const policy = new Observer({ maxRetries: 1, retryStrategy: () => 1, hooks: { onRetry } });
    assert.equal(await statusOf(createFetch({ policy })(url)), 200);
    assert.equal((await reading).length, LONG.length);
  }));
