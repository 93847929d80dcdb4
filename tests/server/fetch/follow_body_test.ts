import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { Observer } from "../../../observer/mod.ts";
import { contextOf, protect } from "../../../server/mod.ts";
import { deferred, errorOf, onFakeClock } from "../../_helpers.ts";
import { outcomes, request, settled, tap } from "../_direct.ts";

async function serve(original, config) {
  const policy = new Observer(config);
  let signal;
  const handler = (request) => (signal = contextOf(request).signal, original);
  const response = await protect(handler, { policy, maxLag: 0 })(request());
  await settled();
  return { response, policy, signal };
}

function whole(...chunks) {
  return new ReadableStream({
    start(controller) {
      for (const chunk of chunks) controller.enqueue(chunk);
      controller.close();
    },
  });
}

test("a body that is all there counts as sent before it is read", async () => {
  for (const [body, text] of [["ok", "ok"], [whole(), ""], [whole(Uint8Array.of(65)), "A"]]) {
    const { response, policy } = await serve(new Response(body, { status: 201 }));
    assert.deepEqual(outcomes(policy), { successes: 1 });
    assert.deepEqual([response.status, await response.text()], [201, text]);
  }
});

test("a body of several chunks is in flight until its last has been read", async () => {
  const { response, policy } = await serve(
    new Response(whole(Uint8Array.of(65), Uint8Array.of(66))),
  );
  assert.deepEqual(outcomes(policy), { inFlight: 1 });
  assert.equal(await response.text(), "AB");
  await settled();
  assert.deepEqual(outcomes(policy), { successes: 1 });
});

test("a chunk that isn't bytes reaches the server as it is", async () => {
  const { response } = await serve(new Response(whole("text")));
  assert.equal((await response.body.getReader().read()).value, "text");
});

test("the headers don't wait for a stream's first chunk", async () => {
  const { readable, writable } = new TransformStream();
  const { response, policy } = await serve(new Response(readable));
  assert.deepEqual(outcomes(policy), { inFlight: 1 });
  const writer = writable.getWriter();
  writer.write(Uint8Array.of(65));
  writer.close();
  assert.equal(await response.text(), "A");
});

test("a body that is in use is left for the server to complain of", async () => {
  const [locked, used] = [new Response(tap().body), new Response(tap().body)];
  locked.body.getReader();
  const reader = used.body.getReader();
  await reader.read();
  reader.releaseLock();
  for (const original of [locked, used]) assert.equal((await serve(original)).response, original);
});

test("of the streams, only one that fetch has decoded is passed on as it is", async () => {
  const gzip = { "content-encoding": "gzip" };
  const url = "http://localhost/";
  for (const [fields, isSame] of [[[url, gzip], true], [[url, {}], false], [["", gzip], false]]) {
    const original = new Response(tap().body, { headers: fields[1] });
    Object.defineProperty(original, "url", { value: fields[0] });
    const { response, policy } = await serve(original);
    assert.equal(response === original, isSame);
    assert.deepEqual(outcomes(policy), isSame ? { successes: 1 } : { inFlight: 1 });
  }
});

test("a stream is followed whatever its headers say", async () => {
  const headers = { "x-note": "a  Blob (1 KB)" };
  const { policy } = await serve(new Response(tap().body, { headers }));
  assert.deepEqual(outcomes(policy), { inFlight: 1 });
});

test("a stream's error reaches its reader, and fails the run", async () => {
  const [stream, error] = [tap(), new Error("The disk is gone")];
  const { response, policy } = await serve(new Response(stream.body));
  const reader = response.body.getReader();
  await reader.read();
  stream.controller.error(error);
  assert.equal(await errorOf(reader.read()), error);
  await settled();
  assert.deepEqual(outcomes(policy), { failures: 1 });
});

test("a server that stops reading cancels the stream and the run, with its reason", async () => {
  for (const reason of [new Error("Reset"), "closed"]) {
    const stream = tap();
    const { response, policy, signal } = await serve(new Response(stream.body));
    await response.body.cancel(reason);
    await settled();
    assert.equal(stream.reason, reason);
    assert.deepEqual(outcomes(policy), { cancellations: 1 });
    assert.equal(policy.snapshot().abandoned, 0);
    if (reason instanceof Error) assert.equal(signal.reason, reason);
    else {assert.equal(
        `${signal.reason.name}: ${signal.reason.message}`,
        "AbortError: The client has left",
      );}
  }
});

test(
  "totalTimeout breaks off a stream, though its reader is waiting",
  onFakeClock(async (clock) => {
    const stream = tap();
    const { response, policy } = await serve(new Response(stream.body), { totalTimeout: 100 });
    const reader = response.body.getReader();
    await reader.read();
    const reading = errorOf(reader.read());
    await clock.tickAsync(100);
    assert.equal((await reading).name, "TimeoutError");
    assert.equal(stream.reason.name, "TimeoutError");
    assert.deepEqual(outcomes(policy), { failures: 1 });
    assert.equal(policy.snapshot().abandoned, 0);
  }),
);

test(
  "whatever a handler returns after its timeout, it is no longer abandoned",
  onFakeClock(async (clock) => {
    const stream = tap();
    for (const late of [undefined, new Response(null), new Response(stream.body)]) {
      const [handling, policy] = [deferred(), new Observer({ timeout: 100 })];
      protect(() => handling.promise, { policy })(request());
      await clock.tickAsync(100);
      assert.equal(policy.snapshot().abandoned, 1);
      handling.resolve(late);
      await settled();
      assert.equal(policy.snapshot().abandoned, 0);
    }
    assert.equal(stream.reason.name, "TimeoutError");
  }),
);

test("a stream is read no further ahead than its first two chunks", async () => {
  let pulls = 0;
  const pull = (controller) => controller.enqueue(Uint8Array.of(++pulls));
  const { response } = await serve(
    new Response(new ReadableStream({ pull }, { highWaterMark: 0 })),
  );
  const reader = response.body.getReader();
  for (const expected of [2, 2, 3, 4]) {
    await reader.read();
    await settled();
    assert.equal(pulls, expected);
  }
});

test(
  "Bun is given the very Response of a string or a file",
  { skip: !globalThis.Bun },
  async () => {
    for (const body of ["ok", Bun.file(fileURLToPath(import.meta.url))]) {
      const original = new Response(body);
      assert.equal((await serve(original)).response, original);
    }
  },
);

test(
  "a reader that stays after its client has left hears of the abort, and one that cancels leaves no timer",
  onFakeClock(async (clock) => {
    for (const cancels of [false, true]) {
      const client = new AbortController();
      const handler = protect(() => new Response(tap().body));
      const reader = (await handler(request({ signal: client.signal }))).body.getReader();
      await reader.read();
      const reading = reader.read().catch((error) => error.name);
      client.abort();
      if (cancels) await reader.cancel();
      else await clock.tickAsync(100);
      assert.deepEqual(await reading, cancels ? { done: true, value: undefined } : "AbortError");
      assert.equal(clock.countTimers(), 0);
    }
  }),
);
