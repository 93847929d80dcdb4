import { type Claimant, ClaimQueue, type Tally } from "../internal/queue/cost_queue.ts";
import { RejectedError } from "../internal/errors/classes.ts";
import { rejected } from "../internal/platform/rejected.ts";
import { Timer } from "../internal/time/timer.ts";
import type { AbortSource } from "../internal/abort.ts";
import type { Claim, QueueOptions } from "../internal/queue/wait_queue.ts";

/** The most that one command asks for, so that no script holds Redis up for long. */
export const MAX_BATCH = 1_000;

/** What becomes of those who were not served. */
export interface Shortage {
  /** The error for a caller with so much cost `ahead` of it, unless it may wait. */
  refuse(ahead: number, claim: Claim): unknown;
  /** When to ask again for those who wait, in ms. */
  readonly pollIn: number;
}

export interface Supply<Grant> {
  readonly grants: Grant[];
  /** Present when there were fewer grants than were asked for. */
  readonly shortage?: Shortage | undefined;
}

/** Who a command asks for: callers of one `cost`, none of whom waits past `due`. */
export interface Demand extends Claim {
  /** Whether nobody in this line is before them. */
  readonly isFirst: boolean;
}

/** Where a line gets what its callers wait for. */
export interface Supplier<Grant> {
  /** Never rejects. In an outage it answers as `onOutage` says, so waiters keep their places. */
  ask(count: number, batch: Demand): Promise<Supply<Grant>>;
  /** Takes back grants whose callers have left. They are all from one answer. */
  giveBack(grants: Grant[]): void;
  /** Nobody waits and no question is out. */
  onIdle?(): void;
}

/** What the lines of one policy count together. */
export class QueueCounts implements Tally {
  pending = 0;
  admitted = 0;
  rejections = 0;
}

/** An answer that serves everybody. */
export function grantAll<Grant>(count: number, grant: Grant): Supply<Grant> {
  return { grants: new Array<Grant>(count).fill(grant) };
}

/** An answer that refuses everybody. */
export function refuseAll(refuse: () => unknown): Supply<never> {
  return { grants: [], shortage: { refuse, pollIn: 0 } };
}

interface Place extends Claim {
  /** Whether a command is out for this caller. */
  isAsked: boolean;
}

/**
 * This process's callers, in order, waiting for Redis to say yes. Those who come in one turn with
 * one cost share one command. Once Redis has run short, the line polls with one command at a time,
 * however long it is. A grant whose caller has left goes to the next or back, so it spends nothing.
 */
export class PollingQueue<Grant> {
  readonly #counts: QueueCounts;
  readonly #supplier: Supplier<Grant>;
  readonly #bounds: QueueOptions;
  /** Its bookmark is at the next caller to ask for. */
  readonly #queue: ClaimQueue<Grant, Place>;
  #commandsOut = 0;
  /** How many commands may be out. It is 0 until the next poll, and grows again with each answer. */
  #width = Infinity;
  /** What newcomers are judged by, while somebody waits whom Redis has turned down. */
  #shortage: Shortage | undefined;
  /** The cost that `#shortage` is about. */
  #shortOf = 0;
  /** Whether somebody may be waiting whom no shortage has been checked against. */
  #unchecked = false;
  /** Whether the terms have changed since a command that is out was sent. */
  #isOutdated = false;
  #pollIsDue = false;
  #isScheduled = false;
  #timer: Timer | undefined;

  constructor(supplier: Supplier<Grant>, bounds: QueueOptions = {}, counts = new QueueCounts()) {
    this.#counts = counts;
    this.#supplier = supplier;
    this.#bounds = bounds;
    this.#queue = new ClaimQueue(counts, () => this.#moveUp());
  }

  get pending(): number {
    return this.#queue.size;
  }

  /** For a line with counts of its own. The queue counts those who were past its bounds. */
  get rejections(): number {
    return this.#counts.rejections + this.#queue.rejections;
  }

  /** Whether somebody waits whom Redis has turned down. */
  get isHeld(): boolean {
    return this.#width === 0;
  }

  wait(source: AbortSource | undefined, due = Infinity, cost = 1): Promise<Grant> {
    const place = { cost, due, isAsked: false };
    const refusal = this.#judge(this.#shortage, this.#queue.cost, place);
    if (refusal !== undefined) return rejected(refusal);
    this.#unchecked ||= this.#shortage === undefined;
    if (!this.isHeld) this.#schedule();
    return this.#queue.wait(source, this.#bounds, place);
  }

