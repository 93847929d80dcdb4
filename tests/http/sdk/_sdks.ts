// One call of each real client, to the test's own server, with the client's retries off.

import { ListQueuesCommand, SQSClient } from "@aws-sdk/client-sqs";
import { Octokit } from "@octokit/core";
import axios from "axios";
import got from "got";
import ky from "ky";
import Stripe from "stripe";
import { anthropicAt, MESSAGE, openaiAt } from "./_llm_sdks.ts";

/** Each takes `(url, { fetch, signal })`, and resolves with the `id` of the answer. */
export const SDKS = {
  async openai(url, { fetch, signal } = {}) {
    return (await openaiAt(url, fetch).chat.completions.create(MESSAGE, { signal })).id;
  },
  async Anthropic(url, { fetch, signal } = {}) {
    return (await anthropicAt(url, fetch).messages.create(MESSAGE, { signal })).id;
  },
  async Octokit(url, { fetch, signal } = {}) {
    const octokit = new Octokit({ baseUrl: url.slice(0, -1), request: { fetch } });
    return (await octokit.request("POST /gists", { files: {}, request: { signal } })).data.id;
  },
  async axios(url, { fetch, signal } = {}) {
    const way = fetch ? { adapter: "fetch", env: { fetch } } : {};
    return (await axios.post(url, MESSAGE, { ...way, signal, proxy: false })).data.id;
  },
  async ky(url, { fetch = globalThis.fetch, signal } = {}) {
    return (await ky.post(url, { json: MESSAGE, fetch, signal, retry: 0, timeout: false }).json())
      .id;
  },
  async got(url, { signal } = {}) {
    return (await got.post(url, { json: MESSAGE, signal, retry: { limit: 0 } }).json()).id;
  },
  async Stripe(url, { fetch } = {}) {
    const { hostname: host, port, protocol } = new URL(url);
    const stripe = new Stripe("sk_test_key", {
      ...{ host, port, protocol: protocol.slice(0, -1), maxNetworkRetries: 0, telemetry: false },
      ...fetch && { httpClient: Stripe.createFetchHttpClient(fetch) },
    });
    return (await stripe.customers.create({ name: "shop" })).id;
  },
  async AWS(url, { signal } = {}) {
    const credentials = { accessKeyId: "id", secretAccessKey: "key" };
    const sqs = new SQSClient({ endpoint: url, region: "local", credentials, maxAttempts: 1 });
    const sending = sqs.send(new ListQueuesCommand({}), { abortSignal: signal });
    return (await sending.finally(() => sqs.destroy())).NextToken;
  },
};

export const json = (status, body, headers = {}) => (response) =>
  response.writeHead(status, { "content-type": "application/json", ...headers })
    .end(JSON.stringify(body));

/** An answer that each of them takes. */
export const OK = json(200, { id: "one", NextToken: "one" });

/** An error that each of them can parse. */
export const failing = (status, headers, error = {}) =>
  json(status, { message: "No", __type: "Failure", error: { message: "No", ...error } }, headers);

/** Where each of them puts the status, which shows that the error is the client's own. */
export const statusIn = (error) =>
  error.status ?? error.statusCode ?? error.response?.statusCode ?? error.response?.status ??
    error.$metadata?.httpStatusCode;
