import { ATTEMPT } from "../../internal/engine/attempt.ts";
import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { type OptionsOrContext, RUN_RULES } from "../../internal/engine/open_run.ts";
import { rejected } from "../../internal/platform/rejected.ts";
import type { Policy, RunOptions, Task } from "../../internal/types.ts";
import { ENDED } from "./_delivery.ts";
import type { Owner } from "./_dropped.ts";
import { StreamRun } from "./_run.ts";

/** Options for {@linkcode stream}. */
export interface StreamOptions extends RunOptions {
  /**
   * How long the source may take over each item after the first, in ms. 0 is no limit.
   * @default {0}
   */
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
 *
 * @throws {TypeError} From the first `next()`, for a bad argument or a task that gives no items.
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
    return new StreamRun(policy, task, run, idleTimeout);
  });
}

/** What the consumer holds. Its run refers to it only while a call is under way. */
class Stream<T> implements AsyncIterableIterator<T> {
  readonly #start: () => StreamRun<T>;
  readonly #owner: Owner = {};
  #run: StreamRun<T> | undefined;
  #isDone = false;
  /** Calls of `next` are answered in order: the latest, and how many wait for an earlier one. */
  #last: Promise<unknown> | undefined;
  #waiting = 0;

  constructor(start: () => StreamRun<T>) {
    this.#start = start;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<T>> {
    if (this.#waiting === 0 && !this.#run?.isReading) return this.#last = this.#read();
    this.#waiting++;
    const read = () => (this.#waiting--, this.#read());
    const result = this.#last = this.#last!.then(read, read);
    result.catch(ignore);
    return result;
  }

  #read(): Promise<IteratorResult<T>> {
    if (this.#isDone) return Promise.resolve(ENDED);
    try {
      return (this.#run ??= this.#start()).pull(this.#owner);
    } catch (error) {
      this.#isDone = true;
      return rejected(error);
    }
  }

  /** Resolves when the source is closed and the permits are back. */
  async return(value?: unknown): Promise<IteratorResult<T>> {
    if (!this.#isDone) {
      this.#isDone = true;
      await this.#run?.leave();
    }
    return { done: true, value };
  }

  /** Leaves, and throws. Without it, `yield*` would replace an error thrown in with a TypeError. */
  async throw(error?: unknown): Promise<never> {
    await this.return().catch(ignore);
    throw error;
  }
}
