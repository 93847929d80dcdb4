// The run behind a stream. Its task reads the source as the consumer asks, so every read is in the
// attempt's async context, and the attempt lasts exactly as long as the stream.

import { ATTEMPT } from "../../internal/engine/attempt.ts";
import { ignore } from "../../internal/callback.ts";
import type { OptionsOrContext } from "../../internal/engine/open_run.ts";
import { commit, runStreaming } from "../../internal/engine/commit.ts";
import { AbortToken } from "../../internal/abort.ts";
import type { Context, Policy, RunOptions, Task } from "../../internal/types.ts";
import { Source } from "./_source.ts";
import { compose } from "../compose.ts";

const NO_POLICY = compose();

/** The last answer to the consumer, and what an attempt resolves with. */
const ENDED = Object.freeze({ done: true, value: undefined });

const SHARED = "Cannot stream: the policy answered with the outcome of another stream, " +
  "whose items can't be shared or cached";

export class Pump<T> {
  /** Settles when the run has, with all permits given back. */
  readonly #ended: Promise<void>;
  /** Cancels the run when the consumer leaves before the first item. */
  readonly #token = new AbortToken();
  readonly #idleTimeout: number;
  /** The source of the attempt that has committed, and the rest of that attempt. */
  #source: Source<T> | undefined;
  #committed: Promise<unknown> | undefined;
  /** Set while that attempt waits for the consumer. */
  #wake: ((value: unknown) => void) | undefined;
  /** Set while the consumer waits for an item. */
  #read: { resolve(result: IteratorResult<T>): void; reject(error: unknown): void } | undefined;
  /** How many sources are being read or closed. */
  #open = 0;
  /** Whether an attempt's source ended without an item. */
  #isEmpty = false;
  #hasLeft = false;
  /** Set if the consumer left in the middle of a read. */
  #interruption: DOMException | undefined;
  #isOver = false;

  constructor(
    policy: Policy<unknown>,
    task: Task<unknown>,
    options: RunOptions,
    idleTimeout: number,
  ) {
    this.#idleTimeout = idleTimeout;
    this.#ended = this.#run(policy, task, options);
    this.#ended.then(() => {
      this.#isOver = true;
      this.#read?.resolve(ENDED);
    }, (error) => {
      this.#isOver = true;
      this.#read?.reject(error);
    });
  }

  /** The next item, or how the run has ended. The one before must have been answered. */
  pull(): Promise<IteratorResult<T>> {
    if (this.#isOver) return this.#ended.then(() => ENDED);
    this.#wake?.(undefined);
    return new Promise((resolve, reject) => this.#read = { resolve, reject });
  }

  /** The consumer wants no more. Before the first item that is a cancellation, after it a success. */
  leave(): Promise<void> {
    const source = this.#source;
    // A failure that it hasn't asked for is no longer its concern.
    if (this.#isOver || source?.attempt.aborted) return this.#ended.catch(ignore);
    this.#hasLeft = true;
    if (source === undefined) this.#token.abort(left());
    else if (this.#wake !== undefined) this.#wake(undefined);
    // A cooperative run waits for its source, which must therefore be stopped first.
    else if (source.attempt.scope.cooperative) source.attempt.abort(this.#interruption = left());
    else source.abandon(this.#interruption = left());
    return this.#ended;
  }

  async #run(policy: Policy<unknown>, task: Task<unknown>, options: RunOptions): Promise<void> {
    const run = (policy: Policy<unknown>, task: Task<unknown>, what: string) =>
      runStreaming(policy, (context) => this.#attempt(context, task, what), options, this.#token);
    try {
      const value = await run(policy, task, "the task's result");
      // A user's policy may swallow a failure, but a stream that was cut must not look whole.
      if (this.#committed !== undefined) await this.#committed;
      else if (this.#isEmpty) return;
      else if (value === ENDED) throw new TypeError(SHARED);
      else await run(NO_POLICY, () => value, "the policy's own value");
    } catch (error) {
      this.#source?.attempt.abort(error);
      // A source that stops at once still needs some microtasks to get off the `abandoned` gauge.
      for (let turn = 0; this.#open > 0 && turn < 32; turn++) await undefined;
      if (this.#token.aborted) return;
      throw error;
    }
    // Only its signal can stop a generator that is in the middle of a read.
    if (this.#interruption) this.#source!.attempt.abort(this.#interruption);
  }

  async #attempt(context: Context, task: Task<unknown>, what: string): Promise<unknown> {
    const attempt = (context as OptionsOrContext)[ATTEMPT]!;
    const source = new Source<T>(await task(context), what, attempt);
    this.#open++;
    try {
      const first = await source.read(0);
      if (first.done) {
        this.#isEmpty = true;
        return ENDED;
      }
      if (attempt.aborted) throw attempt.reason;
      if (this.#source !== undefined || this.#isOver || !commit(context)) {
        // A user's own policy has left it behind, or has raced it with one whose outcome it shares.
        source.abandon(undefined);
        return await this.#committed;
      }
      this.#source = source;
      return await (this.#committed = this.#pump(source, first.value));
    } finally {
      // The task is not over until its source is: a cooperative run waits, and any other counts it
      // as abandoned.
      if (attempt.aborted) await source.closed;
      this.#open--;
    }
  }

  async #pump(source: Source<T>, first: T): Promise<unknown> {
    try {
      for (let item = first;;) {
        this.#read!.resolve({ done: false, value: item });
        this.#read = undefined;
        await source.wait(() => new Promise((wake) => this.#wake = wake), 0);
        this.#wake = undefined;
        if (this.#hasLeft) await source.close(this.#idleTimeout);
        const result = this.#hasLeft ? ENDED : await source.read(this.#idleTimeout);
        if (result.done || this.#hasLeft) return ENDED;
        item = result.value;
      }
    } catch (error) {
      if (this.#interruption === undefined) throw error;
      return ENDED;
    }
  }
}

function left(): DOMException {
  return new DOMException("The stream's consumer has left", "AbortError");
}
