// What real clients' errors say beyond their status: to a limiter, in a stream, and in a body.

import assert from "node:assert/strict";
import { test } from "node:test";
import { ListQueuesCommand, SQSClient } from "@aws-sdk/client-sqs";
import { GoogleGenAI } from "@google/genai";
import axios from "axios";
import got from "got";
import ky from "ky";
import Stripe from "stripe";
import { httpErrors } from "../../../http/mod.ts";
import { circuit, compose, Observer, stream } from "../../../mod.ts";
import { delay, errorOf, failWith, onFakeClock } from "../../_helpers.ts";
import { stall, withServer } from "../_server.ts";
import { anthropicAt, MESSAGE, openaiAt } from "./_llm_sdks.ts";
import { failing, json, SDKS } from "./_sdks.ts";

async function thrownBy(call, answer) {
  let error;
  await withServer([answer], async ({ url }) => void (error = await errorOf(call(url))));
  return error;
}

/** Whether a limiter that is in full use lowers its limit when its calls fail with this error. */
async function lowersLimit(error) {
  const limiter = new circuit.AdaptiveLimiter();
  const policy = compose(limiter, httpErrors());
  const { limit } = limiter.snapshot();
  await onFakeClock(async (clock) => {
    for (let i = 0; i < limit; i++) errorOf(policy.run(() => delay(10).then(failWith(error))));
    await clock.tickAsync(100);
  })();
  return limiter.snapshot().limit < limit;
}

const timeout = 20;
const aws = (name) => json(400, { __type: name, message: "No" });
const event = (data) => (response) =>
  response.writeHead(200, { "content-type": "text/event-stream" })
    .end(`event: error\ndata: ${JSON.stringify(data)}\n\n`);

const STREAMS = {
  openai: (url) => openaiAt(url).chat.completions.create({ ...MESSAGE, stream: true }),
  Anthropic: (url) => anthropicAt(url).messages.create({ ...MESSAGE, stream: true }),
};
const firstChunk = (open) => async (url) => (await open(url))[Symbol.asyncIterator]().next();

const OVERLOADS = {
  ...Object.fromEntries(Object.keys(SDKS).map((sdk) => [`${sdk}: 429`, [SDKS[sdk], failing(429)]])),
  "AWS: throttling in a 400": [SDKS.AWS, aws("ThrottlingException")],
  "Stripe: a limit in a 400": [SDKS.Stripe, failing(400, {}, { code: "rate_limit" })],
  "Anthropic: an overload event": [
    firstChunk(STREAMS.Anthropic),
    event({ type: "error", error: { type: "overloaded_error" } }),
  ],
  "openai: its timeout": [(url) => openaiAt(url).models.list({ timeout }), stall],
  "Anthropic: its timeout": [
    (url) => anthropicAt(url).messages.create(MESSAGE, { timeout }),
    stall,
  ],
  "axios: its timeout": [(url) => axios.get(url, { timeout, proxy: false }), stall],
  "axios over fetch: its timeout": [(url) => axios.get(url, { timeout, adapter: "fetch" }), stall],
  "ky: its timeout": [(url) => ky.get(url, { timeout, retry: 0 }), stall],
  "got: its timeout": [
    (url) => got(url, { timeout: { request: timeout }, retry: { limit: 0 } }),
    stall,
  ],
  "Stripe: its timeout": [(url) => {
    const { hostname: host, port } = new URL(url);
    const options = { host, port, protocol: "http", maxNetworkRetries: 0, telemetry: false };
    return new Stripe("sk_test_key", { ...options, timeout }).customers.create({});
  }, stall],
  "AWS: its timeout": [(endpoint) => {
    const sqs = new SQSClient({
      ...{ endpoint, region: "local", maxAttempts: 1 },
      credentials: { accessKeyId: "id", secretAccessKey: "key" },
      requestHandler: { requestTimeout: timeout, throwOnRequestTimeout: true },
    });
    return sqs.send(new ListQueuesCommand({})).finally(() => sqs.destroy());
  }, stall],
};

for (const [name, [call, answer]] of Object.entries(OVERLOADS)) {
  test(`${name} lowers an adaptive limit`, async () => {
    assert.equal(await lowersLimit(await thrownBy(call, answer)), true);
  });
}

