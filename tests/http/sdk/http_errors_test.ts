// httpErrors() around the calls of real clients.

import assert from "node:assert/strict";
import { createServer } from "node:https";
import { test } from "node:test";
import { createFetch, httpErrors } from "../../../http/mod.ts";
import { circuit, compose, Observer, retry } from "../../../mod.ts";
import { errorOf, failWith, onFakeClock, via } from "../../_helpers.ts";
import { selfSigned } from "../_certificate.ts";
import { failing, json, OK, SDKS, statusIn } from "./_sdks.ts";
import { deadUrl, listen, NOWHERE, quickly, stall, stub, until, withServer } from "../_server.ts";

const USUAL = 7;

/** One run with one retry: the waits that it was told to make, its outcome, and its circuit. */
async function play(task) {
  const waits = [];
  const breaker = new circuit.CircuitBreaker({ failureThreshold: 2 });
  const observer = new Observer({
    maxRetries: 1,
    retryStrategy: () => USUAL,
    throwLastError: true,
    circuitBreaker: breaker,
    policies: [httpErrors()],
    hooks: { onRetry: ({ wait }) => void waits.push(wait) },
  });
  const run = () => observer.tryRun(task, { skipWaits: true });
  const { value, error } = await run();
  // A second run, so that two failures have been seen even if neither is retried.
  if (error && waits.length === 0) await run();
  assert.equal(observer.snapshot().panics, 0);
  return { waits, value, error, opens: breaker.state === "open" };
}

async function against(call, answers) {
  let played;
  await withServer(answers, async ({ url }) => {
    played = await play(({ signal }) => call(url, { signal }));
  });
  return played;
}

for (const [name, call] of Object.entries(SDKS)) {
  test(`${name}: a 400, 401 or 404 is the client's own error, unretried, and opens no circuit`, async () => {
    for (const status of [400, 401, 404]) {
      const { waits, error, opens } = await against(call, [failing(status)]);
      assert.deepEqual([statusIn(error), waits, opens], [status, [], false]);
    }
  });

  test(`${name}: the wait of a 429 or a 503 reaches the retry`, async () => {
    const cases = [
      [failing(429, { "retry-after": "2.0" }), 2_000],
      [failing(503, { "retry-after-ms": "1500" }), 1_500],
      [failing(429), USUAL],
    ];
    for (const [answer, wait] of cases) {
      const { waits, value } = await against(call, [answer, OK]);
      assert.deepEqual([value, waits], ["one", [wait]]);
    }
  });

  test(`${name}: a 500 and a refused connection are retried, and open the circuit`, async () => {
    const { waits, error, opens } = await against(call, [failing(500)]);
    assert.deepEqual([statusIn(error), waits, opens], [500, [USUAL], true]);

    const url = await deadUrl();
    const refused = await play(() => call(url));
    assert.deepEqual([refused.waits, refused.opens], [[USUAL], true]);
  });

  test(`${name}: an untrusted certificate is not retried`, async () => {
    const server = await listen(createServer(selfSigned(), (_, response) => OK(response)));
    const url = server.url.replace("http", "https");
    const { waits, opens } = await play(() => call(url)).finally(server.close);
    assert.deepEqual([waits, opens], [[], true]);
  });

  // Stripe's client takes no signal.
  if (name === "Stripe") continue;
  test(`${name}: an abort closes the request, and rejects with its reason`, () =>
    withServer([stall], async ({ url, requests }) => {
      const caller = new AbortController();
      const policy = compose(quickly(), httpErrors());
      const run = policy.run(({ signal }) => call(url, { signal }), { signal: caller.signal });
      await until(() => requests.length === 1);
      caller.abort("stop");
      assert.equal(await errorOf(run), "stop");
      await until(() => requests[0].isClosed);
    }));
}

const DATE = "Thu, 01 Jan 2026 00:00:00 GMT";
const spent = { date: DATE, "x-ratelimit-remaining": "0" };
const resetIn = (seconds) => ({
  ...spent,
  "x-ratelimit-reset": Date.parse(DATE) / 1_000 + seconds,
});
const aws = (name, message = "No", headers = {}) => json(400, { __type: name, message }, headers);

