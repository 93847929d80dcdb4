import { ATTEMPT } from "../../internal/engine/attempt.ts";
import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { type OptionsOrContext, RUN_RULES } from "../../internal/engine/open_run.ts";
import type { Policy, RunOptions, Task } from "../../internal/types.ts";
import { Pump } from "./_run.ts";

/** Options for {@linkcode stream}. */
export interface StreamOptions extends RunOptions {
  /** How long the source may take over each item after the first, in ms. 0, the default, is no limit. */
  readonly idleTimeout?: number | undefined;
}

const RULES = { ...RUN_RULES, idleTimeout: is.duration };

/**
 * Runs a task that returns an async iterable or a `ReadableStream` under a policy, for as long as
 * that is read. It starts at the first `next()` and reads nothing ahead. A failure before the first
 * item is retried, and one after it is not. Leaving early closes the source, and is a success.
 *
 * ```ts
 * import { Observer, stream } from "@sentinel-ts/sentinel";
 *
 * const observer = new Observer({ maxConcurrency: 2, maxRetries: 2, timeout: 5_000 });
 * async function* words() {
 *   yield* ["one", "two"];
 * }
 * for await (const word of stream(observer, words, { idleTimeout: 1_000 })) console.log(word);
 * ```
 */
export function stream<T>(
  policy: Policy<unknown>,
  task: Task<AsyncIterable<T> | ReadableStream<T>>,
  options: StreamOptions = {},
): AsyncIterableIterator<T> {
  return new Stream<T>(() => {
    is.check("stream", "policy", policy, is.policy);
    is.check("stream", "task", task, is.func);
    is.checkGiven("stream", options, RULES);
    const { idleTimeout = 0, ...rest } = options;
    // A copy of a context keeps its attempt, but one of anything else may lose a getter.
    const run = (options as OptionsOrContext)[ATTEMPT] ? rest : { ...rest, signal: options.signal };
    return new Pump(policy, task, run, idleTimeout);
  });
}

const DONE = Object.freeze({ done: true, value: undefined });

/** Ends the run of a stream that was dropped half read, once the collector has found it. */
const dropped = /* @__PURE__ */ registry();

function registry(): FinalizationRegistry<{ leave(): Promise<void> }> | undefined {
  return typeof FinalizationRegistry === "function"
    ? new FinalizationRegistry((pump) => pump.leave().catch(ignore))
    : undefined;
}

/** What the consumer holds. Nothing else refers to it, but for a call that is under way. */
class Stream<T> implements AsyncIterableIterator<T> {
  readonly #start: () => Pump<T>;
  #pump: Pump<T> | undefined;
  #isDone = false;
  /** Calls of `next` are answered in order. */
  #last: Promise<unknown> | undefined;

  constructor(start: () => Pump<T>) {
    this.#start = start;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<T>> {
    const read = () => this.#read();
    const result = this.#last?.then(read, read) ?? read();
    const forget = () => void (this.#last === result && (this.#last = undefined));
    result.then(forget, forget);
    return this.#last = result;
  }

  async #read(): Promise<IteratorResult<T>> {
    if (this.#isDone) return DONE;
    try {
      if (this.#pump === undefined) {
        this.#pump = this.#start();
        dropped?.register(this, this.#pump);
      }
      const result = await this.#pump.pull();
      if (result.done) this.#isDone = true;
      return result;
    } catch (error) {
      this.#isDone = true;
      throw error;
    }
  }

  /** Resolves when the source is closed and the permits are back. */
  async return(value?: unknown): Promise<IteratorResult<T>> {
    if (!this.#isDone) {
      this.#isDone = true;
      await this.#pump?.leave();
    }
    return { done: true, value };
  }

  /** Leaves, and throws. Without it, `yield*` would replace an error thrown in with a TypeError. */
  async throw(error?: unknown): Promise<never> {
    await this.return().catch(ignore);
    throw error;
  }
}
