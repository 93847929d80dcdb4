// A client of an LLM that keeps within its quotas of requests and tokens, bounds its open streams,
// retries until the first token, gives up on a stalled answer, and fails over to a second origin.

import OpenAI from "openai";
import { httpErrors } from "../../http/mod.ts";
import {
  circuit,
  compose,
  type Context,
  Observer,
  type Policy,
  retry,
  stream,
  Timeout,
} from "../../mod.ts";

/** What an origin allows in one `interval`, which for a real service is a minute. */
export interface Quota {
  readonly requests: number;
  readonly tokens: number;
  readonly interval: number;
}

export interface Origin {
  readonly baseURL: string;
  readonly apiKey: string;
  readonly model: string;
  readonly quota: Quota;
  /** By default the global one. */
  readonly fetch?: (input: string | URL | Request, init?: RequestInit) => Promise<Response>;
}

export interface ClientOptions {
  readonly primary: Origin;
  readonly secondary: Origin;
  /** How many answers may be under way, at both origins together. */
  readonly maxStreams: number;
  /** How long the first token may take, in ms. */
  readonly firstTokenTimeout: number;
  /** How long each later one may take, in ms. */
  readonly idleTimeout: number;
}

export interface Question {
  readonly prompt: string;
  readonly maxTokens: number;
  readonly signal?: AbortSignal;
}

/** Yields the answer piece by piece. It throws if the answer breaks off. */
export type Ask = (question: Question) => AsyncIterable<string>;

export function createClient(options: ClientOptions): Ask {
  const origins = new circuit.Balancer([connect(options.primary)], {
    backups: [connect(options.secondary)],
  });
  // Each origin has quotas of its own, and the wait for them is no part of the timeout.
  const withinQuotas: Policy = {
    run: (task, context) => origins.endpointOf(context as Context).quotas.run(task, context),
  };
  const observer = new Observer({
    maxConcurrency: options.maxStreams,
    // Nothing is retried after the first token, so no answer is made of two halves.
    maxRetries: 2,
    retryStrategy: retry.backoff(200),
    throwLastError: true,
    policies: [origins, withinQuotas, new Timeout(options.firstTokenTimeout), httpErrors()],
  });

  return ({ prompt, maxTokens, signal }) => {
    const cost = Math.ceil(prompt.length / 4) + maxTokens;
    return stream(observer, async function* (context) {
      const { openai, model, tokens } = origins.endpointOf(context);
      const chunks = await openai.chat.completions.create({
        model,
        messages: [{ role: "user", content: prompt }],
        max_completion_tokens: maxTokens,
        stream: true,
        stream_options: { include_usage: true },
      }, { signal: context.signal });
      for await (const { choices, usage } of chunks) {
        if (usage) tokens.adjust(usage.total_tokens - cost);
        // Only text is yielded, so an attempt that fails after its empty first chunk is retried.
        if (choices[0]?.delta.content) yield choices[0].delta.content;
      }
    }, { signal, cost, idleTimeout: options.idleTimeout });
  };
}

function connect({ baseURL, apiKey, fetch, model, quota }: Origin) {
  // The SDK's own retries are off, or they would multiply with ours and pass the limiters by.
  const openai = new OpenAI({ baseURL, apiKey, fetch, maxRetries: 0 });
  const tokens = limiter(quota.tokens, quota.interval);
  const requests = limiter(quota.requests, quota.interval);
  // A run's cost is in tokens, and every limiter is charged it unless it is given another.
  const eachRequest: Policy = { run: (task, run) => requests.run(task, { ...run, cost: 1 }) };
  return { openai, model, tokens, quotas: compose(tokens, eachRequest) };
}

/**
 * The whole rate, but only half the burst. The other half is for requests that bunch up on their
 * way, and for prompts that have more tokens than was guessed.
 */
function limiter(limit: number, interval: number): circuit.RateLimiter {
  return new circuit.RateLimiter({
    limit,
    interval,
    burst: Math.ceil(limit / 2),
    maxWait: interval,
  });
}