/** The client, what its service says, the wait before a retry if there is one, and whether it trips. */
const DIALECTS = [
  ["openai", "no credit", failing(429, {}, { code: "insufficient_quota" }), undefined, false],
  [
    "openai",
    "tokens used up",
    failing(429, { "x-ratelimit-remaining-tokens": "0", "x-ratelimit-reset-tokens": "1.2s" }),
    1_200,
    true,
  ],
  ["openai", "a 409 to repeat", failing(409, { "x-should-retry": "true" }), USUAL, true],
  ["Anthropic", "overload", failing(529, {}, { type: "overloaded_error" }), USUAL, true],
  ["Anthropic", "a 500 to leave", failing(500, { "x-should-retry": "false" }), undefined, true],
  [
    "Anthropic",
    "requests used up",
    failing(429, {
      date: DATE,
      "anthropic-ratelimit-requests-remaining": "0",
      "anthropic-ratelimit-requests-reset": "2026-01-01T00:00:09Z",
    }),
    9_000,
    true,
  ],
  ["Octokit", "the primary limit", failing(403, resetIn(5)), 5_000, true],
  ["Octokit", "a reset past maxRetryAfter", failing(403, resetIn(61)), undefined, true],
  ["Octokit", "a 403 with a wait", failing(403, { "retry-after": "3" }), 3_000, true],
  [
    "Octokit",
    "a secondary limit",
    json(403, { message: "You have exceeded a secondary rate limit." }),
    60_000,
    true,
  ],
  ["Octokit", "no permission", failing(403, { "x-ratelimit-remaining": "9" }), undefined, false],
  ["Octokit", "not modified", (response) => response.writeHead(304).end(), undefined, false],
  ["Stripe", "a declined card", failing(402, {}, { type: "card_error" }), undefined, false],
  ["Stripe", "a limit in a 400", failing(400, {}, { code: "rate_limit" }), USUAL, true],
  ["Stripe", "a 409 to repeat", failing(409, { "stripe-should-retry": "true" }), USUAL, true],
  ["Stripe", "a 500 to leave", failing(500, { "stripe-should-retry": "false" }), undefined, true],
  ["AWS", "throttling in a 400", aws("ThrottlingException"), USUAL, true],
  ["AWS", "a wait", aws("RequestThrottled", "No", { "x-amz-retry-after": "250" }), 250, true],
  ["AWS", "an old signature", aws("InvalidSignatureException", "Signature expired"), USUAL, true],
  ["AWS", "a wrong signature", aws("InvalidSignatureException"), undefined, false],
  ["AWS", "no such queue", aws("QueueDoesNotExist"), undefined, false],
];

for (const [name, what, answer, wait, trips] of DIALECTS) {
  test(`${name}: ${what} is ${wait ? `retried after ${wait} ms` : "not retried"}`, async () => {
    const { waits, opens } = await against(SDKS[name], [answer]);
    assert.deepEqual([waits, opens], [wait ? [wait] : [], trips]);
  });
}

const withStatus = (status, more) => Object.assign(new Error("No"), { status }, more);

test("client errors end at 499, and what has no HTTP status is left alone", async () => {
  const cases = [[299, 1], [300, 0], [499, 0], [500, 1], [599, 1], [1, 1], ["404", 1], [408, 1]];
  for (const [status, retries] of cases) {
    assert.equal((await play(failWith(withStatus(status)))).waits.length, retries, `${status}`);
  }
  for (const thrown of ["text", null]) {
    assert.equal(await errorOf(httpErrors().run(failWith(thrown))), thrown);
  }
});

test("it looks through a cause, and takes a frozen error with headers that can't be read", async () => {
  const headers = {
    ":status": "429",
    "retry-after": ["2"],
    get broken() {
      throw new Error();
    },
  };
  const error = Object.freeze(new Error("Cannot ask", { cause: withStatus(429, { headers }) }));
  const played = await play(failWith(error));
  assert.deepEqual([played.error === error, played.waits], [true, [2_000]]);
});

test("a wait that the task has set stands", async () => {
  const error = retry.retryAfter(withStatus(429, { headers: { "retry-after": "2" } }), 5);
  assert.deepEqual((await play(failWith(error))).waits, [5]);
});

test(
  "an error's wait holds back a Pacer, through a user's policy too",
  onFakeClock(async (clock) => {
    const policy = compose(new circuit.Pacer({ minWait: 0 }), via(httpErrors()));
    errorOf(policy.run(failWith(withStatus(429, { headers: { "retry-after": "2" } }))));
    const [start, next] = [Date.now(), policy.run(() => Date.now())];
    await clock.runAllAsync();
    assert.equal(await next - start, 2_000);
  }),
);

test("in createFetch's policy it doesn't overrule retryStatuses", async () => {
  const policy = compose(quickly(), httpErrors());
  const fetch = createFetch({ policy, retryStatuses: [409], fetch: stub(409, 200) });
  assert.equal((await fetch(NOWHERE)).status, 200);
});
