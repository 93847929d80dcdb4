import { rejected } from "../internal/rejected.ts";
import { Timer } from "../internal/timer.ts";
import type { AbortSource } from "../internal/token.ts";
import { ClaimQueue } from "../internal/claim_queue.ts";
import type { QueueOptions } from "../internal/wait_queue.ts";

/** The most that one command asks for, so that no script holds Redis up for long. */
export const MAX_BATCH = 1_000;

/** What becomes of those who were not served. */
export interface Shortage {
  /** The error for a caller with `ahead` before it and until `due` to wait, unless it may wait. */
  refuse(ahead: number, due: number): Error | undefined;
  /** When to ask again for those who wait, in ms. */
  readonly pollIn: number;
}

export interface Answer<Grant> {
  readonly grants: Grant[];
  /** Present when there were fewer grants than were asked for. */
  readonly shortage?: Shortage | undefined;
}

/** Where a line gets what its callers wait for. */
export interface Supplier<Grant> {
  /** Never rejects. In an outage it answers as `onOutage` says, so waiters keep their places. */
  ask(count: number): Promise<Answer<Grant>>;
  /** Takes back grants whose callers have left. */
  giveBack(grants: Grant[]): void;
  /** Nobody waits and no question is out. */
  onIdle?(): void;
}

/** An answer that serves everybody. */
export function grantAll<Grant>(count: number, grant: Grant): Answer<Grant> {
  return { grants: new Array<Grant>(count).fill(grant) };
}

/** An answer that refuses everybody. */
export function refuseAll(refuse: () => Error): Answer<never> {
  return { grants: [], shortage: { refuse, pollIn: 0 } };
}

/**
 * This process's callers, in order, waiting for Redis to say yes. Those who come in one turn share
 * one command. Once Redis has run short, the line polls with one command at a time, however long
 * it is. Grants go to whoever is first when they arrive, so a caller that leaves has spent nothing.
 */
export class Line<Grant> {
  readonly #supplier: Supplier<Grant>;
  readonly #bounds: QueueOptions;
  readonly #queue: ClaimQueue<Grant> = new ClaimQueue<Grant>(
    { pending: 0 },
    () => this.#queue.size === 0 && this.#rest(),
  );
  /** How many grants the commands that are out have asked for. */
  #asked = 0;
  /** Set while somebody waits whom Redis has turned down. */
  #shortage: Shortage | undefined;
  /** Whether somebody may be waiting whom no shortage has been checked against. */
  #unchecked = false;
  #pollIsDue = false;
  #isScheduled = false;
  #timer: Timer | undefined;

  constructor(supplier: Supplier<Grant>, bounds: QueueOptions = {}) {
    this.#supplier = supplier;
    this.#bounds = bounds;
  }

  wait(source: AbortSource | undefined, due = Infinity): Promise<Grant> {
    if (this.#shortage === undefined) {
      this.#unchecked = true;
      this.#schedule();
    } else {
      const refusal = this.#shortage.refuse(this.#queue.size, due);
      if (refusal !== undefined) return rejected(refusal);
    }
    return this.#queue.wait(source, this.#bounds, { cost: 1, due });
  }

  /** Polls without waiting for the timer, since there may be room now. */
  wake(): void {
    if (this.#queue.size === 0) return;
    this.#pollIsDue = true;
    this.#schedule();
  }

  /** After a change of terms: refuses those who can no longer be served in time. */
  replan(): void {
    this.#unchecked = true;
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
    const count = Math.min(this.#queue.size - this.#asked, MAX_BATCH);
    if (count <= 0) return;
    if (this.#shortage !== undefined && (!this.#pollIsDue || this.#asked > 0)) return;
    this.#pollIsDue = false;
    this.#timer?.cancel();
    this.#asked += count;
    this.#supplier.ask(count).then((answer) => this.#serve(count, answer));
  }

  #serve(count: number, { grants, shortage }: Answer<Grant>): void {
    const queue = this.#queue;
    const spare = grants.filter((grant) => !queue.grant(grant));
    if (spare.length > 0) this.#supplier.giveBack(spare);
    if (shortage !== undefined) this.#refuse(shortage, this.#asked - count);
    this.#asked -= count;

    this.#timer?.cancel();
    this.#shortage = queue.size > this.#asked ? shortage : undefined;
    if (this.#shortage !== undefined) {
      this.#timer = new Timer(this.#shortage.pollIn, () => this.wake());
    }
    if (queue.size === 0) this.#rest();
    else this.#ask();
  }

  /** Spares the last `stillAsked` in the line, whose own answer is on its way. */
  #refuse(shortage: Shortage, stillAsked: number): void {
    const queue = this.#queue;
    if (this.#unchecked) {
      let turnedDown = queue.size - stillAsked;
      queue.refuseSome((ahead, { due }) =>
        turnedDown-- > 0 ? shortage.refuse(ahead, due) : undefined
      );
      this.#unchecked = stillAsked > 0;
    }
    // After a poll only the front is looked at, so that serving a long line takes linear time.
    while (queue.size > stillAsked) {
      const refusal = shortage.refuse(0, queue.front!.due);
      if (refusal === undefined) return;
      queue.refuseFront(refusal);
    }
  }

  #rest(): void {
    this.#timer?.cancel();
    this.#shortage = undefined;
    if (this.#asked === 0) this.#supplier.onIdle?.();
  }
}
