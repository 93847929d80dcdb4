import type { AbortSource } from "../abort.ts";
import { type Claim, type QueueOptions, Waiter, WaitQueue } from "./wait_queue.ts";

/** What the queues of one policy count together. */
export interface Tally {
  pending: number;
}

/** A waiter in a {@linkcode ClaimQueue}. */
export class Claimant<C extends Claim> extends Waiter {
  readonly claim: C;

  constructor(claim: C) {
    super();
    this.claim = claim;
  }
}

/** A queue whose waiters each have a {@linkcode Claim}, for an owner that plans their turns. */
export class ClaimQueue<T = void, C extends Claim = Claim> extends WaitQueue<T> {
  declare first: Claimant<C> | undefined;
  /** What all the waiters cost together. */
  cost = 0;
  /** No waiter costs less than `cheapest`, or more than `costliest`. */
  cheapest = Infinity;
  costliest = 0;
  /** A place that the owner keeps. It moves on when that waiter leaves, or to the next to come. */
  bookmark: Claimant<C> | undefined = undefined;
  readonly #tally: Tally;
  readonly #onFrontLeft: () => void;

  /** `onFrontLeft` is called when the first waiter gives up, since the next may need less. */
  constructor(tally: Tally, onFrontLeft: () => void) {
    super();
    this.#tally = tally;
    this.#onFrontLeft = onFrontLeft;
  }

  override wait(source: AbortSource | undefined, bounds?: QueueOptions, claim?: C): Promise<T> {
    return this.addIfRoom(new Claimant(claim!), source, bounds);
  }

  get front(): C | undefined {
    return this.first?.claim;
  }

  waiters(): Claimant<C>[] {
    return this.toArray() as Claimant<C>[];
  }

  refuse(waiter: Waiter, error: unknown): void {
    super.dismiss(waiter, error);
  }

  /** Refuses each waiter for which `judge`, told the cost that stays ahead of it, returns an error. */
  refuseSome(
    judge: (ahead: number, claim: C) => unknown,
    waiters: Claimant<C>[] = this.waiters(),
  ): void {
    let ahead = 0;
    for (const waiter of waiters) {
      const error = judge(ahead, waiter.claim);
      if (error === undefined) ahead += waiter.claim.cost;
      else this.refuse(waiter, error);
    }
  }

  override dismiss(waiter: Waiter, reason: unknown): void {
    const wasFirst = waiter === this.first;
    super.dismiss(waiter, reason);
    if (wasFirst) this.#onFrontLeft();
  }

  override push(waiter: Claimant<C>): void {
    super.push(waiter);
    const { cost } = waiter.claim;
    this.bookmark ??= waiter;
    this.cost += cost;
    this.cheapest = Math.min(this.cheapest, cost);
    this.costliest = Math.max(this.costliest, cost);
    this.#tally.pending++;
  }

  override remove(waiter: Claimant<C>): void {
    if (waiter === this.bookmark) this.bookmark = waiter.next as Claimant<C> | undefined;
    super.remove(waiter);
    this.cost -= waiter.claim.cost;
    this.#tally.pending--;
    if (this.size > 0) return;
    this.cost = this.costliest = 0;
    this.cheapest = Infinity;
  }
}
