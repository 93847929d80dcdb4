import assert from "node:assert/strict";
import { RedisRateLimiter } from "../../redis/mod.ts";
import { protect } from "../../server/mod.ts";
import { HOUR, redisTest } from "./_harness.ts";

redisTest("rateLimitHeaders tell of a shared limit, with one trip for a request", async (redis) => {
  const { client, sent } = await redis.spy();
  const options = { client, limit: 5, interval: HOUR, perKey: true };
  const handler = protect(() => new Response("ok"), {
    policy: await redis.make(RedisRateLimiter, options),
    key: () => "tenant",
    cost: (_request, cost) => cost,
    rateLimitHeaders: true,
    maxLag: 0,
  });
  const seen = [];
  for (const cost of [2, 3, 1]) {
    const { status, headers } = await handler(new Request("http://localhost/"), cost);
    assert.equal(headers.get("ratelimit-policy"), '"default";q=5;w=3600');
    seen.push([status, /;r=(\d+);t=[1-9]/.exec(headers.get("ratelimit"))[1]]);
  }
  assert.deepEqual(seen, [[200, "3"], [200, "0"], [429, "0"]]);
  assert.equal(sent.length, 3);
});
