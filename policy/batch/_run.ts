// One batch. An item is taken, offered to the policy until that lets it in, and then yielded. While
// any has been refused no more are taken, and the refused are offered one by one: the next when the
// task of the last is called, or after a pause if that was refused too.

import { type AbortSource, AbortToken, type Relay, relay } from "../../internal/abort.ts";
import { ignore } from "../../internal/callback.ts";
import { callTask, invoke } from "../../internal/engine/attempt.ts";
import { chain } from "../../internal/engine/chain.ts";
import { shutdownsOf } from "../../internal/engine/layer.ts";
import { abortSourceOf, openScope } from "../../internal/engine/open_run.ts";
import type { Step } from "../../internal/engine/scope.ts";
import {
  CircuitOpenError,
  QueueFullError,
  QueueTimeoutError,
  RejectedError,
} from "../../internal/errors/classes.ts";
import { findCause, findError } from "../../internal/errors/find.ts";
import { isFatal } from "../../internal/errors/tags.ts";
import { Item as Link, List } from "../../internal/list.ts";
import { now } from "../../internal/time/clock.ts";
import { Timer } from "../../internal/time/timer.ts";
import type { Context, Policy, RunOptions } from "../../internal/types.ts";
import { Source } from "./_source.ts";

/** Options for `batch`, and for each item's run. They may be a context, or have one spread in. */
export interface BatchOptions extends RunOptions {
  /**
   * How many items may be taken from the source and not yet yielded.
   * @default {100}
   */
  readonly concurrency?: number | undefined;
  /**
   * Whether results come in the order of the items. Without it, a slow item holds up no other.
   * @default {true}
   */
  readonly ordered?: boolean | undefined;
  /** Stops the batch, which then throws `signal.reason`. */
  readonly signal?: AbortSignal | undefined;
  /**
   * After this many ms of nothing but refusals, it yields what it has taken and throws the refusal.
   * @default {300_000}
   */
  readonly maxWait?: number | undefined;
}

/** How one item of a batch ended. `index` is its place in the source, from 0. */
export type BatchResult<Item, T> =
  | { readonly item: Item; readonly index: number; readonly ok: true; readonly value: T }
  | { readonly item: Item; readonly index: number; readonly ok: false; readonly error: unknown };

type Result<Item> = BatchResult<Item, unknown>;

const UNDER_WAY = /* @__PURE__ */ Symbol();
const DONE = { done: true, value: undefined } as const;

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
  /** One for each, since a hundred listeners on one token are slow to come and go. */
  readonly token = new AbortToken();
  tries = 0;
  /** Whether it was last offered to a circuit that had been open. */
  testsCircuit = false;
  /** What its last run failed with. */
  error: unknown = undefined;
  result: Result<Item> | undefined = undefined;

  constructor(item: Item, index: number) {
    super();
    this.item = item;
    this.index = index;
  }
}

export class BatchRun<Item> implements AsyncIterableIterator<Result<Item>> {
  readonly #shutdowns: readonly AbortSource[];
  readonly #step: Step;
  readonly #task: (item: Item, context: Context) => unknown;
  readonly #options: { concurrency: number; ordered: boolean; maxWait: number };
  readonly #runOptions: RunOptions | undefined;
  /** Aborts with the caller's signal, and when the consumer leaves. */
  readonly #token = new AbortToken();
  readonly #source: Source<Item>;
  /** The items to yield, in that order: all that are taken, or if unordered those that have ended. */
  readonly #output = new List<Job<Item>>();
  /** If unordered, those that have yet to end. */
  readonly #unfinished = new List<Job<Item>>();
  readonly #refused: Job<Item>[] = [];
  /** The refused item that is on offer, until its task is called. */
  #probe: Job<Item> | undefined;
  #taken = 0;
  #yielded = 0;
  #consumed = 0;
  #running = 0;
  #pause: Timer | undefined;
  #nextPause = FIRST_PAUSE;
  /** Whether the end of one of its own runs may make room, and so ends the pause. */
  #waitsForSlot = false;
  #refusedSince: number | undefined;
  #wasCircuitOpen = false;
  #gaveUpOn: RejectedError | undefined;
  #links: (Relay | undefined)[] | undefined;
  #reading: Promise<IteratorResult<Result<Item>>> | undefined;
  #closing: Promise<void> | undefined;
  #isAdvancing = false;
  #wake: (() => void) | undefined;

