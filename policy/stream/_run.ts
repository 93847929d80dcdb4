// The run behind a stream. Each attempt reads a first item, and the first to get one commits.

import { ATTEMPT, type Attempt } from "../../internal/engine/attempt.ts";
import { ignore } from "../../internal/callback.ts";
import type { OptionsOrContext } from "../../internal/engine/open_run.ts";
import { commit, runStreaming } from "../../internal/call/commit.ts";
import { AbortToken, untilAborted } from "../../internal/abort.ts";
import type { Context, Policy, RunOptions, Task } from "../../internal/types.ts";
import { Delivery, ENDED, left, type Settlers } from "./_delivery.ts";
import { type Owner, SourceHold } from "./_dropped.ts";
import { isSource, notASource, Source } from "./_source.ts";

const OWN_VALUE = "the policy's own value";
const SHARED = "Cannot stream: the policy answered with the outcome of another stream, " +
  "whose items can't be shared or cached";

type PendingTask = Settlers<unknown> & { readonly outcome: Promise<unknown> };

export class StreamRun<T> {
  /** Settles when the run has, with all permits given back. */
  readonly #ended: Promise<void>;
  /** Cancels the run when the consumer leaves before the first item. */
  readonly #token = new AbortToken();
  readonly #idleTimeout: number;
  /** Let go of at the first item, since it may keep the stream from being collected. */
  #open: Task<unknown> | undefined;
  /** The attempt that has committed, and its outcome. */
  #delivery: Delivery<T> | undefined;
  #committed: Promise<unknown> | undefined;
  /** Set while the consumer waits for an item, so that its stream doesn't count as dropped. */
  #owner: Owner | undefined;
  #reading: Settlers<IteratorResult<T>> | undefined;
  #answer: Promise<IteratorResult<T>> | undefined;
  /** Whether an attempt's source ended without an item. */
  #isEmpty = false;
  #isOver = false;
  /** What the run has failed with, until the consumer has been told. */
  #failure: { readonly error: unknown } | undefined;

  constructor(
    policy: Policy<unknown>,
    task: Task<unknown>,
    options: RunOptions,
    idleTimeout: number,
  ) {
    this.#idleTimeout = idleTimeout;
    this.#open = task;
    this.#ended = this.#run(policy, options);
    this.#ended.then(this.#onEnd, (error) => (this.#failure = { error }, this.#onEnd()));
  }

  /** Whether the last `pull` is still to be answered. */
  get isReading(): boolean {
    return this.#reading !== undefined;
  }

  /** The next item, or how the run has ended. The one before must have been answered. */
  pull(owner: Owner): Promise<IteratorResult<T>> {
    this.#owner = owner;
    this.#delivery?.pull();
    this.#answer = new Promise((resolve, reject) => this.#reading = { resolve, reject });
    if (this.#isOver) this.#tell();
    return this.#answer;
  }

  /** The consumer wants no more. Before the first item that is a cancellation, after it a success. */
  leave(): Promise<void> {
    // A failure that it hasn't asked for is no longer its concern.
    if (this.#isOver || this.#delivery?.attempt.aborted) return this.#ended.catch(ignore);
    if (this.#delivery === undefined) this.#token.abort(left());
    else this.#delivery.leave();
    return this.#ended;
  }

  async #run(policy: Policy<unknown>, options: RunOptions): Promise<void> {
    try {
      const value = await runStreaming(policy, this.#task, options, this.#token, this.#readOwn);
      // A user's policy may swallow a failure, but a stream that was cut must not look whole.
      if (this.#committed !== undefined) await this.#committed;
      else if (this.#isEmpty) return;
      else throw value === ENDED ? new TypeError(SHARED) : notASource(value, OWN_VALUE);
    } catch (error) {
      this.#delivery?.attempt.abort(error);
      if (this.#token.aborted) return;
      throw error;
    }
    // Only its signal can stop a generator that is in the middle of a read.
    if (this.#delivery?.interruption) this.#delivery.attempt.abort(this.#delivery.interruption);
  }

  /** Any other value is left to the policies further out, which may make items of it. */
  readonly #readOwn = (value: unknown, context: Context): unknown => {
    const isWanted = this.#open !== undefined && !this.#isEmpty && isSource(value);
    return isWanted ? this.#attempt(context, value) : value;
  };

  readonly #task = (context: Context): Promise<unknown> => {
    if (this.#open === undefined) return this.#committed ?? Promise.resolve(ENDED);
    return this.#attempt(context, this.#open(context));
  };

  #attempt(context: Context, items: unknown): Promise<unknown> {
    let task!: Settlers<unknown>;
    const outcome = new Promise((resolve, reject) => task = { resolve, reject });
    this.#readFirst(context, items, { ...task, outcome }).catch(task.reject);
    return outcome;
  }

  async #readFirst(context: Context, items: unknown, task: PendingTask): Promise<void> {
    const attempt = (context as OptionsOrContext)[ATTEMPT]!;
    const source = new Source<T>(await items);
    const first = await firstOf(source, attempt);
    if (first.done) {
      this.#isEmpty = true;
      return task.resolve(ENDED);
    }
    if (this.#open === undefined || !commit(context)) {
      // A user's own policy has left it behind, or has raced it with one whose outcome it shares.
      source.close();
      return task.resolve(this.#committed);
    }
    const hold = new SourceHold(source, this.#owner!, this.#onDropped);
    this.#open = undefined;
    this.#committed = task.outcome;
    this.#delivery = new Delivery(attempt, hold, task, this.#idleTimeout, this.#onItem);
    this.#delivery.deliver(first);
  }

  readonly #onItem = (result: IteratorResult<T>): void => {
    this.#reading!.resolve(result);
    this.#reading = this.#owner = undefined;
  };

  readonly #onDropped = (): void => void this.leave().catch(ignore);

  readonly #onEnd = (): void => {
    this.#isOver = true;
    this.#open = undefined;
    if (this.#reading !== undefined) this.#tell();
  };

  /** Answers a read with how the run has ended. */
  #tell(): void {
    // A read that nobody awaits mustn't end the process.
    this.#answer!.catch(ignore);
    if (this.#failure === undefined) this.#reading!.resolve(ENDED);
    else this.#reading!.reject(this.#failure.error);
    this.#reading = this.#owner = this.#failure = undefined;
  }
}

/** A source's first result. An attempt that is aborted meanwhile lasts until its source has closed. */
async function firstOf<T>(source: Source<T>, attempt: Attempt): Promise<IteratorResult<T>> {
  try {
    const first = attempt.aborted ? ENDED : await untilAborted(attempt, source.read());
    if (attempt.aborted) throw attempt.reason;
    if (first.done) source.ended();
    return first;
  } catch (error) {
    if (attempt.aborted) await source.close(attempt.reason).catch(ignore);
    else source.ended();
    throw error;
  }
}
