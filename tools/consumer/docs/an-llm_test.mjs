import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { json, mockService, until } from "./harness.mjs";

const event = (data) => `data: ${JSON.stringify(data)}\n\n`;
const ROLE = event({ choices: [{ delta: { role: "assistant", content: "" } }] });
const word = (content) => event({ choices: [{ delta: { content } }] });
const begin = (response) => response.writeHead(200, { "content-type": "text/event-stream" });
const ending = (total_tokens) =>
  `${event({ choices: [], usage: { total_tokens } })}data: [DONE]\n\n`;
const whole = (tokens) => (response) =>
  begin(response).end(ROLE + word("Hel") + word("lo") + ending(tokens));
const breaksAfterRole = (response) => begin(response).write(ROLE, () => response.destroy());

async function read(parts) {
  let text = "";
  for await (const part of parts) text += part;
  return text;
}

test("a streamed answer", async (t) => {
  const api = await mockService(t);
  Object.assign(process.env, { LLM_URL: api.url, OPENAI_API_KEY: "test" });
  const { answer, llm, tokens } = await import("./an-llm/a-streamed-answer.mjs");

  await t.test("a burst of answers that take a while is served whole", async () => {
    api.answer((response) => {
      begin(response).write(ROLE + word("Hel"));
      setTimeout(() => response.end(word("lo") + ending(10)), 500);
    });
    const answers = Array.from({ length: 60 }, () => read(answer("small", "Hi")));
    assert.deepEqual(await Promise.all(answers), Array(60).fill("Hello"));
  });

  await t.test("a 429 is retried after the wait that it asks for", async () => {
    api.answer(json(429, {}, { "retry-after-ms": "200" }), whole(10));
    assert.equal(await read(answer("small", "Hi")), "Hello");
    assert.ok(api.requests[1].at - api.requests[0].at >= 190);
  });

  await t.test("an answer that breaks off after its role is retried", async () => {
    api.answer(breaksAfterRole, whole(10));
    assert.equal(await read(answer("small", "Hi")), "Hello");
  });

  await t.test("a bad prompt or a spend cap is the SDK's own error, after one request", async () => {
    const error = { type: "invalid_request_error", code: "context_length_exceeded" };
    const cap = { code: "project_spend_limit_exceeded" };
    for (
      const [reply, { code }] of [
        [json(400, { error }), error],
        [(response) => begin(response).end(ROLE + event({ error })), error],
        [json(429, { error: cap }), cap],
      ]
    ) {
      api.answer(reply);
      await assert.rejects(read(answer("small", "Hi")), { code });
      assert.equal(api.requests.length, 1);
    }
  });

  await t.test("one that breaks off after some text is a failure, and not begun again", async () => {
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

test("a second provider", async (t) => {
  const [first, backup] = [await mockService(t), await mockService(t)];
  Object.assign(process.env, { LLM_URL: first.url, BACKUP_URL: backup.url });
  Object.assign(process.env, { LLM_KEY: "test", BACKUP_KEY: "test" });
  const { answer } = await import("./an-llm/a-second-provider.mjs");

  await t.test("a prompt that was rejected is not sent to the backup", async () => {
    first.answer(json(400));
    backup.answer(whole(10));
    await assert.rejects(read(answer("Hi")), { status: 400 });
    assert.equal(backup.requests.length, 0);
  });

  await t.test("the backup answers through an outage, and only that long", async () => {
    first.answer(breaksAfterRole);
    for (let i = 0; i < 20; i++) assert.equal(await read(answer("Hi")), "Hello");
    assert.equal(backup.requests.length, 20);

    first.answer((response) => begin(response).end(word("Back") + ending(10)));
    await until(async () => await read(answer("Hi")) === "Back");
  });
});
