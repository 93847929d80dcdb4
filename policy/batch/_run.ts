// One batch. An item is taken, offered to the policy until that lets it in, and then yielded. While
// any has been refused no more are taken, and the refused are offered one by one: the next when the
// task of the last is called, or after a pause if that was refused too.

import { AbortToken, relay } from "../../internal/abort.ts";
import { ignore } from "../../internal/callback.ts";
import { callTask } from "../../internal/engine/attempt.ts";
import { chain } from "../../internal/engine/chain.ts";
import { shutdownsOf } from "../../internal/engine/layer.ts";
import { abortSourceOf, openScope } from "../../internal/engine/open_run.ts";
import type { Step } from "../../internal/engine/scope.ts";
import { QueueFullError, QueueTimeoutError, RejectedError } from "../../internal/errors/classes.ts";
import { findCause, findError } from "../../internal/errors/find.ts";
import { isFatal } from "../../internal/errors/tags.ts";
import { Item as Link, List } from "../../internal/list.ts";
import { now } from "../../internal/time/clock.ts";
import { Timer } from "../../internal/time/timer.ts";
import type { Context, Policy, RunOptions } from "../../internal/types.ts";
import { Source } from "./_source.ts";

/** How one item of a batch ended. `index` is its place in the source, from 0. */
export type BatchResult<Item, T> =
  | { readonly item: Item; readonly index: number; readonly ok: true; readonly value: T }
  | { readonly item: Item; readonly index: number; readonly ok: false; readonly error: unknown };

/** The pause after a refusal that names no wait doubles from the first to the longest, in ms. */
const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 1_000;
/** An item may itself be what opens the circuit, so it gets only this many runs that call its task. */
const MAX_TRIES = 3;
/** How long a batch that has given up waits for a read under way, so as not to lose its item, in ms. */
const LAST_READ_WAIT = 1_000;

class Job<Item> extends Link {
  readonly item: Item;
  readonly index: number;
  tries = 0;
  /** What its last run failed with. */
  error: unknown = undefined;
  result: BatchResult<Item, unknown> | undefined = undefined;

  constructor(item: Item, index: number) {
    super();
    this.item = item;
    this.index = index;
  }
}

interface Options {
  readonly concurrency: number;
  readonly ordered: boolean;
  readonly signal: AbortSignal | undefined;
  readonly maxWait: number;
}

export class BatchRun<Item> {
  readonly #policy: Policy<unknown>;
  readonly #step: Step;
  readonly #items: Iterable<Item> | AsyncIterable<Item>;
  readonly #task: (item: Item, context: Context) => unknown;
  readonly #options: Options;
  readonly #runOptions: RunOptions | undefined;
  /** Aborts with the caller's signal, and when the consumer leaves. */
  readonly #token = new AbortToken();
  #source!: Source<Item>;
  /** The items to yield, in that order: all that are taken, or if unordered those that have ended. */
  readonly #output = new List<Job<Item>>();
  readonly #refused: Job<Item>[] = [];
  /** The refused item that is on offer, until its task is called. */
  #probe: Job<Item> | undefined;
  #taken = 0;
  #yielded = 0;
  #running = 0;
  #pause: Timer | undefined;
  #nextPause = FIRST_PAUSE;
  /** Whether the end of one of its own runs may make room, and so ends the pause. */
  #waitsForSlot = false;
  #refusedSince: number | undefined;
  #gaveUpOn: RejectedError | undefined;
  #hasLeft = false;
  #isAdvancing = false;
  #wake: (() => void) | undefined;

  constructor(
    policy: Policy<unknown>,
    items: Iterable<Item> | AsyncIterable<Item>,
    task: (item: Item, context: Context) => unknown,
    options: Options,
  ) {
    this.#policy = policy;
    this.#step = chain([policy], callTask);
    this.#items = items;
    this.#task = task;
    this.#options = options;
    this.#runOptions = options.signal && { signal: options.signal };
  }

