import assert from "node:assert/strict";
import { test } from "node:test";
import { CircuitBreaker } from "../../../circuit/mod.ts";
import { httpErrors } from "../../../http/mod.ts";
import { compose } from "../../../policy/mod.ts";
import { errorOf, failWith, hang } from "../../_helpers.ts";
import { coded } from "../_mocks.ts";
import { quickly } from "../_server.ts";

const USUAL = 7;
const RETRIED = [USUAL, "open"];
const CLIENTS_OWN = [undefined, "closed"];
const HOPELESS = [undefined, "open"];

/** Each case is the fields of an error, the wait before its retry, and the circuit's state after. */
async function check(cases) {
  for (const [fields, expected] of cases) {
    let wait;
    const retry = quickly({
      maxRetries: 1,
      retryStrategy: () => USUAL,
      onRetry: (event) => wait = event.wait,
    });
    const breaker = new CircuitBreaker({ failureThreshold: 1 });
    const task = failWith(Object.assign(new Error("No"), fields));
    await errorOf(compose(breaker, retry, httpErrors()).run(task, { skipWaits: true }));
    assert.deepEqual([wait, breaker.state], expected, JSON.stringify(fields));
  }
}

test("the status is found where each SDK keeps it", () =>
  check([
    [{ status: 404 }, CLIENTS_OWN],
    [{ statusCode: 404 }, CLIENTS_OWN],
    [{ response: { status: 404 } }, CLIENTS_OWN],
    [{ response: { statusCode: 404 } }, CLIENTS_OWN],
    [{ $response: { statusCode: 404 } }, CLIENTS_OWN],
    [{ $metadata: { httpStatusCode: 404 } }, CLIENTS_OWN],
    [{ cause: { status: 404 } }, CLIENTS_OWN],
    [{ status: 300 }, CLIENTS_OWN],
    [{ status: 299 }, RETRIED],
    [{ status: "404" }, RETRIED],
    [{ status: 600, statusCode: 404 }, CLIENTS_OWN],
    [{ status: 599, statusCode: 404 }, RETRIED],
  ]));

test("so are the headers, of any make", () => {
  const headers = { "retry-after": "2" };
  return check([
    { headers },
    { headers: new Headers(headers) },
    { headers: new Map([[":status", 429], ["retry-after", 2]]) },
    { response: { headers } },
    { $response: { headers } },
    { response: { headers }, headers: { "retry-after": "9" } },
  ].map((fields) => [{ status: 429, ...fields }, [2_000, "open"]]));
});

test("the 400s that AWS's own SDK retries are retried", () =>
  check([
    ...["Throttling", "ThrottlingException", "ThrottledException", "EC2ThrottledException"],
    ...["RequestThrottled", "RequestThrottledException", "TooManyRequestsException", "SlowDown"],
    ...["RequestLimitExceeded", "BandwidthLimitExceeded", "LimitExceededException"],
    ...["ProvisionedThroughputExceededException", "TransactionInProgressException"],
    ...["PriorRequestNotComplete", "RequestTimeout", "RequestTimeoutException"],
  ].map((name) => [{ name, status: 400 }, RETRIED])));

test("a 400 is retried when something beside its status says that it will pass", () =>
  check([
    [{ $retryable: {} }, RETRIED],
    [{ $metadata: { clockSkewCorrected: true } }, RETRIED],
    [{ $metadata: { credentialsInvalidated: true } }, RETRIED],
    [{ $metadata: { clockSkewCorrected: false, credentialsInvalidated: false } }, CLIENTS_OWN],
    [{ name: "InvalidSignatureException", message: "Signature expired: 1 is before 2" }, RETRIED],
    [{ name: "InvalidSignatureException" }, CLIENTS_OWN],
    [{ message: "Signature expired" }, CLIENTS_OWN],
    [{ code: "rate_limit" }, RETRIED],
    [{ code: "card_declined" }, CLIENTS_OWN],
  ].map(([fields, expected]) => [{ status: 400, ...fields }, expected])));

test("an account without credit is the client's own error, whatever the headers advise", () =>
  check([
    [{ status: 429, code: "insufficient_quota" }, CLIENTS_OWN],
    [
      { status: 429, type: "insufficient_quota", headers: { "x-should-retry": "true" } },
      CLIENTS_OWN,
    ],
    [{ status: 429, code: "rate_limit_exceeded" }, RETRIED],
  ]));

test("GitHub's secondary limit is a minute's wait, unless it names another", () => {
  const message = "You have exceeded a Secondary Rate Limit.";
  return check([
    [{ status: 403, message }, [60_000, "open"]],
    [{ status: 429, message }, [60_000, "open"]],
    [{ status: 403, message, headers: { "retry-after": "2" } }, [2_000, "open"]],
    [{ status: 404, message }, CLIENTS_OWN],
    [{ status: 403 }, CLIENTS_OWN],
  ]);
});

test("the server's advice overrules the status", () => {
  const advised = (status, value) => ({ status, headers: { "x-should-retry": value } });
  return check([
    [advised(400, "true"), RETRIED],
    [advised(399, "true"), CLIENTS_OWN],
    [advised(429, "false"), CLIENTS_OWN],
    [advised(500, "false"), HOPELESS],
    [advised(501, "perhaps"), RETRIED],
    [{ status: 501, headers: { "retry-after": "2" } }, [2_000, "open"]],
    [{ status: 409, headers: { "stripe-should-retry": "true" } }, RETRIED],
  ]);
});

test("an untrusted certificate is not retried, in a cause or in Stripe's detail", () =>
  check([
    [{ cause: coded("CERT_HAS_EXPIRED") }, HOPELESS],
    [{ detail: coded("CERT_HAS_EXPIRED") }, HOPELESS],
    [{ detail: coded("ECONNRESET") }, RETRIED],
  ]));

test("an abort's reason is not tagged", async () => {
  const reason = Object.assign(new Error("No"), { status: 404 });
  const caller = new AbortController();
  const run = httpErrors().run(hang, { signal: caller.signal });
  caller.abort(reason);
  assert.equal(await errorOf(run), reason);
  assert.equal((await errorOf(quickly().run(failWith(reason)))).attempts, 3);
});
