import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import { RateLimitError, RetryError, Timeout, TimeoutError } from "../../../policy/mod.ts";
import { contextOf, protect, responseFor } from "../../../server/mod.ts";
import { errorOf, hang } from "../../_helpers.ts";
import { ok, request } from "../_direct.ts";

const wrapped = (cause) =>
  new Error("Cannot load", { cause: new RetryError([new Error(), cause]) });

test("a nested refusal is 503 with its wait, a rate limit's too, and a timeout is 504", () => {
  const { status, headers } = responseFor(wrapped(new RateLimitError("", { retryAfterMs: 1_200 })));
  assert.deepEqual([status, headers.get("retry-after"), headers.get("retry-after-ms")], [
    503,
    "2",
    "1200",
  ]);
  assert.equal(responseFor(wrapped(new TimeoutError())).status, 504);
});

test("any other error has no response, even after an attempt that timed out", () => {
  const circular = new Error();
  circular.cause = circular;
  const later = new RetryError([new TimeoutError(), new TypeError("A bug")]);
  for (const error of [undefined, null, 7, circular, later]) {
    assert.equal(responseFor(error), undefined);
  }
});

test("with `trust` or `deadline`, a handler that throws such an error is answered so", async () => {
  const limiter = new RateLimiter({ limit: 1, interval: 3_600_000 });
  limiter.tryAcquire();
  const refused = (request) => limiter.run(ok, contextOf(request));
  const timedOut = (request) => new Timeout(1).run(hang, contextOf(request));
  for (const options of [{ trust: true }, { deadline: 60_000 }]) {
    const onRefusal = assert.fail;
    assert.equal((await protect(refused, { ...options, onRefusal })(request())).status, 503);
    assert.equal((await protect(timedOut, options)(request())).status, 504);
  }
  assert.ok(await errorOf(protect(refused)(request())) instanceof RateLimitError);
});
