import { Heap } from "./heap.ts";
import { Waiter, WaitQueue } from "./wait_queue.ts";

/** A key that holds slots or waits for one. */
export interface Tenant {
  readonly key: string | undefined;
  held: number;
  waiting: number;
  /** By priority. */
  readonly lanes: (Lane | undefined)[];
}

export interface LaneOwner {
  rejections: number;
  onUnclaimed(key: string | undefined): void;
  resized(lane: Lane, change: 1 | -1): void;
}

/** A waiter whose run has the rank of a tree of runs. */
export class RankedWaiter extends Waiter {
  readonly rank: number;
  /** Keeps the runs of one tree in the order that they came. */
  readonly turn: number;
  bestAt = -1;
  worstAt = -1;

  constructor(rank: number, turn: number) {
    super();
    this.rank = rank;
    this.turn = turn;
  }
}

const bestFirst = (a: RankedWaiter, b: RankedWaiter) => a.rank - b.rank || a.turn - b.turn;
const worstFirst = (a: RankedWaiter, b: RankedWaiter) => bestFirst(b, a);

/**
 * The waiters of one key and one priority. Whether rank or arrival decides among them goes by the
 * newest, so that in a mix both kinds are served about as often as they come.
 */
export class Lane extends WaitQueue {
  readonly queue: LaneOwner;
  readonly tenant: Tenant;
  /** 0 is the highest. */
  readonly priority: number;
  /** When it was last served or began to wait, by its queue's count. */
  turn = 0;
  nextAt = -1;
  longestAt = -1;
  #best: Heap<"bestAt", RankedWaiter> | undefined = undefined;
  #worst: Heap<"worstAt", RankedWaiter> | undefined = undefined;

  constructor(queue: LaneOwner, tenant: Tenant, priority: number) {
    super(undefined, () => queue.onUnclaimed(tenant.key));
    this.queue = queue;
    this.tenant = tenant;
    this.priority = priority;
  }

  get isRanked(): boolean {
    return this.last instanceof RankedWaiter;
  }

  /** Who is served next. */
  get best(): Waiter {
    return this.isRanked ? this.#best!.first! : this.first!;
  }

  /** Who is refused when there is no room. */
  get worst(): Waiter {
    return this.isRanked ? this.#worst!.first! : this.last!;
  }

  /** Serves the best, unless its time is up. */
  grantBest(): boolean {
    return this.grantTo(this.best);
  }

  override push(waiter: Waiter): void {
    super.push(waiter);
    if (waiter instanceof RankedWaiter) {
      (this.#best ??= new Heap("bestAt", bestFirst)).set(waiter);
      (this.#worst ??= new Heap("worstAt", worstFirst)).set(waiter);
    }
    this.queue.resized(this, 1);
  }

  override remove(waiter: Waiter): void {
    super.remove(waiter);
    if (waiter instanceof RankedWaiter) {
      this.#best!.delete(waiter);
      this.#worst!.delete(waiter);
    }
    this.queue.resized(this, -1);
  }

  protected override countRejection(): void {
    this.queue.rejections++;
  }
}
