// How `protect` follows its client and its server's conventions.

import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";
import { Observer } from "../../../observer/mod.ts";
import { RejectedError } from "../../../policy/mod.ts";
import { contextOf, protect } from "../../../server/mod.ts";
import { deferred, errorOf, hang, watch } from "../../_helpers.ts";
import { ok, outcomes, refusing, request, settled, tap } from "../_direct.ts";
import { eventually, onFetch, using } from "../_servers.ts";
import { openConnection } from "../contract/_clients.ts";

test("the guarded handler declares two parameters, or as many as the handler", () => {
  assert.equal(protect(ok).length, 2);
  assert.equal(protect((_request, _env, _ctx) => ok()).length, 3);
});

test("what is no Request is refused, with the way out", async () => {
  assert.match(
    (await errorOf(protect(ok)({ url: "/" }))).message,
    /^Cannot serve request: "request" must be a Request \(.* use middleware\)/,
  );
});

test("a client that leaves before the headers gets 499, and the handler's signal aborts", async () => {
  const client = new AbortController();
  const asked = request({ signal: client.signal });
  const responding = protect(hang)(asked);
  await settled();
  client.abort();
  assert.equal((await responding).status, 499);
  assert.equal(contextOf(asked).signal.aborted, true);
});

test("a client that leaves just as its stream is returned has that cancelled", async () => {
  const [client, stream] = [new AbortController(), tap()];
  const handler = () => (client.abort(), new Response(stream.body));
  await protect(handler, { policy: new Observer() })(request({ signal: client.signal }));
  await settled();
  assert.equal(stream.isCancelled, true);
});

test("a signal that aborts once the response is handed over, as Deno's does, cancels nothing", async () => {
  for (const body of [null, "ok"]) {
    const [client, policy] = [new AbortController(), new Observer()];
    await protect(() => new Response(body), { policy })(request({ signal: client.signal }));
    client.abort();
    await settled();
    assert.deepEqual(outcomes(policy), { successes: 1 });
  }
});

test("nor does one that aborts as a stream ends or breaks", async () => {
  for (const [end, expected] of [["close", { successes: 1 }], ["error", { failures: 1 }]]) {
    const [client, policy, stream] = [new AbortController(), new Observer(), tap()];
    const handler = protect(() => new Response(stream.body), { policy });
    const reader = (await handler(request({ signal: client.signal }))).body.getReader();
    await reader.read();
    stream.controller[end]();
    await reader.read().then(() => client.abort(), () => client.abort());
    await settled();
    assert.deepEqual(outcomes(policy), expected);
  }
});

test("a refused request leaves no listener on its signal", async () => {
  const asked = request();
  await protect(ok, { policy: refusing(new RejectedError()) })(asked);
  assert.equal(getEventListeners(asked.signal, "abort").length, 0);
});

test("a request without a signal is served like any other", async () => {
  const bare = (headers) => ({ method: "GET", headers: new Headers(headers), arrayBuffer() {} });
  const policy = new Observer();
  await protect(() => undefined, { policy })(bare({ upgrade: "websocket" }));
  for (const end of ["close", "error"]) {
    const stream = tap();
    const response = await protect(() => new Response(stream.body), { policy })(bare());
    stream.controller[end]();
    await response.text().catch(() => {});
  }
  await settled();
  assert.deepEqual(outcomes(policy), { successes: 2, failures: 1 });
});

test("only a WebSocket's upgrade may end the request and return nothing", async () => {
  const upgrades = [["WebSocket", { successes: 1 }], ["h2c", { cancellations: 1 }]];
  for (const [upgrade, expected] of upgrades) {
    const [client, policy] = [new AbortController(), new Observer()];
    const asked = {
      headers: new Map([["upgrade", upgrade]]),
      signal: client.signal,
      arrayBuffer() {},
    };
    await protect(() => client.abort(), { policy })(asked);
    await settled();
    assert.deepEqual(outcomes(policy), expected);
  }
});

function worker() {
  const waits = [];
  return { waits, ctx: { waitUntil: (promise) => waits.push(watch(promise)) } };
}

test("a Worker is asked for time once, at the response, until the stream has ended", async () => {
  const [{ waits, ctx }, handling, stream] = [worker(), deferred(), tap()];
  const responding = protect(() => handling.promise)(request(), {}, ctx);
  await settled();
  assert.equal(waits.length, 0);
  handling.resolve(new Response(stream.body));
  const response = await responding;
  await settled();
  assert.deepEqual(waits.map(({ status }) => status), ["pending"]);
  await response.body.cancel();
  await settled();
  assert.deepEqual(waits.map(({ status }) => status), ["fulfilled"]);
});

test("a Worker is asked for time once, as soon as the client leaves", async () => {
  const [{ waits, ctx }, client] = [worker(), new AbortController()];
  const responding = protect(hang)(request({ signal: client.signal }), {}, ctx);
  await settled();
  client.abort();
  assert.equal(waits.length, 1);
  assert.equal((await responding).status, 499);
  assert.equal(waits.length, 1);
});

test("a third argument that is no Worker's is only passed on", async () => {
  const response = await protect((_request, _env, name) => new Response(name))(request(), {}, "x");
  assert.equal(await response.text(), "x");
});

test("a Worker is asked for time once for a response without a body", async () => {
  const { waits, ctx } = worker();
  await protect(() => new Response(null))(request(), {}, ctx);
  await settled();
  assert.deepEqual(waits.map(({ status }) => status), ["fulfilled"]);
});

test("the response to HEAD counts as sent, since nobody reads its body", async () => {
  const policy = new Observer();
  await protect(() => new Response(tap().body), { policy })(request({ method: "HEAD" }));
  await settled();
  assert.deepEqual(outcomes(policy), { successes: 1 });
});

test("on Deno, the signal is read only for a request that isn't answered whole at once", async () => {
  const cases = [[ok, false], [hang, true], [() => new Response(tap().body), true]];
  for (const [handler, isWatched] of cases) {
    const [client, policy] = [new AbortController(), new Observer()];
    let isRead = false;
    const get = () => (isRead = true, client.signal);
    const asked = Object.defineProperty(request(), "signal", { get });
    protect(handler, { policy, maxLag: 0 })(asked, { completed: hang() });
    await settled();
    client.abort();
    await settled();
    assert.equal(isRead, isWatched);
    assert.deepEqual(outcomes(policy), isWatched ? { cancellations: 1 } : { successes: 1 });
  }
});

test("a body that fails for its content is no client that left", async () => {
  const error = new TypeError("corrupt gzip stream");
  const upload = () => {
    const body = new ReadableStream({ pull: (controller) => controller.error(error) });
    return request({ method: "POST", body, duplex: "half" });
  };
  const refuse = (asked) => asked.text().catch(() => new Response(null, { status: 400 }));
  assert.equal((await protect(refuse)(upload())).status, 400);
  assert.equal(await errorOf(protect((asked) => asked.text())(upload())), error);
});

test("a client that leaves while a clone of its upload is read cancels the run", async () => {
  for (const onError of [undefined, () => new Response(null, { status: 500 })]) {
    const [called, policy] = [deferred(), new Observer()];
    const handler = (asked) => (called.resolve(), asked.clone().text().then(ok, onError));
    await using(onFetch(protect(handler, { policy, maxLag: 0 })), async (_get, _port, server) => {
      const connection = openConnection(server);
      connection.send({ method: "POST", body: "half", length: 8 });
      await called.promise;
      connection.leave();
      await eventually(() => outcomes(policy), { cancellations: 1 });
    });
  }
});
