import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import {
  compose,
  QueueFullError,
  RateLimitError,
  RejectedError,
  Timeout,
} from "../../../policy/mod.ts";
import { middleware, protect } from "../../../server/mod.ts";
import { hang, onFakeClock } from "../../_helpers.ts";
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

test("retry-after-ms is the refusal's own wait, and a queue's is spread around it", async () => {
  const waitOf = async (error) => Number((await answerTo(error)).headers.get("retry-after-ms"));
  assert.equal(await waitOf(new RateLimitError("", { retryAfterMs: 120 })), 120);
  assert.equal(await waitOf(new RejectedError()), 1_000);
  for (const [retryAfterMs, min, max] of [[200, 100, 300], [undefined, 500, 1_000]]) {
    const waits = [];
    for (let i = 0; i < 50; i++) waits.push(await waitOf(new QueueFullError("", { retryAfterMs })));
    assert.ok(waits.every((ms) => Number.isInteger(ms) && ms >= min && ms <= max), `${waits}`);
    assert.ok(new Set(waits).size > 10);
  }
});

const fieldsOf = ({ status, headers }) =>
  [status, headers.get("ratelimit"), headers.get("ratelimit-policy")].join(" ");

test(
  "rateLimitHeaders tell what is left, and when there is more",
  onFakeClock(async () => {
    const policy = new RateLimiter({ limit: 3, interval: 60_000 });
    const handler = protect(ok, { policy, rateLimitHeaders: true, cost: (_request, n) => n });
    const seen = [];
    for (const cost of [1, 3, 2, 1]) seen.push(fieldsOf(await handler(request(), cost)));
    assert.deepEqual(seen, [
      '200 "default";r=2;t=20 "default";q=3;w=60',
      '429 "default";r=2;t=20 "default";q=3;w=60',
      '200 "default";r=0;t=40 "default";q=3;w=60',
      '429 "default";r=0;t=20 "default";q=3;w=60',
    ]);
  }),
);

test(
  "they tell of the tightest limit, also of an inner guard, in whole seconds",
  onFakeClock(async () => {
    const limiter = (limit, interval) => new RateLimiter({ limit, interval });
    const under = (policy, handler = ok) => protect(handler, { policy, rateLimitHeaders: true });
    const fields = async (handler) => fieldsOf(await handler(request()));
    assert.equal(
      await fields(under(compose(limiter(1, 1_000), limiter(1, 60_000), limiter(9, 1_000)))),
      '200 "default";r=0;t=60 "default";q=1;w=60',
    );
    assert.equal(
      await fields(under(limiter(100, 1_000), under(limiter(5, 100)))),
      '200 "default";r=4;t=1 "default";q=50;w=1',
    );
  }),
);

test("they are absent by default, and without a rate limit", async () => {
  const policy = new RateLimiter({ limit: 9, interval: 1_000 });
  for (const options of [{ policy }, { rateLimitHeaders: true }]) {
    assert.equal(fieldsOf(await protect(ok, options)(request())), "200  ");
  }
});

test("they reach a response that is immutable, and leave one that is shared as it was", async () => {
  const policy = new RateLimiter({ limit: 9, interval: 3_600_000 });
  const shared = new Response(null, { status: 204 });
  for (const original of [Response.redirect("http://localhost/there", 302), shared]) {
    const response = await protect(() => original, { policy, rateLimitHeaders: true })(request());
    assert.equal(response.status, original.status);
    assert.equal(response.headers.get("location"), original.headers.get("location"));
    assert.match(response.headers.get("ratelimit"), /;r=[78];/);
  }
  assert.equal(shared.headers.has("ratelimit"), false);
});
