import * as is from "../../internal/check.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import { reclaim } from "../../internal/workerd_leases.ts";
import { afterWait, type Step } from "../../internal/engine/scope.ts";
import { releasing } from "../../internal/queue/slots.ts";
import { Timer } from "../../internal/time/timer.ts";
import type { AbortSource } from "../../internal/abort.ts";
import { QUEUE_RULES, type QueueOptions, WaitQueue } from "../../internal/queue/wait_queue.ts";
import {
  type AcquireOptions,
  openAcquire,
  type Permit,
  permit,
  permitAfterWait,
} from "./_permit.ts";

// The buffer holds two 32-bit cells: the free permits, and a mark by which `from` knows it.
const FREE = 0;
const MARK = 1;
const MARK_VALUE = 0x53454d31;
const BYTES = 8;

const KEEP_ALIVE_MS = 1_000;

const BUFFER: is.Rule = {
  must: "the buffer of a SharedSemaphore",
  isKind: (value) =>
    value instanceof SharedArrayBuffer && value.byteLength === BYTES &&
    new Int32Array(value)[MARK] === MARK_VALUE,
};

function checkSupport(action: string): void {
  if (typeof SharedArrayBuffer === "undefined") {
    throw new TypeError(
      `Cannot ${action}: there is no SharedArrayBuffer, which a page has only with cross-origin isolation`,
    );
  }
  if (Atomics.waitAsync === undefined) {
    throw new TypeError(`Cannot ${action}: this runtime has no Atomics.waitAsync`);
  }
}

/**
 * One limit on concurrency for several Workers, without a lock. It is not FIFO: threads race for a
 * free permit. A worker that is killed takes the permits it holds with it, for good.
 *
 * ```ts
 * import { SharedSemaphore } from "@sentinel-ts/sentinel/circuit";
 *
 * const limit = new SharedSemaphore(4);
 * // Post `limit.buffer` to a worker, and there:
 * const same = SharedSemaphore.from(limit.buffer);
 * console.log(await same.run(() => limit.available)); // 3
 * ```
 */
export class SharedSemaphore extends Layer {
  #cells: Int32Array<SharedArrayBuffer>;
  /** This thread's waiters, which share one `Atomics.waitAsync`. */
  readonly #queue = new WaitQueue(() => this.#stopWaiting(), () => this.#release());
  readonly #bounds: QueueOptions;
  #isListening = false;
  #keepAlive: Timer | undefined;

  /**
   * Makes a semaphore in new shared memory. The options bound this instance's own queue.
   * @throws {TypeError | RangeError} For a bad argument, or on a runtime that can't share memory.
   */
  constructor(permits: number, options: QueueOptions = {}) {
    super();
    checkSupport("create SharedSemaphore");
    is.check("create SharedSemaphore", "permits", permits, is.wholeNumber(1, 2 ** 31 - 1));
    is.checkOptions("create SharedSemaphore", options, QUEUE_RULES);
    this.#bounds = { ...options };
    this.#cells = new Int32Array(new SharedArrayBuffer(BYTES));
    this.#cells[FREE] = permits;
    this.#cells[MARK] = MARK_VALUE;
  }

  /** Joins the semaphore that `buffer` came from, with a queue of its own. */
  static from(buffer: SharedArrayBuffer, options?: QueueOptions): SharedSemaphore {
    checkSupport("join SharedSemaphore");
    is.check("join SharedSemaphore", "buffer", buffer, BUFFER);
    const semaphore = new SharedSemaphore(1, options);
    semaphore.#cells = new Int32Array(buffer);
    return semaphore;
  }

  /** What to post to other workers. */
  get buffer(): SharedArrayBuffer {
    return this.#cells.buffer;
  }

  /** How many permits are free, in all threads. */
  get available(): number {
    return Atomics.load(this.#cells, FREE);
  }

  /** The free permits of all threads, and the callers waiting in this one. */
  snapshot(): { available: number; pending: number } {
    return { available: this.available, pending: this.#queue.size };
  }

  /** Waits for a permit. */
  async acquire(options: AcquireOptions = {}): Promise<Permit> {
    const scope = openAcquire(options);
    await this.#takeOrWait(scope.source);
    return permitAfterWait(scope, this.#release);
  }

  /** A permit if one is free now. */
  tryAcquire(): Permit | undefined {
    return this.#takeAtOnce() ? permit(this.#release) : undefined;
  }

  /** @internal */
  override [around](next: Step): Step {
    const release = releasing(this.#release);
    const hold: Step = (scope) => scope.defer(release()).proceed(next);
    return (scope) => {
      const turn = this.#takeOrWait(scope.source);
      return turn === undefined ? hold(scope) : afterWait(scope, turn, () => hold(scope));
    };
  }

  #takeOrWait(source: AbortSource | undefined): Promise<void> | undefined {
    if (this.#takeAtOnce()) return undefined;
    const turn = this.#queue.wait(source, this.#bounds);
    this.#serve();
    return turn;
  }

  #takeAtOnce(): boolean {
    reclaim();
    return this.#queue.size === 0 && this.#take();
  }

  #take(): boolean {
    for (let free = this.available; free > 0; free = this.available) {
      if (Atomics.compareExchange(this.#cells, FREE, free, free - 1) === free) return true;
    }
    return false;
  }

  readonly #release = (): void => {
    Atomics.add(this.#cells, FREE, 1);
    // Everyone is woken, since any one of them may have stopped wanting the permit.
    const woken = Atomics.notify(this.#cells, FREE);
    // If other threads wait too, this one joins the race rather than serving its own line first.
    if (woken <= 1 && this.#queue.size > 0) this.#serve();
  };

  #serve(): void {
    while (this.#queue.size > 0) {
      if (this.#take()) {
        // All the waiters may turn out to be past their `queueTimeout`.
        if (!this.#queue.grant()) this.#release();
      } else if (this.#listen()) return;
    }
    this.#stopWaiting();
  }

  /** Arranges to be woken by the next release. False if a permit came free meanwhile. */
  #listen(): boolean {
    // A pending `waitAsync` doesn't keep Deno or Bun from exiting.
    this.#keepAlive ??= new Timer(KEEP_ALIVE_MS, () => {
      this.#keepAlive = undefined;
      this.#serve();
    });
    if (this.#isListening) return true;
    const wait = Atomics.waitAsync(this.#cells, FREE, 0);
    if (!wait.async) return false;
    this.#isListening = true;
    wait.value.then(() => {
      this.#isListening = false;
      this.#serve();
    });
    return true;
  }

  #stopWaiting(): void {
    this.#keepAlive?.cancel();
    this.#keepAlive = undefined;
    // A wait can be ended only by waking it. To the other threads that is harmless.
    if (this.#isListening) Atomics.notify(this.#cells, FREE);
  }
}
