import { leased, reclaim } from "../workerd_leases.ts";
import { onWorkerd } from "../platform/runtime.ts";
import { always, type Exit, type Scope, type Step } from "../engine/scope.ts";
import { fairKeyOf, type FairOptions, FairQueue } from "./fair_queue.ts";
import type { Dismissal } from "./wait_queue.ts";

/**
 * A counter and a queue: every limit on concurrency within one thread is one of these. A slot is
 * taken and given back with the same `key`, which is the run's {@linkcode fairKeyOf}.
 */
export class Slots {
  readonly queue: FairQueue;
  #limit: number;
  #used = 0;

  constructor(limit: number, queue: FairQueue = new FairQueue()) {
    this.#limit = limit;
    this.queue = queue;
    queue.onUnclaimed = this.release;
  }

  get limit(): number {
    return this.#limit;
  }

  get used(): number {
    return this.#used;
  }

  get available(): number {
    return Math.max(0, this.#limit - this.#used);
  }

  /** Nobody is ever waiting while a slot is free, so this overtakes no one. */
  tryTake(key?: string): boolean {
    reclaim();
    if (this.#used >= this.#limit) return false;
    this.take(key);
    return true;
  }

  /** Even above the limit. */
  take(key?: string): void {
    this.#used++;
    if (key !== undefined) this.queue.countHeld(key, 1);
  }

  readonly release = (key?: string): void => {
    this.#used--;
    if (key !== undefined) this.queue.countHeld(key, -1);
    if (this.queue.size > 0) this.#serve();
  };

  resize(limit: number): void {
    this.#limit = limit;
    this.#serve();
  }

  // A slot passes straight to the next waiter, so a newcomer can't overtake it.
  #serve(): void {
    while (this.#used < this.#limit && this.queue.grant()) this.#used++;
  }

  /** Waits for a slot and then takes `hold`, which must see to its release, aborted or not. */
  queueing(hold: Step, options: FairOptions): Step {
    const onTurn = (scope: Scope) => hold(scope.expireLateDeadlines());
    return (scope) => this.queue.waitWith(scope, options).then(onTurn, dismiss);
  }

  /** Runs `next` in a slot. */
  around(next: Step, options: FairOptions = {}): Step {
    const exitOf = releasing(this.release);
    const hold: Step = (scope) => scope.defer(exitOf(fairKeyOf(scope, options))).proceed(next);
    const wait = this.queueing(hold, options);
    return (scope, time) => {
      const key = fairKeyOf(scope, options);
      return this.tryTake(key) ? next(scope.defer(exitOf(key)), time) : wait(scope);
    };
  }
}

/** Gives the exit for a run that has a slot. Runs share one, unless they have a key or need a lease. */
export function releasing(release: (key?: string) => void): (key?: string) => Exit {
  const exit = always(release);
  return (key) => key === undefined && !onWorkerd ? exit : always(leased(() => release(key)));
}

function dismiss({ scope, reason }: Dismissal): unknown {
  return scope.failNow(reason);
}
