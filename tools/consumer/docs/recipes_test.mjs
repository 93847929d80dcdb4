import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { json, metric, mockService, start, until } from "./harness.mjs";

// The recipes' jittered waits are then short.
Math.random = () => 0.01;

test("an HTTP API", async (t) => {
  const api = await mockService(t);
  process.env.USERS_URL = api.url;
  const { getUser, createUser, usersApi } = await import("./recipes/an-http-api.mjs");

  await t.test("a 404 is no user and no failure", async () => {
    api.answer(json(404));
    assert.equal(await getUser("a/b"), undefined);
    assert.deepEqual(api.requests.map(({ url }) => url), ["/users/a%2Fb"]);
    assert.equal(usersApi.snapshot().errors, 0);
  });

  await t.test("a 503 and a body that breaks off are retried", async () => {
    const cut = (response) => response.writeHead(200).write("{", () => response.destroy());
    api.answer(json(503), cut, json(200, { name: "guest" }));
    assert.deepEqual(await getUser("1"), { name: "guest" });
  });

  await t.test("a POST is sent again with the same key", async () => {
    api.answer(json(503), json(201, { id: 1 }));
    assert.deepEqual(await createUser("guest"), { id: 1 });
    const [first, second] = api.requests.map(({ headers }) => headers["idempotency-key"]);
    assert.match(first, /^[\da-f-]{36}$/);
    assert.equal(second, first);
  });

  await t.test("a lasting 500 is an error", async () => {
    api.answer(json(500));
    await assert.rejects(getUser("1"), /status 500/);
    assert.equal(api.requests.length, 3);
  });
});

test("an LLM", async (t) => {
  const api = await mockService(t);
  Object.assign(process.env, { LLM_URL: api.url, OPENAI_API_KEY: "test" });
  const { answer, llm, tokens } = await import("./recipes/an-llm.mjs");
  const event = (data) => `data: ${JSON.stringify(data)}\n\n`;
  const word = (content) => event({ choices: [{ delta: { content } }] });
  const begin = (response) => response.writeHead(200, { "content-type": "text/event-stream" });
  const whole = (total_tokens) => (response) =>
    begin(response).end(
      `${word("Hel")}${word("lo")}${
        event({ choices: [], usage: { total_tokens } })
      }data: [DONE]\n\n`,
    );
  async function read(parts) {
    let text = "";
    for await (const part of parts) text += part;
    return text;
  }

  await t.test("a 429 is retried after the wait that it asks for", async () => {
    api.answer(json(429, {}, { "retry-after-ms": "200" }), whole(10));
    assert.equal(await read(answer("small", "Hi")), "Hello");
    assert.ok(api.requests[1].at - api.requests[0].at >= 190);
  });

  await t.test("a 400 is the SDK's own error, after one request", async () => {
    api.answer(json(400));
    await assert.rejects(read(answer("small", "Hi")), { status: 400 });
    assert.equal(api.requests.length, 1);
  });

  await t.test("an answer that breaks off is a failure, and is not begun again", async () => {
    let open;
    api.answer((response) => begin(open = response).write(word("Hel")));
    const { failures } = llm.snapshot();
    const parts = answer("small", "Hi");
    assert.equal((await parts.next()).value, "Hel");
    open.destroy();
    await assert.rejects(parts.next());
    assert.deepEqual([api.requests.length, llm.snapshot().failures], [1, failures + 1]);
  });

  await t.test("a reader that leaves closes the request", async () => {
    api.answer((response) => begin(response).write(word("Hel")));
    for await (const _ of answer("small", "Hi")) break;
    await until(() => api.requests[0].isClosed);
    assert.equal(llm.snapshot().inFlight, 0);
  });

  await t.test("the true number of tokens is spent", async () => {
    api.answer(whole(150_000));
    await read(answer("small", "Hi"));
    assert.ok(tokens.status().remaining < 100_000);
  });
});

test("a server", async (t) => {
  const stock = await mockService(t);
  const { url, child, exited } = await start(t, "./recipes/a-server.mjs", { STOCK_URL: stock.url });
  const get = (signal) => fetch(`${url}/stock`, { signal, headers: { connection: "close" } });

  await t.test("a service that is down is a 502, and a failure", async () => {
    stock.answer(json(500));
    assert.equal((await get()).status, 502);
    await until(async () => await metric(url, "requests_failures_total") === 1);
  });

  await t.test("a client that leaves ends the call to the service", async () => {
    stock.answer(() => {});
    const controller = new AbortController();
    const left = assert.rejects(get(controller.signal), { name: "AbortError" });
    await until(() => stock.requests.length > 0);
    controller.abort();
    await left;
    await until(() => stock.requests[0].isClosed);
    await until(async () => await metric(url, "requests_cancellations_total") === 1);
  });

  await t.test("a request under way at SIGTERM is answered", async () => {
    stock.answer((response) => {
      if (!child.killed) child.kill("SIGTERM");
      setTimeout(json(200, { count: 42 }), 100, response);
    });
    assert.deepEqual(await (await get()).json(), { count: 42 });
    assert.deepEqual(await exited, [0, null]);
  });
});
