import { leased, reclaim } from "../workerd_leases.ts";
import { onWorkerd } from "../platform/runtime.ts";
import { always, type Exit, type Scope, type Step } from "../engine/scope.ts";
import { type Dismissal, type QueueOptions, WaitQueue } from "./wait_queue.ts";

/** A counter and a queue: every limit on concurrency within one thread is one of these. */
export class Slots {
  readonly queue: WaitQueue = new WaitQueue(undefined, () => this.release());
  #limit: number;
  #used = 0;

  constructor(limit: number) {
    this.#limit = limit;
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
  tryTake(): boolean {
    reclaim();
    if (this.#used >= this.#limit) return false;
    this.#used++;
    return true;
  }

  readonly release = (): void => {
    this.#used--;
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
  queueing(hold: Step, bounds: QueueOptions): Step {
    const onTurn = (scope: Scope) => hold(scope.expireLateDeadlines());
    return (scope) => this.queue.waitWith(scope, bounds).then(onTurn, dismiss);
  }

  /** Runs `next` in a slot. */
  around(next: Step, bounds: QueueOptions = {}): Step {
    const release = releasing(this.release);
    const wait = this.queueing((scope) => scope.defer(release()).proceed(next), bounds);
    return (scope, time) => this.tryTake() ? next(scope.defer(release()), time) : wait(scope);
  }
}

/** Gives the exit for a run that has a slot: one for all of them, or on workerd a lease for each. */
export function releasing(release: () => void): () => Exit {
  const exit = always(release);
  return onWorkerd ? () => always(leased(release)) : () => exit;
}

function dismiss({ scope, reason }: Dismissal): unknown {
  return scope.failNow(reason);
}
