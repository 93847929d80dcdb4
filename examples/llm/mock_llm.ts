// A stand-in for an LLM service, which streams OpenAI's chunks and enforces two quotas. It uses
// nothing of Sentinel's, so that it can judge the client.

import type { Quota } from "./client.ts";

/** How the service treats a request that is within its quotas. */
export type Mood = "well" | "overloaded" | "silent" | "breaks early" | "breaks late" | "stalls";

/** An allowance that refills evenly. */
class Bucket {
  readonly #size: number;
  readonly #perMs: number;
  #level: number;
  #at = performance.now();

  constructor(size: number, interval: number) {
    this.#size = this.#level = size;
    this.#perMs = size / interval;
  }

  /** The time until it holds that much, in ms. */
  waitFor(amount: number): number {
    this.add(0);
    return Math.max(0, (amount - this.#level) / this.#perMs);
  }

  add(amount: number): void {
    const now = performance.now();
    const refilled = Math.min(this.#size, this.#level + (now - this.#at) * this.#perMs);
    this.#level = Math.min(this.#size, refilled + amount);
    this.#at = now;
  }
}

export class MockLlm {
  /** The requests admitted, the tokens of whole answers, the 429s, and the streams now and at most. */
  readonly counts = { requests: 0, tokens: 0, throttled: 0, open: 0, mostOpen: 0 };
  /** The moods for the next requests. The last one stays. */
  moods: Mood[] = ["well"];
  readonly #requests: Bucket;
  readonly #tokens: Bucket;
  readonly #chunkTime: number;

  constructor({ requests, tokens, interval }: Quota) {
    this.#requests = new Bucket(requests, interval);
    this.#tokens = new Bucket(tokens, interval);
    this.#chunkTime = interval / 200;
  }

  /** Answers the JSON body of a request for a chat completion. */
  answer(body: string): Response {
    const { messages: [{ content }], max_completion_tokens: maxTokens } = JSON.parse(body);
    if (content === "") return failure(400, "The prompt is empty");

    // Its tokens are shorter than the client guesses. What an answer doesn't use comes back after it.
    const promptTokens = Math.ceil(content.length / 3.5);
    const reserved = promptTokens + maxTokens;
    const wait = Math.max(this.#requests.waitFor(1), this.#tokens.waitFor(reserved));
    if (wait > 0) {
      this.counts.throttled++;
      return failure(429, "Rate limit reached", { "retry-after-ms": `${Math.ceil(wait)}` });
    }
    this.#requests.add(-1);
    const count = ++this.counts.requests;
    const mood = this.moods.length > 1 ? this.moods.shift()! : this.moods[0];
    if (mood === "overloaded") return failure(503, "The service is overloaded");

    this.#tokens.add(-reserved);
    // An answer takes 10% to 90% of what it may.
    const used = promptTokens + Math.ceil(maxTokens * (count * 4 % 9 + 1) / 10);
    return this.#stream(script(mood, used), (isWhole) => {
      if (!isWhole) return;
      this.#tokens.add(reserved - used);
      this.counts.tokens += used;
    });
  }

  #stream(steps: Step[], onEnd: (isWhole: boolean) => void): Response {
    const { counts } = this;
    counts.mostOpen = Math.max(counts.mostOpen, ++counts.open);
    let timer: ReturnType<typeof setTimeout>;
    const end = (isWhole: boolean) => {
      clearTimeout(timer);
      counts.open--;
      onEnd(isWhole);
    };
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => {
        const next = () => {
          const step = steps.shift();
          if (step === "stall") return;
          if (step === "break") {
            end(false);
            return controller.error(new TypeError("terminated"));
          }
          const data = step === undefined ? "[DONE]" : JSON.stringify(step);
          controller.enqueue(new TextEncoder().encode(`data: ${data}\n\n`));
          if (step !== undefined) return void (timer = setTimeout(next, this.#chunkTime));
          end(true);
          controller.close();
        };
        next();
      },
      cancel: () => end(false),
    });
    return new Response(body, { headers: { "content-type": "text/event-stream" } });
  }
}

/** A chunk to send, or what happens in its place. */
type Step = object | "break" | "stall";

function script(mood: Mood, tokens: number): Step[] {
  const [role, first, ...rest] = ["", "An ", "answer ", "in ", "full."]
    .map((content) => ({ choices: [{ delta: { content } }] }));
  if (mood === "silent") return [role, "stall"];
  if (mood === "breaks early") return [role, "break"];
  if (mood === "breaks late") return [role, first, "break"];
  if (mood === "stalls") return [role, first, "stall"];
  return [role, first, ...rest, { choices: [], usage: { total_tokens: tokens } }];
}

function failure(status: number, message: string, headers: HeadersInit = {}): Response {
  return Response.json({ error: { message } }, { status, headers });
}
