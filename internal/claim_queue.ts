import { type Claim, type Waiter, WaitQueue } from "./wait_queue.ts";

/** What the queues of one policy count together. */
export interface Tally {
  pending: number;
}

/** A queue whose waiters each have a {@linkcode Claim}, for an owner that plans their turns. */
export class ClaimQueue<T = void, C extends Claim = Claim> extends WaitQueue<T> {
  /** What all the waiters cost together. */
  cost = 0;
  /** No waiter costs less than `cheapest`, or more than `dearest`. */
  cheapest = Infinity;
  dearest = 0;
  readonly #tally: Tally;
  readonly #onFrontLeft: () => void;

  /** `onFrontLeft` is called when the first waiter gives up, since the next may need less. */
  constructor(tally: Tally, onFrontLeft: () => void) {
    super();
    this.#tally = tally;
    this.#onFrontLeft = onFrontLeft;
  }

  get front(): C | undefined {
    return this.first?.claim as C | undefined;
  }

  *claims(): Generator<Claim> {
    for (let waiter = this.first; waiter !== undefined; waiter = waiter.next as Waiter) {
      yield waiter.claim!;
    }
  }

  refuseFront(error: unknown): void {
    super.dismiss(this.first!, error);
  }

  /** Refuses each waiter for which `judge`, told the cost that stays ahead of it, returns an error. */
  refuseSome(judge: (ahead: number, claim: Claim) => Error | undefined): void {
    let ahead = 0;
    for (const waiter of this.toArray()) {
      const error = judge(ahead, waiter.claim!);
      if (error === undefined) ahead += waiter.claim!.cost;
      else super.dismiss(waiter, error);
    }
  }

  override dismiss(waiter: Waiter, reason: unknown): void {
    const wasFirst = waiter === this.first;
    super.dismiss(waiter, reason);
    if (wasFirst) this.#onFrontLeft();
  }

  override push(waiter: Waiter): void {
    super.push(waiter);
    const { cost } = waiter.claim!;
    this.cost += cost;
    this.cheapest = Math.min(this.cheapest, cost);
    this.dearest = Math.max(this.dearest, cost);
    this.#tally.pending++;
  }

  override remove(waiter: Waiter): void {
    super.remove(waiter);
    this.cost -= waiter.claim!.cost;
    this.#tally.pending--;
    if (this.size > 0) return;
    this.cost = this.dearest = 0;
    this.cheapest = Infinity;
  }
}