  async *results(): AsyncGenerator<BatchResult<Item, unknown>, void> {
    const token = this.#token;
    const source = this.#source = new Source(this.#items, this.#take, this.#advance);
    // After a shutdown the next offer is refused for good, and no pause should put that off.
    const offerNow = () => {
      if (this.#gaveUpOn === undefined) this.#endPause();
      // Not within `shutdown()` itself, so that other observers can be shut down in the same breath.
      Promise.resolve().then(this.#advance);
    };
    const links = [
      relay(abortSourceOf(this.#runOptions ?? {}), { abort: (reason) => this.#stop(reason) }),
      ...shutdownsOf(this.#policy).map((shutdown) => relay(shutdown, { abort: offerNow })),
    ];
    try {
      for (this.#advance(); !token.aborted; this.#advance()) {
        const result = this.#output.first?.result;
        if (result !== undefined) {
          this.#output.shift();
          yield result;
          this.#yielded++;
        } else if (this.#yielded < this.#taken || !this.#hasNoMore()) await this.#change();
        else if (source.failure !== undefined) throw source.failure.error;
        else if (this.#gaveUpOn !== undefined) throw this.#gaveUpOn;
        else return;
      }
      if (!this.#hasLeft) throw token.reason;
    } finally {
      for (const link of links) link?.unlink();
      const hasFailed = this.#gaveUpOn !== undefined || (token.aborted && !this.#hasLeft);
      this.leave();
      while (this.#running > 0) await this.#change();
      await (hasFailed ? source.close().catch(ignore) : source.close());
    }
  }

  leave(): void {
    if (this.#token.aborted) return;
    this.#hasLeft = true;
    this.#stop(new DOMException("The batch's consumer has left", "AbortError"));
  }

  #stop(reason: unknown): void {
    this.#token.abort(reason);
    this.#endPause();
    this.#wake?.();
  }

  #change(): Promise<void> {
    return new Promise((wake) => this.#wake = wake);
  }

  #hasNoMore(): boolean {
    const { isDone, isReading } = this.#source;
    return isDone || (this.#gaveUpOn !== undefined && !(isReading && this.#pause !== undefined));
  }

  /** Does whatever can be done now. A task that is called at once comes back here, and is left to the loop. */
  readonly #advance = (): void => {
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    const source = this.#source;
    while (!this.#token.aborted && !this.#gaveUpOn && !this.#pause && !this.#probe) {
      if (this.#refused.length > 0) this.#offer(this.#probe = this.#refused.shift()!);
      else if (source.isDone || source.isReading) break;
      else if (this.#taken - this.#yielded < this.#options.concurrency) source.read();
      else break;
    }
    this.#isAdvancing = false;
    this.#wake?.();
    this.#wake = undefined;
  };

  readonly #take = (item: Item): void => {
    const job = new Job(item, this.#taken++);
    if (this.#options.ordered) this.#output.push(job);
    if (this.#gaveUpOn !== undefined) this.#fail(job, this.#gaveUpOn);
    else if (this.#pause !== undefined || this.#probe !== undefined) this.#refused.push(job);
    else this.#offer(job);
  };

  #offer(job: Job<Item>): void {
    let last: Promise<unknown> | undefined;
    const task = (context: Context) => {
      if (last === undefined) job.tries++;
      last = call(this.#task, job.item, context);
      if (this.#probe === job) this.#admitted();
      return last;
    };
    const scope = openScope(task, this.#runOptions);
    scope.source = this.#token;
    this.#running++;
    scope.proceed(this.#step, scope.openedAt).then(
      (value) => this.#settled(job, { item: job.item, index: job.index, ok: true, value }),
      async (error) => {
        const refusal = findCause(error, isRefusal) as RejectedError | undefined;
        const isAgain = refusal !== undefined &&
          (last === undefined || (job.tries < MAX_TRIES && await wasRetryRefused(last, refusal)));
        if (!isAgain) return this.#settled(job, failure(job, error));
        job.error = error;
        this.#refuse(job, refusal, last !== undefined);
      },
    );
  }

  #admitted(): void {
    this.#probe = undefined;
    this.#advance();
  }

  #settled(job: Job<Item>, result: BatchResult<Item, unknown>): void {
    this.#running--;
    this.#finish(job, result);
    this.#refusedSince = undefined;
    this.#nextPause = FIRST_PAUSE;
    if (this.#probe === job) this.#probe = undefined;
    if (this.#waitsForSlot) this.#endPause();
    this.#advance();
  }

  #refuse(job: Job<Item>, refusal: RejectedError, wasTried: boolean): void {
    this.#running--;
    // One that was tried goes last, so that it isn't always the one to test a half-open circuit.
    if (this.#probe === job && !wasTried) this.#refused.unshift(job);
    else this.#refused.push(job);
    if (this.#probe === job) this.#probe = undefined;

    const left = (this.#refusedSince ??= now()) + this.#options.maxWait - now();
    const isOver = refusal.code === "SHUTTING_DOWN" || (left <= 0 && this.#running === 0);
    if (isOver || this.#gaveUpOn !== undefined) this.#giveUp(refusal);
    else if (this.#pause === undefined && !this.#token.aborted) {
      const wait = refusal.retryAfterMs || this.#nextPause;
      this.#nextPause = Math.min(2 * this.#nextPause, LONGEST_PAUSE);
      this.#waitsForSlot = !refusal.retryAfterMs || refusal instanceof QueueFullError ||
        refusal instanceof QueueTimeoutError;
      this.#startPause(left > 0 ? Math.min(wait, left) : wait);
    }
    this.#advance();
  }

  #giveUp(refusal: RejectedError): void {
    for (const job of this.#refused.splice(0)) this.#fail(job, job.error ?? refusal);
    if (this.#gaveUpOn !== undefined) return;
    this.#gaveUpOn = refusal;
    this.#endPause();
    if (this.#source.isReading && !this.#token.aborted) this.#startPause(LAST_READ_WAIT);
  }

  #startPause(ms: number): void {
    this.#pause = new Timer(ms, () => {
      this.#endPause();
      this.#advance();
    });
  }

  #endPause(): void {
    this.#pause?.cancel();
    this.#pause = undefined;
    this.#waitsForSlot = false;
  }

  #fail(job: Job<Item>, error: unknown): void {
    this.#finish(job, failure(job, error));
  }

  #finish(job: Job<Item>, result: BatchResult<Item, unknown>): void {
    job.result = result;
    if (!this.#options.ordered) this.#output.push(job);
  }
}

function failure<Item>({ item, index }: Job<Item>, error: unknown): BatchResult<Item, never> {
  return { item, index, ok: false, error };
}

function isRefusal(error: unknown): boolean {
  return error instanceof RejectedError;
}

function call<Item>(
  task: (item: Item, context: Context) => unknown,
  item: Item,
  context: Context,
): Promise<unknown> {
  try {
    return Promise.resolve(task(item, context));
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * Whether the refusal stopped a retry of this call. One that came out of the call is the item's
 * failure, since the task may have had effects by then.
 */
function wasRetryRefused(call: Promise<unknown>, refusal: RejectedError): Promise<boolean> {
  // A call that timed out is still under way.
  return Promise.race([call, UNDER_WAY]).then(
    (value) => value === UNDER_WAY,
    (thrown) => !isFatal(thrown) && findError(thrown, (each) => each === refusal) === undefined,
  );
}

const UNDER_WAY = Symbol();