  /** Polls without waiting for the timer, since there may be room now. */
  wake(): void {
    if (this.#queue.size === 0) return;
    this.#pollIsDue = true;
    this.#schedule();
  }

  /** After a change of terms: refuses those who can no longer be served in time. */
  replan(): void {
    this.#unchecked = this.#isOutdated = true;
    this.wake();
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    Promise.resolve().then(() => {
      this.#isScheduled = false;
      this.#ask();
    });
  }

  #ask(): void {
    const queue = this.#queue;
    if (this.#commandsOut === 0) {
      queue.bookmark = queue.first;
      if (this.isHeld && this.#pollIsDue) this.#width = 1;
    }
    while (queue.bookmark !== undefined && this.#commandsOut < this.#width) {
      // What follows a full batch waits for its answer, which may refuse them all.
      if (this.#askForNext() === MAX_BATCH) return;
    }
  }

  /** Sends one command, for the callers of one cost from the bookmark on. Says how many they are. */
  #askForNext(): number {
    const queue = this.#queue;
    const { cost } = queue.bookmark!.claim;
    const waiters: Claimant<Place>[] = [];
    let due = -Infinity;
    while (queue.bookmark?.claim.cost === cost && waiters.length < MAX_BATCH) {
      const waiter = queue.bookmark;
      waiter.claim.isAsked = true;
      due = Math.max(due, waiter.claim.due);
      waiters.push(waiter);
      queue.bookmark = waiter.next as Claimant<Place> | undefined;
    }
    this.#pollIsDue = false;
    this.#timer?.cancel();
    if (this.#commandsOut++ === 0) this.#isOutdated = false;
    this.#supplier.ask(waiters.length, { cost, due, isFirst: waiters[0] === queue.first })
      .then((answer) => this.#serve(waiters, answer));
    return waiters.length;
  }

  #serve(waiters: Claimant<Place>[], { grants, shortage }: Supply<Grant>): void {
    const queue = this.#queue;
    const { cost } = waiters[0].claim;
    for (const waiter of waiters) waiter.claim.isAsked = false;
    this.#handOut(grants, cost, waiters);
    const stays = shortage === undefined ? undefined : this.#turnDown(shortage, cost, waiters);
    if (stays !== undefined && (!this.isHeld || stays === queue.first)) {
      this.#shortage = shortage;
      this.#shortOf = cost;
      this.#width = 0;
    } else if (!this.isHeld && queue.size > 0) {
      this.#width++;
      if (queue.bookmark === undefined) this.#shortage = undefined;
    }
    this.#commandsOut--;
    if (this.isHeld && this.#commandsOut === 0) this.#awaitPoll();
    this.#moveUp();
    this.#ask();
  }

  #handOut(grants: Grant[], cost: number, waiters: Claimant<Place>[]): void {
    const queue = this.#queue;
    let given = 0;
    for (let index = 0; given < grants.length;) {
      while (index < waiters.length && !queue.has(waiters[index])) index++;
      const own: Claimant<Place> | undefined = waiters[index];
      const { first } = queue;
      // One who was turned down earlier goes first. One whose answer is on its way takes only a spare.
      const taker = first?.claim.cost === cost && (!first.claim.isAsked || !own) ? first : own;
      if (taker === undefined) break;
      // Redis may have had room for a cheap call behind one that it turned down. It mustn't overtake.
      if (this.isHeld && taker !== first && !first!.claim.isAsked) {
        this.#unchecked = true;
        break;
      }
      if (queue.grantTo(taker, grants[given])) given++;
    }
    this.#counts.admitted += given;
    if (given < grants.length) this.#supplier.giveBack(grants.slice(given));
  }

  /** Refuses those who can't wait, and gives the first who can. */
  #turnDown(
    shortage: Shortage,
    cost: number,
    waiters: Claimant<Place>[],
  ): Claimant<Place> | undefined {
    const queue = this.#queue;
    const unserved = waiters.filter((waiter) => queue.has(waiter));
    queue.refuseSome((ahead, claim) => this.#judge(shortage, ahead, claim), unserved);
    // The answer holds for those after a full batch too.
    while (waiters.length === MAX_BATCH && queue.bookmark?.claim.cost === cost) {
      const refusal = this.#judge(shortage, 0, queue.bookmark.claim);
      if (refusal === undefined) break;
      queue.refuse(queue.bookmark, refusal);
    }
    return unserved.find((waiter) => queue.has(waiter));
  }

  #awaitPoll(): void {
    const shortage = this.#shortage!;
    // Only a change calls for a look at everybody, so that serving a long line takes linear time.
    if (this.#unchecked) {
      this.#queue.refuseSome((ahead, claim) => this.#judge(shortage, ahead, claim));
    }
    this.#unchecked = this.#isOutdated;
    this.#timer = new Timer(shortage.pollIn, () => this.wake());
  }

  #judge(shortage: Shortage | undefined, ahead: number, claim: Claim): unknown {
    const error = shortage?.refuse(ahead, claim);
    if (error instanceof RejectedError) this.#counts.rejections++;
    return error;
  }

  /** Somebody else may be first now, or nobody. */
  #moveUp(): void {
    const { front } = this.#queue;
    if (front !== undefined) {
      if (this.isHeld && front.cost !== this.#shortOf) this.wake();
      return;
    }
    this.#timer?.cancel();
    this.#shortage = undefined;
    this.#width = Infinity;
    if (this.#commandsOut === 0) this.#supplier.onIdle?.();
  }
}
