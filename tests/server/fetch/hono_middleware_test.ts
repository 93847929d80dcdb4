import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { cors } from "hono/cors";
import { logger } from "hono/logger";
import assert from "node:assert/strict";
import { test } from "node:test";
import { RateLimiter } from "../../../circuit/mod.ts";
import { Observer } from "../../../observer/mod.ts";
import { RejectedError, Timeout } from "../../../policy/mod.ts";
import { contextOf, honoMiddleware, protect, responseFor } from "../../../server/mod.ts";
import { delay, hang, onFakeClock } from "../../_helpers.ts";
import { chunksOf, outcomes, refusing, settled } from "../_direct.ts";

test("a refusal passes through the middleware before the guard, and none after it", async () => {
  for (const onRefusal of [undefined, (_error, c) => c.json({ busy: true }, 503)]) {
    const lines = [];
    const app = new Hono()
      .use(logger((line) => lines.push(line)), (c, next) => (c.header("x-id", "7"), next()), cors())
      .use(honoMiddleware({ policy: refusing(new RejectedError()), onRefusal }), assert.fail);
    const response = await app.request("/");
    assert.equal(response.status, 503);
    assert.equal(await response.text(), onRefusal ? '{"busy":true}' : "Service Unavailable\n");
    assert.equal(response.headers.get("access-control-allow-origin"), "*");
    assert.equal(response.headers.get("x-id"), "7");
    assert.match(lines[1], /503/);
  }
});

test("the functions get `c`, and contextOf(c) holds when the Request is replaced", async () => {
  const app = new Hono()
    .use((c, next) => (c.set("tenant", "acme"), next()))
    .use(honoMiddleware({ key: (c) => c.get("tenant") }), bodyLimit({ maxSize: 100 }))
    .post("/", async (c) => c.json([await c.req.text(), contextOf(c).key, contextOf(c.req).key]));
  const init = { method: "POST", body: chunksOf(["a", "b"]), duplex: "half" };
  assert.deepEqual(await (await app.request("/", init)).json(), ["ab", "acme", "acme"]);
});

test("a skipped request is served uncounted, and a guard that is mounted twice takes one permit", async () => {
  const policy = new Observer({ maxConcurrency: 1, maxQueue: 0 });
  const guard = honoMiddleware({ policy, skip: (c) => c.req.path === "/health" });
  const app = new Hono().use(guard).get("*", guard, (c) => c.json(contextOf(c) !== undefined));
  assert.equal(await (await app.request("/health")).json(), false);
  assert.equal(await (await app.request("/")).json(), true);
  await settled();
  assert.deepEqual(outcomes(policy), { successes: 1 });
});

test(
  "it nests in a `protect` around the app",
  onFakeClock(async () => {
    const app = new Hono().use(honoMiddleware()).get("/", (c) => c.json(contextOf(c).remaining));
    const response = await protect(app.fetch, { deadline: 700 })(new Request("http://localhost/"));
    assert.equal(await response.json(), 700);
  }),
);

test(
  "a 504 has the earlier middleware's headers, and none that describe the handler's response",
  onFakeClock(async (clock) => {
    const app = new Hono().use(cors(), honoMiddleware({ policy: new Timeout(100) }));
    app.get("/", (c) => (c.header("content-encoding", "gzip"), c.header("etag", "1"), hang()));
    const responding = app.request("/");
    await clock.tickAsync(100);
    const response = await responding;
    assert.deepEqual([response.status, await response.text()], [504, "Gateway Timeout\n"]);
    assert.deepEqual([...response.headers.keys()], ["access-control-allow-origin", "content-type"]);
  }),
);

test("onError answers a nested refusal with responseFor, and a bad key as a bug", async () => {
  const limiter = new RateLimiter({ limit: 1, interval: 3_600_000 });
  const app = new Hono()
    .onError((error, c) => responseFor(error) ?? c.text(error.name, 500))
    .use(honoMiddleware({ key: (c) => c.req.path === "/bad" ? 7 : "client" }))
    .get("*", (c) => limiter.run(() => c.text("ok"), contextOf(c)));
  const statuses = [(await app.request("/")).status, (await app.request("/")).status];
  assert.deepEqual(statuses, [200, 503]);
  assert.equal(await (await app.request("/bad")).text(), "TypeError");
});

test("what isn't called as a middleware says what it lacks", () =>
  assert.rejects(honoMiddleware()(new Request("http://localhost/")), /"next" must be a function/));

const EARLIER = {
  "returns at once": (_c, next) => next(),
  "awaits": (_c, next) => next().then(() => delay(30)),
  "rewrites the body": async (c, next) => {
    await next();
    const text = await c.res.text();
    c.header("x-length", `${text.length}`);
    await delay(30);
    c.res = new Response(text, c.res);
  },
};
const LATE = {
  "awaits a nested run": (c) => new Observer().run(hang, contextOf(c)),
  "throws": () => delay(110).then(() => Promise.reject(new Error("late"))),
  "answers": async (c) => {
    await delay(110);
    c.header("Cache-Control", "max-age=3600");
    c.header("content-length", "2");
    return c.text("ok");
  },
};

for (const [does, earlier] of Object.entries(EARLIER)) {
  test(
    `under middleware that ${does}, a late handler leaves the 504 as it is`,
    onFakeClock(async (clock) => {
      for (const [name, handler] of Object.entries(LATE)) {
        for (const options of [{ deadline: 100 }, { policy: new Observer({ timeout: 100 }) }]) {
          const app = new Hono().onError((_error, c) => c.text("bug", 500));
          const responding = app.use(earlier, honoMiddleware(options)).get("/", handler).request(
            "/",
          );
          await clock.tickAsync(105);
          await settled();
          await clock.tickAsync(100);
          const response = await responding;
          const described = ["cache-control", "content-length"].filter((it) =>
            response.headers.has(it)
          );
          assert.deepEqual(
            [response.status, await response.text(), described],
            [504, "Gateway Timeout\n", []],
            name,
          );
        }
      }
    }),
  );
}

test(
  "earlier middleware may put a response of its own in a 504's place",
  onFakeClock(async (clock) => {
    const app = new Hono().use(async (c, next) => {
      await next();
      c.res = c.text("Sorry", 503);
      c.header("cache-control", "no-store");
    }, honoMiddleware({ deadline: 100 }));
    const responding = app.get("/", hang).request("/");
    await clock.tickAsync(100);
    const { status, headers } = await responding;
    assert.deepEqual([status, headers.get("cache-control")], [503, "no-store"]);
  }),
);
