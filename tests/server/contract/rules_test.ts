// What holds on every server.

import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { test } from "node:test";
import { AdaptiveLimiter, CircuitBreaker, RateLimiter, Semaphore } from "../../../circuit/mod.ts";
import { Observer } from "../../../observer/mod.ts";
import { compose, Fallback, RateLimitError, Timeout } from "../../../policy/mod.ts";
import { Retry } from "../../../retry/mod.ts";
import { contextOf } from "../../../server/mod.ts";
import { deferred, delay, errorOf, failWith, hang } from "../../_helpers.ts";
import { chunksOf, tap } from "../_direct.ts";
import { eventually, SERVERS, using } from "../_servers.ts";
import { openConnection } from "./_clients.ts";

const ok = () => ({ body: "ok" });
const pathOf = (request) => new URL(request.url, "http://localhost").pathname;

async function seen(responding) {
  const response = await responding;
  return [response.status, await response.text()];
}

const statusOf = async (responding) => (await seen(responding))[0];

/** The status of a request on a connection of its own, which no client's pool holds back. */
async function ask(server) {
  const connection = openConnection(server);
  const { status } = await connection.send({}).ended;
  connection.close();
  return status;
}

for (const [name, start] of Object.entries(SERVERS)) {
  /** Lag is off, since the machine's may be anything. */
  const serving = (handler, options, body) =>
    using(start(handler, { maxLag: 0, ...options }), body);

  const observing = (config, handler, body) => {
    const observer = new Observer(config);
    const counts = (expected) => eventually(() => observer.snapshot(), expected);
    return serving(
      handler,
      { policy: observer },
      (get, _port, server) => body(get, counts, observer, server),
    );
  };

  test(`${name}: with no options it serves, and a response keeps its length`, () =>
    using(start(ok, undefined), async (get, _port, { isHttp2 }) => {
      const response = await get();
      assert.equal(response.headers.get("content-length"), isHttp2 ? null : "2");
      assert.match(response.headers.get("content-type"), /^text\/plain/);
      assert.deepEqual(await seen(response), [200, "ok"]);
    }));

  test(`${name}: a burst that would hold up the real event loop is shed in part`, () => {
    const computes = () => {
      for (const end = performance.now() + 30; performance.now() < end;);
      return ok();
    };
    return using(
      start(computes, { policy: compose(), maxLag: 40 }),
      async (_get, _port, server) => {
        const statuses = await Promise.all(Array.from({ length: 60 }, () => ask(server)));
        assert.deepEqual([...new Set(statuses)].sort(), [200, 503]);
      },
    );
  });

  test(`${name}: a 5xx is a failure and a 4xx is not, and neither is repeated`, async () => {
    let calls = 0;
    const handler = (request) => ({ status: Number(pathOf(request).slice(1)), body: `${++calls}` });
    await observing({ maxRetries: 3, hedge: { delay: 1 } }, handler, async (get, counts) => {
      assert.deepEqual(await seen(get("/404")), [404, "1"]);
      assert.deepEqual(await seen(get("/502")), [502, "2"]);
      await counts({ successes: 1, failures: 1, retries: 0, hedges: 0, panics: 0, inFlight: 0 });
    });
  });

  test(`${name}: a handler that throws is a 500 and a failure, even with a refusal of its own`, () => {
    const handler = () => Promise.reject(new RateLimitError("The database's limit"));
    return observing({ maxRetries: 3 }, handler, async (get, counts) => {
      assert.equal(await statusOf(get()), 500);
      await counts({ failures: 1, retries: 0, inFlight: 0 });
    });
  });

  test(`${name}: a limit holds until a streamed response has been sent`, () => {
    const stream = tap();
    const handler = (request) => pathOf(request) === "/stream" ? stream : ok();
    return observing({ maxConcurrency: 1, maxQueue: 0 }, handler, async (get, counts) => {
      const streaming = await get("/stream");
      const refused = await get();
      assert.equal(refused.headers.get("retry-after"), "1");
      assert.deepEqual(await seen(refused), [503, "Service Unavailable\n"]);

      stream.write(" last");
      stream.controller.close();
      assert.equal(await streaming.text(), "first last");
      await counts({ successes: 1, cancellations: 0, inFlight: 0 });
      assert.equal(await statusOf(get()), 200);
    });
  });

  test(`${name}: open streams don't use up the default policy, and still hear of a client leaving`, () => {
    const signals = [];
    const handler = (request) => (signals.push(contextOf(request).signal), tap());
    return serving(handler, {}, async (get) => {
      const client = new AbortController();
      const readings = [];
      for (let i = 0; i < 30; i++) {
        const response = await get("/", { signal: client.signal });
        assert.equal(response.status, 200);
        readings.push(errorOf(response.text()));
      }
      const aborted = () => ({ count: signals.filter(({ aborted }) => aborted).length });
      assert.equal(aborted().count, 0);
      client.abort();
      await Promise.all(readings);
      await eventually(aborted, { count: 30 });
    });
  });

  test(`${name}: a stream that breaks is a failure, and no whole response`, () => {
    const stream = tap();
    return observing({}, () => stream, async (get, counts) => {
      const response = await get();
      stream.controller.error(new Error("The disk is gone"));
      await errorOf(response.text());
      await counts({ failures: 1, cancellations: 0, inFlight: 0 });
    });
  });

  test(`${name}: a client that leaves before the headers cancels the run`, () => {
    const called = deferred();
    const handler = (request) => (called.resolve(contextOf(request).signal), hang());
    return observing({}, handler, async (get, counts) => {
      const client = new AbortController();
      const leaving = errorOf(get("/", { signal: client.signal }));
      const signal = await called.promise;
      assert.equal(signal.aborted, false);
      client.abort();
      await leaving;
      await counts({ cancellations: 1, failures: 0, inFlight: 0 });
      assert.equal(signal.aborted, true);
    });
  });

  test(`${name}: a client that leaves a stream cancels the run and the stream`, () => {
    const stream = tap();
    return observing({}, () => stream, async (get, counts, _observer, { log }) => {
      const client = new AbortController();
      const reading = errorOf((await get("/", { signal: client.signal })).text());
      client.abort();
      await reading;
      await counts({ cancellations: 1, failures: 0, inFlight: 0 });
      await eventually(() => stream, { isCancelled: true });
      assert.deepEqual(log, []);
    });
  });

  test(`${name}: a client that leaves in mid-upload cancels the run, whatever its handler makes of that`, async () => {
    for (const status of [undefined, 400, 500]) {
      const called = deferred();
      const handler = (_request, readBody) => {
        called.resolve();
        return readBody().catch((error) => status ? { status, body: "" } : Promise.reject(error));
      };
      await observing({}, handler, async (_get, counts, _observer, server) => {
        const connection = openConnection(server);
        connection.send({ method: "POST", body: "half", length: 8 });
        await called.promise;
        connection.leave();
        await counts({ cancellations: 1, inFlight: 0, abandoned: 0 });
      });
    }
  });

  test(`${name}: a client that leaves the queue never reaches the handler`, () => {
    const first = deferred();
    const paths = [];
    const handler = (request) => (paths.push(pathOf(request)), first.promise);
    return observing({ maxConcurrency: 1 }, handler, async (get, counts) => {
      const served = statusOf(get("/first"));
      await counts({ inFlight: 1 });
      const client = new AbortController();
      const leaving = errorOf(get("/second", { signal: client.signal }));
      await counts({ pending: 1 });
      client.abort();
      await leaving;
      await counts({ pending: 0, cancellations: 1 });
      first.resolve(ok());
      assert.equal(await served, 200);
      assert.deepEqual(paths, ["/first"]);
    });
  });

  test(`${name}: a timeout before the headers is a 504, and the late response does no harm`, () => {
    const late = deferred();
    let context;
    const handler = (request) =>
      pathOf(request) === "/late" ? (context = contextOf(request), late.promise) : ok();
    return observing({ timeout: 20 }, handler, async (get, counts, observer) => {
      assert.deepEqual(await seen(get("/late")), [504, "Gateway Timeout\n"]);
      assert.equal(context.signal.reason.name, "TimeoutError");
      late.resolve(ok());
      await counts({ timeouts: 1, failures: 1, inFlight: 0, abandoned: 0 });
      observer.useConfig({});
      assert.deepEqual(await seen(get()), [200, "ok"]);
    });
  });

  test(`${name}: the attempt's timeout ends at the headers`, () => {
    const stream = tap();
    return observing({ timeout: 300 }, () => stream, async (get, counts) => {
      const response = await get();
      await delay(320);
      stream.controller.close();
      assert.equal(await response.text(), "first");
      await counts({ successes: 1, timeouts: 0 });
    });
  });

  test(`${name}: a rate limit is a 429 with its wait, for each key`, () => {
    const policy = new RateLimiter({ limit: 1, interval: 3_600_000, perKey: true });
    const skip = (request) => pathOf(request) === "/health";
    return serving(ok, { policy, key: pathOf, skip }, async (get) => {
      assert.equal(await statusOf(get("/a")), 200);
      const refused = await get("/a");
      assert.match(refused.headers.get("retry-after"), /^(3600|35\d\d)$/);
      assert.equal(await statusOf(refused), 429);
      for (const path of ["/b", "/health", "/health"]) assert.equal(await statusOf(get(path)), 200);
    });
  });

  test(`${name}: 5xx responses open a circuit, which then answers 503`, () => {
    const policy = new CircuitBreaker({ failureThreshold: 1 });
    return serving(() => ({ status: 500, body: "" }), { policy }, async (get) => {
      assert.equal(await statusOf(get()), 500);
      await eventually(() => policy, { state: "open" });
      const refused = await get();
      assert.ok(Number(refused.headers.get("retry-after")) > 1);
      assert.equal(await statusOf(refused), 503);
    });
  });

  test(`${name}: onRefusal may answer, and one that throws changes nothing`, () => {
    const onRefusal = (error, request) => {
      if (pathOf(request) === "/bug") throw new TypeError("A bug");
      return Promise.resolve(Response.json({ error: error.name }, { status: 418 }));
    };
    const policy = new Observer({ control: () => true });
    return serving(ok, { policy, onRefusal }, async (get) => {
      const own = await get();
      assert.match(own.headers.get("content-type"), /^application\/json/);
      assert.deepEqual(await seen(own), [418, '{"error":"ControlBreakerError"}']);
      assert.equal(await statusOf(get("/bug")), 503);
    });
  });

  test(`${name}: a fallback's Response stands in for a timeout`, () => {
    const policy = compose(new Fallback(() => new Response("stale")), new Timeout(5));
    return serving(hang, { policy }, async (get) => {
      assert.deepEqual(await seen(get()), [200, "stale"]);
    });
  });

  test(`${name}: a bad key fails the request, and doesn't let it in`, async () => {
    let calls = 0;
    const handler = () => (calls++, ok());
    await serving(handler, { key: () => 7 }, async (get) => {
      assert.equal(await statusOf(get()), 500);
    });
    assert.equal(calls, 0);
  });

  test(`${name}: a run nested in the request's context may be retried`, () => {
    const retry = new Retry({ retryStrategy: () => 0 });
    const flaky = ({ retryCount, key }) =>
      retryCount === 0 ? Promise.reject(new Error("flaky")) : { body: key };
    const handler = (request) => retry.run(flaky, contextOf(request));
    return serving(handler, { key: () => "client" }, async (get) => {
      assert.deepEqual(await seen(get()), [200, "client"]);
    });
  });

  test(`${name}: a handler that has waited sees its own request's AsyncLocalStorage`, () => {
    const storage = new AsyncLocalStorage();
    const policy = new Semaphore(1);
    const first = deferred();
    const skip = (request) => void storage.enterWith(pathOf(request));
    const handler = () => first.promise.then(() => ({ body: storage.getStore() }));
    return serving(handler, { policy, skip }, async (get) => {
      const responses = Promise.all(["/a", "/b", "/c"].map((path) => seen(get(path))));
      await eventually(() => policy, { pending: 2 });
      first.resolve();
      assert.deepEqual(await responses, [[200, "/a"], [200, "/b"], [200, "/c"]]);
    });
  });

  test(`${name}: a shutdown refuses new requests and waits for a stream`, () => {
    const stream = tap();
    return observing({}, () => stream, async (get, _counts, observer) => {
      const streaming = await get();
      const shutdown = observer.shutdown();
      assert.equal(await statusOf(get()), 503);
      assert.equal(observer.snapshot().inFlight, 1);
      stream.controller.close();
      assert.equal(await streaming.text(), "first");
      assert.equal(await shutdown, true);
    });
  });

  test(`${name}: a shutdown's timeout breaks a stream off`, () => {
    const stream = tap();
    return observing({}, () => stream, async (get, counts, observer) => {
      const reading = errorOf((await get()).text());
      assert.equal(await observer.shutdown({ timeout: 1 }), false);
      await reading;
      await counts({ failures: 1, inFlight: 0, abandoned: 0 });
      await eventually(() => stream, { isCancelled: true });
    });
  });

  test(`${name}: totalTimeout cuts a body so that it doesn't look whole`, () =>
    observing({ totalTimeout: 200 }, tap, async (get, counts) => {
      const response = await get();
      // Only on a machine that stalls does it come before the headers.
      if (response.status !== 504) await errorOf(response.text());
      await counts({ failures: 1, inFlight: 0, abandoned: 0 });
    }));

  test(`${name}: a shutdown closes a connection that its client keeps busy`, () =>
    observing({}, ok, async (_get, _counts, observer, server) => {
      const connection = openConnection(server);
      assert.equal((await connection.send({}).ended).status, 200);
      await observer.shutdown();
      const { status, headers } = await connection.send({}).ended;
      assert.deepEqual([status, headers.connection], [503, server.isHttp2 ? undefined : "close"]);
      // Deno.serve leaves that to the client, and its own `shutdown` closes what is left.
      if (!globalThis.Deno) await connection.closed;
      connection.close();
    }));

  test(`${name}: a caller's deadline is a 504 and a cancellation`, () => {
    const policy = new Observer();
    return serving(hang, { policy, trust: true }, async (get) => {
      assert.equal(await statusOf(get("/", { headers: { "x-timeout-ms": "20" } })), 504);
      await eventually(() => policy.snapshot(), { cancellations: 1, failures: 0, inFlight: 0 });
    });
  });

  test(`${name}: a trusted caller is told not to retry a 5xx that a nested run's failure caused`, () => {
    const retry = new Retry({ retryStrategy: () => 0 });
    const call = (request, task) => retry.run(task, contextOf(request));
    const down = failWith(new Error("down"));
    const flaky = ({ retryCount }) => retryCount === 0 && down();
    const routes = {
      "/thrown": (request) => call(request, down),
      "/returned": (request) => call(request, down).catch(() => ({ status: 502, body: "" })),
      "/handled": (request) => call(request, down).catch(ok),
      "/own": (request) => call(request, flaky).then(() => ({ status: 500, body: "" })),
    };
    const policy = new Observer();
    const trust = (request) => !request.url.endsWith("/returned/");
    const handler = (request) => routes[pathOf(request).replace(/\/$/, "")](request);
    return serving(handler, { policy, trust }, async (get) => {
      const mark = async (path) => {
        const response = await get(path);
        return [await statusOf(response), response.headers.get("x-should-retry")];
      };
      assert.deepEqual(await mark("/thrown"), [500, "false"]);
      assert.deepEqual(await mark("/returned"), [502, "false"]);
      assert.deepEqual(await mark("/returned/"), [502, null]);
      assert.deepEqual(await mark("/handled"), [200, null]);
      assert.deepEqual(await mark("/own"), [500, null]);
      await policy.shutdown();
      assert.deepEqual(await mark("/thrown"), [503, null]);
    });
  });

  test(`${name}: rateLimitHeaders are on text, on a stream, and on any 429`, () => {
    const policy = new RateLimiter({ limit: 2, interval: 3_600_000 });
    const handler = (request) => pathOf(request) === "/stream" ? tap() : ok();
    const onRefusal = (_error, request) =>
      pathOf(request) === "/own" && new Response("Later", { status: 429 });
    return serving(handler, { policy, rateLimitHeaders: true, onRefusal }, async (get) => {
      const client = new AbortController();
      const expectations = [["/", 200, 1], ["/stream", 200, 0], ["/", 429, 0], ["/own", 429, 0]];
      for (const [path, status, left] of expectations) {
        const response = await get(path, { signal: client.signal });
        response.text().catch(() => {});
        assert.equal(response.status, status);
        assert.equal(response.headers.get("ratelimit-policy"), '"default";q=2;w=3600');
        assert.match(
          response.headers.get("ratelimit"),
          RegExp(`^"default";r=${left};t=1[78]\\d\\d$`),
        );
      }
      client.abort();
    });
  });

  test(`${name}: a stream that is returned after the 504 is stopped`, () => {
    const [late, stream] = [deferred(), tap()];
    return observing(
      { timeout: 20 },
      () => late.promise,
      async (get, counts, _observer, { log }) => {
        assert.equal(await statusOf(get()), 504);
        late.resolve(stream);
        await eventually(() => stream, { isCancelled: true });
        await counts({ failures: 1, inFlight: 0, abandoned: 0 });
        assert.deepEqual(log, []);
      },
    );
  });

  test(`${name}: a cooperative run keeps its permit for a handler whose client has left`, () => {
    const [called, work] = [deferred(), deferred()];
    const handler = (request) => (called.resolve(contextOf(request).signal), work.promise);
    return observing({ cancellation: "cooperative" }, handler, async (get, counts, observer) => {
      const client = new AbortController();
      errorOf(get("/", { signal: client.signal }));
      const signal = await called.promise;
      client.abort();
      await eventually(() => signal, { aborted: true });
      await delay(10);
      assert.equal(observer.snapshot().inFlight, 1);
      work.resolve(ok());
      await counts({ cancellations: 1, inFlight: 0 });
    });
  });

  test(`${name}: pipelined requests are all answered, in whatever order a queue serves them`, () => {
    const policy = new AdaptiveLimiter({ maxLimit: 2, queueTimeout: 0 });
    const big = "x".repeat(100_000);
    const priority = (request) => Number(pathOf(request).slice(1)) < 8 ? "low" : "high";
    const handler = (request) =>
      delay(2, { body: pathOf(request).endsWith("1") ? chunksOf([big, big, big]) : "ok" });
    return serving(handler, { policy, priority }, async (_get, _port, server) => {
      const connection = openConnection(server);
      const sent = Array.from({ length: 24 }, (_, i) => connection.send({ path: `/${i}` }).ended);
      for (const { status, isWhole } of await Promise.all(sent)) {
        assert.deepEqual([status, isWhole], [200, true]);
      }
      connection.close();
      await eventually(() => policy, { inFlight: 0 });
    });
  });
}
