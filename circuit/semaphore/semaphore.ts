import * as is from "../../internal/check.ts";
import { around, Layer } from "../../internal/engine/layer.ts";
import type { Step } from "../../internal/engine/scope.ts";
import { Slots } from "../../internal/queue/slots.ts";
import { QUEUE_RULES, type QueueOptions } from "../../internal/queue/wait_queue.ts";
import { type AcquireOptions, type Permit, permit, readAcquire } from "./_permit.ts";

/**
 * Limits how many tasks run at once. The rest wait in order, and nobody overtakes.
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
  readonly #bounds: QueueOptions;

  /** Makes a semaphore. With `maxQueue: 0` it is a bulkhead, where nobody waits. */
  constructor(permits: number, options: QueueOptions = {}) {
    super();
    is.check("create Semaphore", "permits", permits, is.limit(1));
    is.checkOptions("create Semaphore", options, QUEUE_RULES);
    this.#slots = new Slots(permits);
    this.#bounds = { ...options };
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

  /** Waits for a permit. */
  async acquire(options: AcquireOptions = {}): Promise<Permit> {
    const source = readAcquire(options);
    if (!this.#slots.tryTake()) await this.#slots.queue.wait(source, this.#bounds);
    return permit(this.#slots.release);
  }

  /** A permit if one is free now. */
  tryAcquire(): Permit | undefined {
    return this.#slots.tryTake() ? permit(this.#slots.release) : undefined;
  }

  /** Changes the number of permits. Those already out stay out; 0 holds everyone back. */
  resize(permits: number): void {
    is.check("resize Semaphore", "permits", permits, is.limit(0));
    this.#slots.resize(permits);
  }

  /** @internal */
  override [around](next: Step): Step {
    return this.#slots.around(next, this.#bounds);
  }
}
