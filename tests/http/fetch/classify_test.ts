import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker } from "../../../circuit/mod.ts";
import { compose } from "../../../policy/mod.ts";
import { foreign, mocked } from "../_mocks.ts";
import { NOWHERE, quickly } from "../_server.ts";

const advised = (status, value) => [status, { "x-should-retry": value }];

/** How often a request is sent, and whether its answer counts against the service. */
async function judged(answer, options, init) {
  const breaker = new CircuitBreaker({ failureThreshold: 1 });
  const { send, calls } = mocked([answer], { policy: compose(breaker, quickly()), ...options });
  await send(NOWHERE, init);
  return [calls.length, breaker.state === "open"];
}

test("a passing status is retried, any other 5xx only fails, and the rest succeed", async () => {
  for (const status of [408, 429, 500, 502, 503, 504, 529]) {
    assert.deepEqual(await judged(status), [3, true], `${status}`);
  }
  assert.deepEqual(await judged(501), [1, true]);
  assert.deepEqual(await judged(499), [1, false]);
  assert.deepEqual(await judged(500, { retryStatuses: [409] }), [1, true]);
  assert.deepEqual(await judged(409, { retryStatuses: [409] }), [3, true]);
});

test("the server's advice counts only with retryUnprocessed, and only from 400 on", async () => {
  const cases = [
    [advised(400, "true"), [1, false], [3, true]],
    [advised(399, "true"), [1, false], [1, false]],
    [advised(429, "false"), [3, true], [1, true]],
    [advised(503, "perhaps"), [3, true], [3, true]],
    [advised(404, "perhaps"), [1, false], [1, false]],
    [[409, { "stripe-should-retry": "true" }], [1, false], [3, true]],
  ];
  for (const [answer, usually, withOption] of cases) {
    assert.deepEqual(await judged(answer), usually);
    assert.deepEqual(await judged(answer, { retryUnprocessed: true }), withOption);
  }
});

test("a POST is unprocessed after a 429, a 529 or advice, unless it was redirected", async () => {
  const cases = [
    [429, 3],
    [529, 3],
    [advised(503, "true"), 3],
    [503, 1],
    [foreign({ status: 429, redirected: true }), 1],
  ];
  for (const [answer, attempts] of cases) {
    assert.deepEqual(await judged(answer, { retryUnprocessed: true }, { method: "POST" }), [
      attempts,
      true,
    ]);
  }
});

test("what classify leaves out is judged as usual", async () => {
  const cases = [
    [503, undefined, [3, true]],
    [200, undefined, [1, false]],
    [200, { retry: true }, [3, true]],
    [200, { retry: false }, [1, false]],
    [200, { failure: true }, [1, true]],
    [503, { retry: false }, [1, true]],
    [503, { failure: false }, [3, false]],
  ];
  for (const [status, said, expected] of cases) {
    assert.deepEqual(
      await judged(status, { classify: () => said }),
      expected,
      JSON.stringify(said),
    );
  }
});
