import * as is from "../../internal/check.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import type { Step } from "../../internal/engine/scope.ts";
import { fairKeyOf, type FairOptions, NO_KEY } from "../../internal/queue/fair_queue.ts";
import { Slots } from "../../internal/queue/slots.ts";
import { type Dismissal, QUEUE_RULES, type QueueOptions } from "../../internal/queue/wait_queue.ts";
import {
  type AcquireOptions,
  openAcquire,
  type Permit,
  permit,
  permitAfterWait,
} from "./_permit.ts";

/**
 * Limits how many tasks run at once. The rest wait in order, unless it is `fair`.
 *
 * ```ts
 * import { Semaphore } from "@sentinel-ts/sentinel/circuit";
 *
 * const twoAtOnce = new Semaphore(2);
 * const squares = await Promise.all([1, 2, 3].map((n) => twoAtOnce.run(() => n * n)));
 * ```
 */
export class Semaphore extends Layer {
  readonly #slots: Slots;
  readonly #options: FairOptions;

  /**
   * Makes a semaphore. With `maxQueue: 0` it is a bulkhead, where nobody waits.
   * @throws {TypeError | RangeError} For a bad number of permits or a bad option.
   */
  constructor(
    permits: number,
    options: QueueOptions & {
      /**
       * Serves by `priority`, and within one gives a free permit to the `key` that holds the fewest.
       * A full queue refuses the key with the most waiters.
       * @default {false}
       */
      readonly fair?: boolean | undefined;
    } = {},
  ) {
    super();
    is.check("create Semaphore", "permits", permits, is.limit(1));
    is.checkOptions("create Semaphore", options, { ...QUEUE_RULES, fair: is.boolean });
    this.#slots = new Slots(permits);
    this.#options = { ...options };
  }

  /** How many permits are free. */
  get available(): number {
    return this.#slots.available;
  }

  /** How many callers are waiting. */
  get pending(): number {
    return this.#slots.queue.size;
  }

  /** The permits, those that are out, the callers waiting, and those that the queue has refused. */
  snapshot(): { limit: number; inFlight: number; pending: number; rejections: number } {
    const { limit, used, queue } = this.#slots;
    return { limit, inFlight: used, pending: queue.size, rejections: queue.rejections };
  }

  /**
   * Waits for a permit. A task's context gives the wait its deadline, `key` and `priority`.
   * @throws {RejectedError} If the queue is full, or `queueTimeout` passes.
   */
  async acquire(options: AcquireOptions = {}): Promise<Permit> {
    const scope = openAcquire(options);
    const key = fairKeyOf(scope, this.#options);
    const giveBack = () => this.#slots.release(key);
    if (this.#slots.tryTake(key)) return permit(giveBack);
    try {
      await this.#slots.queue.waitWith(scope, this.#options);
    } catch (dismissal) {
      throw (dismissal as Dismissal).reason;
    }
    return permitAfterWait(scope, giveBack);
  }

  /** A permit if one is free now. */
  tryAcquire(): Permit | undefined {
    const key = this.#options.fair ? NO_KEY : undefined;
    return this.#slots.tryTake(key) ? permit(() => this.#slots.release(key)) : undefined;
  }

  /** Changes the number of permits. Those already out stay out; 0 holds everyone back. */
  resize(permits: number): void {
    is.check("resize Semaphore", "permits", permits, is.limit(0));
    this.#slots.resize(permits);
  }

  /** @internal */
  override [around](next: Step): Step {
    return this.#slots.around(next, this.#options);
  }
}
