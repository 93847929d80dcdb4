// The streams of the real openai and Anthropic SDKs, under `stream` and through `createFetch`.

import assert from "node:assert/strict";
import { test } from "node:test";
import { createFetch, httpErrors } from "../../../http/mod.ts";
import { findError, Observer, stream, TimeoutError } from "../../../mod.ts";
import { errorOf } from "../../_helpers.ts";
import { anthropicAt, MESSAGE, openaiAt } from "./_llm_sdks.ts";
import { until, withServer } from "../_server.ts";

const STREAMED = { ...MESSAGE, stream: true };
const event = (data) => `event: ${data.type}\ndata: ${JSON.stringify(data)}\n\n`;

const SDKS = {
  openai: {
    open: (url, { fetch, signal }) =>
      openaiAt(url, fetch).chat.completions.create(STREAMED, { signal }),
    word: (content) => `data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`,
    textOf: (chunk) => chunk.choices[0].delta.content,
    error: `data: ${JSON.stringify({ error: { type: "server_error", message: "Busy" } })}\n\n`,
    end: "data: [DONE]\n\n",
  },
  Anthropic: {
    open: (url, { fetch, signal }) => anthropicAt(url, fetch).messages.create(STREAMED, { signal }),
    word: (text) => event({ type: "content_block_delta", delta: { type: "text_delta", text } }),
    textOf: (chunk) => chunk.delta?.text ?? "",
    error: event({ type: "error", error: { type: "overloaded_error", message: "Busy" } }),
    end: event({ type: "message_stop" }),
  },
};

const WAYS = {
  "under stream()": (sdk, url, policy, idleTimeout) =>
    stream(policy, ({ signal }) => sdk.open(url, { signal }), { idleTimeout }),
  "through createFetch": (sdk, url, policy, idleTimeout) => {
    const fetch = createFetch({ policy, idleTimeout, until: "streamed", retryUnprocessed: true });
    return sdk.open(url, { fetch });
  },
};

const observed = (config) => new Observer({ maxRetries: 2, policies: [httpErrors()], ...config });
const begin = (response) =>
  response.writeHead(200, { "content-type": "text/event-stream", connection: "keep-alive" });

function books(observer) {
  const { inFlight, successes, failures, retries } = observer.snapshot();
  return { inFlight, successes, failures, retries };
}

for (const [name, sdk] of Object.entries(SDKS)) {
  const whole = (response) => begin(response).end(sdk.word("a") + sdk.word("b") + sdk.end);
  const stalled = (response) => begin(response).write(sdk.word("a"));
  const read = async (chunks, onChunk = () => {}) => {
    let text = "";
    for await (const chunk of await chunks) onChunk(text += sdk.textOf(chunk));
    return text;
  };

  for (const [way, ask] of Object.entries(WAYS)) {
    test(`${name} ${way}: ten streams under a limit of two are open two at a time`, () => {
      const open = [];
      let most = 0;
      const inPairs = (response) => {
        stalled(response);
        most = Math.max(most, open.push(response));
        if (open.length !== 2) return;
        setTimeout(() => open.splice(0).forEach((each) => each.end(sdk.word("b") + sdk.end)), 30);
      };
      return withServer([inPairs], async ({ url }) => {
        const policy = observed({ maxConcurrency: 2 });
        const texts = await Promise.all(
          Array.from({ length: 10 }, () => read(ask(sdk, url, policy))),
        );
        assert.deepEqual([texts, most], [Array(10).fill("ab"), 2]);
        assert.deepEqual(books(policy), { inFlight: 0, successes: 10, failures: 0, retries: 0 });
      });
    });

    test(`${name} ${way}: a 529 is retried`, () =>
      withServer([529, whole], async ({ url }) => {
        const policy = observed();
        assert.equal(await read(ask(sdk, url, policy)), "ab");
        assert.deepEqual(books(policy), { inFlight: 0, successes: 1, failures: 0, retries: 1 });
      }));

    test(`${name} ${way}: a stream that is cut after a word is a failure, and is not retried`, () =>
      withServer([stalled, whole], async ({ url, sockets }) => {
        const policy = observed();
        const cut = () => sockets.forEach((socket) => socket.destroy());
        await assert.rejects(read(ask(sdk, url, policy), cut));
        assert.deepEqual(books(policy), { inFlight: 0, successes: 0, failures: 1, retries: 0 });
      }));

    test(`${name} ${way}: a stalled stream times out, and is closed`, () =>
      withServer([stalled], async ({ url, requests }) => {
        const policy = observed();
        const error = await errorOf(read(ask(sdk, url, policy, 300)));
        assert.equal(findError(error, TimeoutError).timeout, 300);
        assert.equal(policy.snapshot().inFlight, 0);
        await until(() => requests[0].isClosed);
      }));

    test(`${name} ${way}: leaving early closes the stream, and is no failure`, () =>
      withServer([stalled], async ({ url, requests }) => {
        const policy = observed();
        for await (const _ of await ask(sdk, url, policy)) break;
        await Promise.all([policy.idle(), until(() => requests[0].isClosed)]);
        // Anthropic's client aborts the signal that it gave to `fetch`, which is a cancellation.
        const { successes, cancellations, failures } = policy.snapshot();
        assert.deepEqual([successes + cancellations, failures], [1, 0]);
      }));
  }

  test(`${name} under stream(): an error event is retried before the first word, and not after`, () => {
    const broken = (words) => (response) => begin(response).end(words + sdk.error);
    return withServer([broken(""), broken(sdk.word("a")), whole], async ({ url }) => {
      const policy = observed();
      await assert.rejects(read(WAYS["under stream()"](sdk, url, policy)), /Busy/);
      assert.deepEqual(books(policy), { inFlight: 0, successes: 0, failures: 1, retries: 1 });
    });
  });
}
