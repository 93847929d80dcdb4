import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { Semaphore } from "../../../circuit/mod.ts";
import { Observer } from "../../../observer/mod.ts";
import { Cache, compose, Fallback, Timeout } from "../../../policy/mod.ts";
import { contextOf, fastifyHook, middleware, protect } from "../../../server/mod.ts";
import { deferred, delay, errorOf, failWith, hang, onFakeClock } from "../../_helpers.ts";
import { ok, request, tap } from "../_direct.ts";
import { eventually, onFetch, onNode, using } from "../_servers.ts";

test("bad options are refused when the guard is made", () => {
  for (const make of [(options) => protect(ok, options), middleware, fastifyHook]) {
    assert.throws(() => make({ maxlag: 5 }), { name: "TypeError", message: /mean "maxLag"/ });
    assert.throws(() => make({ maxLag: -1 }), { name: "RangeError", message: /"maxLag"/ });
    assert.throws(() => make({ maxLag: NaN }), RangeError);
    assert.throws(() => make(null), TypeError);
    for (const name of ["policy", "key", "priority", "skip", "onRefusal", "maxLag"]) {
      assert.throws(() => make({ [name]: "high" }), { name: "TypeError", message: RegExp(name) });
      make({ [name]: undefined });
    }
  }
  assert.throws(() => protect({ fetch: ok }), /"handler" must be a function/);
  assert.throws(() => contextOf(undefined), /"request" must be an object/);
});

