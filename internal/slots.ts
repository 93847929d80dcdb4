import type { Scope, Step } from "./scope.ts";
import { type QueueOptions, rethrow, WaitQueue } from "./wait_queue.ts";

/** A counter and a queue: every limit on concurrency within one thread is one of these. */
export class Slots {
  readonly queue: WaitQueue = new WaitQueue();
  #limit: number;
  #used = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get available(): number {
    return Math.max(0, this.#limit - this.#used);
  }

  /** Nobody is ever waiting while a slot is free, so this overtakes no one. */
  tryTake(): boolean {
    if (this.#used >= this.#limit) return false;
    this.#used++;
    return true;
  }

  /** Counts work that is already running, even past the limit. */
  force(): void {
    this.#used++;
  }

  readonly release = (): void => {
    this.#used--;
    this.#serve();
  };

  resize(limit: number): void {
    this.#limit = limit;
    this.#serve();
  }

  // A slot passes straight to the next waiter, so a newcomer can't overtake it.
  #serve(): void {
    while (this.#used < this.#limit && this.queue.grant()) this.#used++;
  }

  /** Runs `next` in a slot. */
  around(next: Step, bounds: QueueOptions = {}): Step {
    const hold = holding(this.release, next);
    return (scope) =>
      this.tryTake() ? hold(scope) : this.queue.waitWith(scope, bounds).then(hold, rethrow);
  }
}

/** Runs `next` for a caller that has a slot, and gives the slot back however it ends. */
export function holding(release: () => void, next: Step): Step {
  const onValue = (value: unknown) => {
    release();
    return value;
  };
  const onError = (error: unknown) => {
    release();
    throw error;
  };
  return (scope: Scope) => scope.proceed(next).then(onValue, onError);
}