  constructor(
    policy: Policy<unknown>,
    items: Iterable<Item> | AsyncIterable<Item>,
    task: (item: Item, context: Context) => unknown,
    { concurrency = 100, ordered = true, maxWait = 300_000, ...run }: BatchOptions,
  ) {
    this.#shutdowns = shutdownsOf(policy);
    this.#step = chain([policy], callTask);
    this.#source = new Source(items, this.#take, this.#advance);
    this.#task = task;
    this.#options = { concurrency, ordered, maxWait };
    this.#runOptions = Object.keys(run).length > 0 ? run : undefined;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  // Not a generator, which would hold a `return` back until its `next` had an answer.
  next(): Promise<IteratorResult<Result<Item>>> {
    if (this.#reading !== undefined) return this.#reading.catch(ignore).then(() => this.next());
    if (this.#closing !== undefined) return Promise.resolve(DONE);
    this.#links ??= this.#listen();
    const value = this.#poll();
    if (value !== undefined) return Promise.resolve({ done: false, value });
    return this.#reading = this.#read().finally(() => this.#reading = undefined);
  }

  /** Resolves when the runs have ended and the source is closed. */
  async return(): Promise<IteratorResult<Result<Item>>> {
    await (this.#closing ??= this.#close());
    return DONE;
  }

  #listen(): (Relay | undefined)[] {
    const caller = abortSourceOf(this.#runOptions ?? {});
    // After a shutdown the next offer is refused for good, and no pause should put that off.
    const offerNow = () => {
      if (this.#gaveUpOn === undefined) this.#endPause();
      // Not within `shutdown()`, since other observers may be shut down in the same breath.
      Promise.resolve().then(this.#advance);
    };
    return [
      relay(caller, { abort: (reason) => this.#stop(reason) }),
      ...this.#shutdowns.map((shutdown) => relay(shutdown, { abort: offerNow })),
    ];
  }

  /** Makes room for the result that the consumer had last, and gives the next if it is there. */
  #poll(): Result<Item> | undefined {
    this.#consumed = this.#yielded;
    this.#advance();
    if (this.#token.aborted || this.#output.first?.result === undefined) return undefined;
    this.#yielded++;
    return this.#output.shift()!.result;
  }

  async #read(): Promise<IteratorResult<Result<Item>>> {
    const token = this.#token;
    while (!token.aborted && (this.#yielded < this.#taken || !this.#hasNoMore())) {
      await this.#change();
      const value = this.#poll();
      if (value !== undefined) return { done: false, value };
    }
    if (this.#closing !== undefined) return DONE;
    const failure = token.aborted
      ? { error: token.reason }
      : this.#source.failure ?? (this.#gaveUpOn && { error: this.#gaveUpOn });
    await (this.#closing = this.#close().catch(ignore));
    if (failure !== undefined) throw failure.error;
    return DONE;
  }

  async #close(): Promise<void> {
    for (const link of this.#links ?? []) link?.unlink();
    this.#stop(new DOMException("The batch's consumer has left", "AbortError"));
    while (this.#running > 0) await this.#change();
    await this.#source.close();
  }

  #stop(reason: unknown): void {
    this.#token.abort(reason);
    for (const { token } of [...this.#output.toArray(), ...this.#unfinished.toArray()]) {
      token.abort(reason);
    }
    this.#endPause();
    this.#advance();
  }

  #change(): Promise<void> {
    return new Promise((wake) => this.#wake = wake);
  }

  #hasNoMore(): boolean {
    const { isDone, isReading } = this.#source;
    return isDone || (this.#gaveUpOn !== undefined && !(isReading && this.#pause !== undefined));
  }

  /** Offers and takes what it may. A task that is called at once comes back here, and does nothing. */
  readonly #advance = (): void => {
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    const source = this.#source;
    while (!this.#token.aborted && !this.#gaveUpOn && !this.#pause && !this.#probe) {
      if (this.#refused.length > 0) this.#offer(this.#probe = this.#refused.shift()!);
      else if (source.isDone || source.isReading) break;
      else if (this.#taken - this.#consumed < this.#options.concurrency) source.read();
      else break;
    }
    this.#isAdvancing = false;
    this.#wake?.();
    this.#wake = undefined;
  };

  readonly #take = (item: Item): void => {
    const job = new Job(item, this.#taken++);
    (this.#options.ordered ? this.#output : this.#unfinished).push(job);
    if (this.#gaveUpOn !== undefined) this.#finish(job, failure(job, this.#gaveUpOn));
    else if (this.#pause !== undefined || this.#probe !== undefined) this.#refused.push(job);
    else if (!this.#token.aborted) this.#offer(job);
  };

  #offer(job: Job<Item>): void {
    job.testsCircuit = this.#probe === job && this.#wasCircuitOpen;
    const work = this.#task;
    let last: Promise<unknown> | undefined;
    const task = (context: Context) => {
      if (last === undefined) job.tries++;
      last = invoke(() => work(job.item, context), context);
      if (this.#probe === job) {
        this.#probe = undefined;
        this.#advance();
      }
      return last;
    };
    let scope = openScope(task, this.#runOptions);
    // All items have the one key, under which a Cache would answer with another item's value.
    if (scope.settings.key !== undefined) scope = scope.with({ identityKey: scope.settings.key });
    scope.source = job.token;
    this.#running++;
    scope.proceed(this.#step, scope.openedAt).then(
      (value) => this.#settled(job, { item: job.item, index: job.index, ok: true, value }),
      async (error) => {
        const refusal = findCause(error, (each) => each instanceof RejectedError) as RejectedError;
        const isAgain = refusal !== undefined &&
          (last === undefined || (job.tries < MAX_TRIES && await wasRetryRefused(last, refusal)));
        if (!isAgain) return this.#settled(job, failure(job, error));
        job.error = error;
        this.#refuse(job, refusal, last !== undefined);
      },
    );
  }

  #settled(job: Job<Item>, result: Result<Item>): void {
    this.#running--;
    this.#finish(job, result);
    // A dead service fails every probe of its circuit, and that is no progress.
    if (result.ok || !job.testsCircuit) this.#refusedSince = undefined;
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

    this.#wasCircuitOpen = refusal instanceof CircuitOpenError;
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
    for (const job of this.#refused.splice(0)) {
      this.#finish(job, failure(job, job.error ?? refusal));
    }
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

  #finish(job: Job<Item>, result: Result<Item>): void {
    job.result = result;
    if (this.#options.ordered) return;
    job.unlink();
    this.#output.push(job);
  }
}

function failure<Item>({ item, index }: Job<Item>, error: unknown): BatchResult<Item, never> {
  return { item, index, ok: false, error };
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