test("a bad result of an option's function names it", async () => {
  const failure = (options) => errorOf(protect(ok, options)(request()));
  assert.match((await failure({ key: () => 7 })).message, /"key\(request\)" must be a string/);
  assert.match((await failure({ priority: () => "top" })).message, /"priority\(request\)"/);
  assert.match((await failure({ skip: () => Promise.resolve(false) })).message, /"skip\(request/);
  assert.match((await errorOf(protect(ok)({ url: "/" }))).message, /use middleware/);
});

test("a missing header is no key and no priority", async () => {
  const header = (request) => request.headers.get("x-missing");
  const handler = (request) => new Response(String(contextOf(request).key));
  const response = await protect(handler, { key: header, priority: header })(request());
  assert.equal(await response.text(), "undefined");
});

test("the handler and the options get `this` and the server's other arguments", async () => {
  const server = {
    fetch: protect(function (request, info) {
      return Response.json([this === server, info.address, contextOf(request).key]);
    }, { key: (_request, info) => info.address }),
  };
  const response = await server.fetch(request(), { address: "::1" });
  assert.deepEqual(await response.json(), [true, "::1", "::1"]);
});

test("a skipped request has no context", async () => {
  const handler = (request) => new Response(String(contextOf(request)));
  assert.equal(await (await protect(handler, { skip: () => true })(request())).text(), "undefined");
});

test("what the handler throws is thrown on as it is", async () => {
  const bug = new TypeError("A bug");
  const policy = new Observer();
  assert.equal(await errorOf(protect(failWith(bug), { policy })(request())), bug);
  assert.equal(policy.snapshot().panics, 1);
});

test("a fallback may answer for a handler that throws, but only with a Response", async () => {
  const answering = (value, handler) =>
    protect(handler, { policy: compose(new Fallback(() => value), new Timeout(1)) })(request());
  assert.equal(await (await answering(ok(), failWith(new Error("down")))).text(), "ok");
  assert.match((await errorOf(answering(null, hang))).message, /must return a Response, got null/);
});

test("a user's policy that repeats its task doesn't repeat the request", async () => {
  let calls = 0;
  const plain = compose();
  const policy = { run: (task, options) => plain.run(task, options).catch(() => plain.run(task)) };
  await errorOf(protect(() => Promise.reject(new Error(`${++calls}`)), { policy })(request()));
  assert.equal(calls, 1);
});

test("a cache doesn't share one client's request with another", async () => {
  let calls = 0;
  const options = { policy: new Cache({ ttl: 60_000 }), key: () => "same" };
  const handler = protect(() => new Response(`${++calls}`), options);
  assert.equal(await (await handler(request())).text(), "1");
  assert.equal(await (await handler(request())).text(), "2");
});

test("no response, or one with no body, is passed on as it is", async () => {
  const policy = new Observer();
  const empty = new Response(null, { status: 204 });
  assert.equal(await protect(() => empty, { policy })(request()), empty);
  assert.equal(await protect(() => undefined, { policy })(request()), undefined);
  await protect(() => new Response(tap().body), { policy })(request({ method: "HEAD" }));
  await eventually(() => policy.snapshot(), { successes: 2, failures: 1, inFlight: 0 });
});

test("a client that has left already is answered 499 without the handler", async () => {
  const response = await protect(assert.fail)(request({ signal: AbortSignal.abort() }));
  assert.equal(response.status, 499);
});

test("a stream keeps its status and headers, and is read only as far as the client asks", async () => {
  let pulls = 0;
  const pull = (controller) => controller.enqueue(Uint8Array.of(++pulls));
  const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2"]];
  const body = new ReadableStream({ pull }, { highWaterMark: 0 });
  const init = { status: 206, statusText: "Some", headers };
  const response = await protect(() => new Response(body, init))(request());
  await delay(5);
  assert.deepEqual([response.status, response.statusText, pulls], [206, "Some", 2]);
  assert.deepEqual(response.headers.getSetCookie(), ["a=1", "b=2"]);
  const reader = response.body.getReader();
  for (const byte of [1, 2, 3]) assert.deepEqual([...(await reader.read()).value], [byte]);
  await reader.cancel();
});

test("a response that comes after its timeout is cancelled", async () => {
  const [late, stream] = [deferred(), tap()];
  const response = await protect(() => late.promise, { policy: new Timeout(1) })(request());
  assert.equal(response.status, 504);
  late.resolve(new Response(stream.body));
  await eventually(() => stream, { isCancelled: true });
});

test("a cooperative timeout sends a late response, and 504 for a handler that gives up", async () => {
  const policy = new Timeout(1, { cancellation: "cooperative" });
  const aborted = (request) =>
    new Promise((resolve) => contextOf(request).signal.addEventListener("abort", resolve));
  const stream = tap();
  const late = protect((request) => aborted(request).then(() => new Response(stream.body)), {
    policy,
  });
  const response = await late(request());
  stream.controller.close();
  assert.equal(await response.text(), "first");
  const givingUp = protect((request) => aborted(request).then(failWith(new Error())), { policy });
  assert.equal((await givingUp(request())).status, 504);
});

test("an outer guard's timeout takes the request out of an inner one's queue", async () => {
  const policy = new Semaphore(1);
  policy.run(hang);
  const handler = protect(protect(assert.fail, { policy }), { policy: new Timeout(1) });
  assert.equal((await handler(request())).status, 504);
  assert.equal(policy.pending, 0);
});

test("a Request that timed out once may be served again", async () => {
  const handlers = [hang, ok];
  const handler = protect(() => handlers.shift()(), { policy: new Timeout(20) });
  const same = request();
  assert.equal((await handler(same)).status, 504);
  assert.equal((await handler(same)).status, 200);
});

test("a Worker's waitUntil keeps the request alive until its run is over", async () => {
  const [stream, policy, waits] = [tap(), new Observer(), []];
  const execution = { waitUntil: (promise) => waits.push(promise) };
  const response = await protect(() => new Response(stream.body), { policy })(
    request(),
    {},
    execution,
  );
  response.body.cancel();
  await waits[0];
  assert.equal(policy.snapshot().cancellations, 1);
  assert.equal(waits.length, 1);
});

test(
  "on a fake clock nothing is shed, and no timer stays",
  onFakeClock(async (clock) => {
    const handler = protect(() => (clock.tick(500), ok()), { maxLag: 0.001 });
    for (let i = 0; i < 20; i++) assert.equal((await handler(request())).status, 200);
    await clock.tickAsync(0);
    assert.equal(clock.countTimers(), 0);
  }),
);

test("one caller after another is never shed, though the loop never gets to turn", async () => {
  const handler = protect(() => {
    for (const end = performance.now() + 2; performance.now() < end;);
    return ok();
  }, { maxLag: 1 });
  for (let i = 0; i < 30; i++) assert.equal((await handler(request())).status, 200);
});

test("a WebSocket upgrade passes through", { skip: !globalThis.Bun && !globalThis.Deno }, () => {
  const policy = new Observer();
  const fetch = protect((request, server) => {
    if (globalThis.Bun) return void server.upgrade(request);
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onmessage = ({ data }) => socket.send(data);
    return response;
  }, { policy });
  const websocket = { message: (socket, data) => socket.send(data) };
  return using(onFetch(fetch, { websocket }), async (_get, port) => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`);
    socket.onopen = () => socket.send("echo");
    assert.equal((await new Promise((resolve) => socket.onmessage = resolve)).data, "echo");
    socket.close();
    await eventually(() => policy.snapshot(), { successes: 1, inFlight: 0 });
  });
});

test("a compressed response that is passed on from fetch arrives as it would unprotected", () => {
  const upstream = onNode((_request, response) => {
    response.setHeader("content-encoding", "gzip").end(gzipSync("hello ".repeat(100_000)));
  });
  return using(upstream, async (fromUpstream) => {
    const fetched = await fromUpstream();
    const isTold = fetched.headers.has("content-encoding");
    const passed = await protect(() => fetched)(request());
    assert.ok(passed === fetched || !isTold);
    await passed.body.cancel();
    // Node's servers send the decoded body as gzip, with or without a guard.
    if (!globalThis.Bun && !globalThis.Deno) return;
    await using(onFetch(protect(() => fromUpstream())), async (get) => {
      assert.equal((await (await get()).text()).length, 600_000);
    });
  });
});

test("an empty body keeps its length", () =>
  using(onFetch(protect(() => new Response(""))), async (get) => {
    const response = await get();
    assert.deepEqual([response.headers.get("content-length"), await response.text()], ["0", ""]);
  }));

test(
  "long polls give the default policy's slots to others, and still end as they would",
  onFakeClock(async (clock) => {
    const polls = [];
    const handler = protect((request) => {
      if (request.method === "GET") return ok();
      polls.push({ ...deferred(), signal: contextOf(request).signal });
      return polls.at(-1).promise;
    });
    const client = new AbortController();
    const [answered, failed, left] = [undefined, undefined, client.signal]
      .map((signal) => handler(request({ method: "POST", signal })));
    for (let i = 0; i < 100; i++) handler(request({ method: "POST" }));
    await clock.tickAsync(60_000);

    assert.equal((await handler(request())).status, 200);

    const error = new Error("A bug");
    polls[0].resolve(new Response("news"));
    polls[1].reject(error);
    client.abort();
    assert.equal(await errorOf(failed), error);
    assert.equal(await (await answered).text(), "news");
    assert.equal((await left).status, 499);
    assert.deepEqual(polls.slice(0, 3).map(({ signal }) => signal.aborted), [false, false, true]);
  }),
);

test(
  "where all handlers are slow, the default policy keeps its limit",
  onFakeClock(async (clock) => {
    let [running, most] = [0, 0];
    const handler = protect(async () => {
      most = Math.max(most, ++running);
      await new Promise((resolve) => setTimeout(resolve, 5_000));
      running--;
      return ok();
    });
    handler(request());
    await clock.tickAsync(5_000);
    for (let i = 0; i < 200; i++) handler(request());
    await clock.tickAsync(1);
    const limit = most;

    await clock.tickAsync(4_000);
    handler(request());
    await clock.tickAsync(1);

    assert.ok(limit < 200);
    assert.equal(most, limit);
  }),
);

test("Bun still serves a range of a file", { skip: !globalThis.Bun }, () => {
  const handler = () => new Response(Bun.file(fileURLToPath(import.meta.url)));
  return using(onFetch(protect(handler)), async (get) => {
    const response = await get("/", { headers: { range: "bytes=0-5" } });
    assert.deepEqual([response.status, await response.text()], [206, "import"]);
  });
});