test("a 500, a wrong request and an account without credit don't", async () => {
  for (
    const [call, answer] of [
      [SDKS.axios, failing(500)],
      [SDKS.AWS, aws("QueueDoesNotExist")],
      [SDKS.openai, failing(429, {}, { code: "insufficient_quota" })],
    ]
  ) assert.equal(await lowersLimit(await thrownBy(call, answer)), false);
});

function watched() {
  const waits = [];
  const policy = new Observer({
    maxRetries: 1,
    retryStrategy: () => 7,
    circuitBreaker: { failureThreshold: 2 },
    policies: [httpErrors()],
    hooks: { onRetry: ({ wait }) => void waits.push(wait) },
  });
  return { policy, seen: () => [waits, policy.snapshot().circuitState > 0] };
}

const RETRIED = [[7], true];
const CLIENTS_OWN = [[], false];

const EVENTS = [
  ["openai", { type: "invalid_request_error", code: "context_length_exceeded" }, CLIENTS_OWN],
  ["openai", { type: "invalid_request_error", code: null }, CLIENTS_OWN],
  ["openai", { type: "insufficient_quota", code: "credit_balance_exhausted" }, CLIENTS_OWN],
  ["openai", { type: "BadRequestError", code: 400 }, CLIENTS_OWN],
  ["openai", { type: "invalid_request_error", code: "rate_limit_exceeded" }, RETRIED],
  ["openai", { type: "server_error" }, RETRIED],
  ["openai", { type: "unheard_of" }, RETRIED],
  ["Anthropic", { type: "invalid_request_error", message: "prompt is too long" }, CLIENTS_OWN],
  ["Anthropic", { type: "permission_error" }, CLIENTS_OWN],
  ["Anthropic", { type: "rate_limit_error" }, RETRIED],
  ["Anthropic", { type: "api_error" }, RETRIED],
];

for (const [sdk, error, expected] of EVENTS) {
  test(`${sdk}: the event ${JSON.stringify(error)} is judged by its type`, () =>
    withServer([event({ type: "error", error })], async ({ url }) => {
      const { policy, seen } = watched();
      await errorOf(stream(policy, () => STREAMS[sdk](url), { skipWaits: true }).next());
      assert.deepEqual(seen(), expected);
    }));
}

const google = (baseUrl) =>
  new GoogleGenAI({
    apiKey: "key",
    vertexai: false,
    httpOptions: { baseUrl, retryOptions: { attempts: 1 } },
  })
    .models.generateContent({ model: "m", contents: "Hi" });
const retryInfo = (code) => ({
  error: {
    code,
    details: [{ "@type": "type.googleapis.com/google.rpc.RetryInfo", retryDelay: "1.5s" }],
  },
});
const spendCap = (error_code) =>
  failing(429, {}, { type: "rate_limit_error", details: { error_code } });

const BODIES = {
  "Anthropic's spend cap": [SDKS.Anthropic, spendCap("enforced_spend_limit_reached"), CLIENTS_OWN],
  "a contract's": [SDKS.Anthropic, spendCap("contract_spend_limit_reached"), CLIENTS_OWN],
  "one through axios": [SDKS.axios, spendCap("enforced_spend_limit_reached"), CLIENTS_OWN],
  "Anthropic's other 429s": [SDKS.Anthropic, spendCap("ramp_limit_exceeded"), RETRIED],
  "OpenAI's spend limit": [
    SDKS.openai,
    failing(429, {}, { code: "project_spend_limit_exceeded" }),
    CLIENTS_OWN,
  ],
  "Google's retryDelay": [google, json(429, retryInfo(429)), [[1_500], true]],
  "one that its SDK quotes again": [
    google,
    (response) => response.writeHead(429).end(JSON.stringify(retryInfo(429), null, 2)),
    [[1_500], true],
  ],
  "one through openai": [SDKS.openai, json(429, retryInfo(429)), [[1_500], true]],
  "one through got": [SDKS.got, json(503, retryInfo(503)), [[1_500], true]],
  "one that a 400 only quotes": [google, json(400, retryInfo(400)), CLIENTS_OWN],
};

for (const [name, [call, answer, expected]] of Object.entries(BODIES)) {
  test(`in a body: ${name}`, () =>
    withServer([answer], async ({ url }) => {
      const { policy, seen } = watched();
      await errorOf(policy.run(() => call(url), { skipWaits: true }));
      assert.deepEqual(seen(), expected);
    }));
}
