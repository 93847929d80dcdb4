// A client of an LLM that keeps within its quotas of requests and tokens, bounds its open streams,
// retries until the first token, gives up on a stalled answer, and fails over to a second origin.

import OpenAI from "openai";
import { httpErrors } from "../../http/mod.ts";
import { circuit, compose, Fallback, Observer, type Policy, retry, stream } from "../../mod.ts";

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
  const streams = new circuit.Semaphore(options.maxStreams);
  const primary = connect(options.primary, streams, options);
  const secondary = connect(options.secondary, streams, options);

  return (question) => {
    // A Fallback isn't asked after the first token, so no answer is made of two halves.
    const failOver = new Fallback(() => secondary(question), {
      when: (error) => !(error instanceof OpenAI.BadRequestError),
    });
    return stream(failOver, ({ signal }) => primary({ ...question, signal }), {
      signal: question.signal,
    });
  };
}

function connect(origin: Origin, streams: circuit.Semaphore, options: ClientOptions): Ask {
  const { baseURL, apiKey, fetch, model, quota } = origin;
  // The SDK's own retries are off, or they would multiply with ours and pass the limiters by.
  const openai = new OpenAI({ baseURL, apiKey, fetch, maxRetries: 0 });
  const tokens = limiter(quota.tokens, quota.interval);
  const requests = limiter(quota.requests, quota.interval);
  // A run's cost is in tokens, and every limiter is charged it unless it is given another.
  const eachRequest: Policy = { run: (task, run) => requests.run(task, { ...run, cost: 1 }) };

  const observer = new Observer({
    semaphore: streams,
    maxRetries: 2,
    retryStrategy: retry.withFullJitter(retry.exponential(200)),
    throwLastError: true,
    circuitBreaker: { failureThreshold: 5 },
    rateLimiter: compose(tokens, eachRequest),
    timeout: options.firstTokenTimeout,
    policies: [httpErrors()],
  });

  return ({ prompt, maxTokens, signal }) => {
    const cost = Math.ceil(prompt.length / 4) + maxTokens;
    return stream(observer, async function* ({ signal }) {
      const chunks = await openai.chat.completions.create({
        model,
        messages: [{ role: "user", content: prompt }],
        max_completion_tokens: maxTokens,
        stream: true,
        stream_options: { include_usage: true },
      }, { signal });
      for await (const { choices, usage } of chunks) {
        if (usage) tokens.adjust(usage.total_tokens - cost);
        // Only text is yielded, so an attempt that fails after its empty first chunk is retried.
        if (choices[0]?.delta.content) yield choices[0].delta.content;
      }
    }, { signal, cost, idleTimeout: options.idleTimeout });
  };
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
