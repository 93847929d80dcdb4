import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimitError, RejectedError, Timeout } from "../../../policy/mod.ts";
import { middleware, protect } from "../../../server/mod.ts";
import { hang } from "../../_helpers.ts";
import { ok, pass, refusing, request } from "../_direct.ts";

const answerTo = (error, options) =>
  protect(ok, { policy: refusing(error), ...options })(request());

test("a refusal and a timeout are answered in plain text", async () => {
  const answers = [
    [await answerTo(new RateLimitError()), 429, "Too Many Requests\n"],
    [await answerTo(new RejectedError()), 503, "Service Unavailable\n"],
    [await protect(hang, { policy: new Timeout(1) })(request()), 504, "Gateway Timeout\n"],
  ];
  for (const [response, status, text] of answers) {
    assert.deepEqual([response.status, await response.text()], [status, text]);
    assert.equal(response.headers.get("content-type"), "text/plain; charset=utf-8");
    assert.equal(response.headers.has("retry-after"), status !== 504);
  }
});

test("Retry-After is in whole seconds, at least 1, and fits in 32 bits", async () => {
  const waits = [[undefined, 1], [0, 1], [NaN, 1], [1_000, 1], [1_001, 2], [90_000, 90]];
  for (const [retryAfterMs, seconds] of [...waits, [Infinity, 2_147_483_647]]) {
    const { headers } = await answerTo(new RejectedError("Busy", { retryAfterMs }));
    assert.equal(headers.get("retry-after"), `${seconds}`);
  }
});

test("what onRefusal returns is sent only if it is a Response, of whatever class", async () => {
  const sent = (value) => answerTo(new RejectedError(), { onRefusal: () => value });
  for (const value of [null, 7, { status: 418 }, new Blob(["no status"])]) {
    const response = await sent(value);
    assert.deepEqual([response.status, await response.text()], [503, "Service Unavailable\n"]);
  }
  const foreign = { status: 418, arrayBuffer() {} };
  assert.equal(await sent(foreign), foreign);
});

test("on node:http, a Response keeps its status, its body and each of its cookies", async () => {
  const cookies = ["a=1", "b=2"];
  for (const expected of [{ "x-why": "busy" }, { "set-cookie": cookies }]) {
    const headers = Object.entries(expected)
      .flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
    const onRefusal = () => new Response(new TextEncoder().encode("tea"), { status: 418, headers });
    const guard = middleware({ policy: refusing(new RejectedError()), onRefusal, maxLag: 0 });
    const { response } = await pass(guard);
    assert.deepEqual([response.statusCode, response.body, response.headers], [
      418,
      "tea",
      expected,
    ]);
  }
});
