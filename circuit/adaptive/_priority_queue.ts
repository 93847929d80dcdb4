import { now } from "../../internal/time/clock.ts";
import {
  QueueFullError,
  QueueTimeoutError,
  type RejectedError,
} from "../../internal/errors/classes.ts";
import { sharedTimer } from "../../internal/workerd_leases.ts";
import type { Timer } from "../../internal/time/timer.ts";
import type { AbortSource } from "../../internal/abort.ts";
import type { Priority } from "../../internal/types.ts";
import { MAX_QUEUE, type QueueOptions, WaitQueue } from "../../internal/queue/wait_queue.ts";
import { withoutStack } from "../../internal/platform/without_stack.ts";

/** A burst may wait this many latencies, and at least this many ms, which outlasts a pause. */
const BURST_LATENCIES = 20;
const BURST_MS = 250;
/** A burst that is draining may wait up to this many times as long. */
const DRAINING = 5;
/** How steeply the wait goes from the one to the other: it is there when a fifth is shed. */
const STEEPNESS = 16;

const UNBOUNDED: QueueOptions = { maxQueue: Infinity };

/** What the queue is scaled to. */
interface Pace {
  readonly limit: number;
  readonly latency: number;
}

/** The waiters of one priority. A waiter's `due` is when it came. */
class Lane extends WaitQueue {
  /** The share of recent waiters that were shed. */
  shed = 0;
  lastShed = -Infinity;
  /** The most that have waited since it was last empty. */
  peak = 0;
}

/**
 * The queue of an AdaptiveLimiter: by priority, patient with a burst, and the shorter the more it
 * has had to shed.
 */
export class SheddingQueue {
  rejections = 0;
  readonly #pace: Pace;
  readonly #onUnclaimed: () => void;
  readonly #maxQueue: number;
  readonly #queueTimeout: number | undefined;
  readonly #high = this.#newLane();
  readonly #normal = this.#newLane();
  readonly #low = this.#newLane();
  readonly #lanes = [this.#high, this.#normal, this.#low];
  #timer: Timer | undefined = undefined;

  constructor(
    pace: Pace,
    { maxQueue = MAX_QUEUE, queueTimeout }: QueueOptions,
    onUnclaimed: () => void,
  ) {
    this.#pace = pace;
    this.#onUnclaimed = onUnclaimed;
    this.#maxQueue = maxQueue;
    this.#queueTimeout = queueTimeout === 0 ? Infinity : queueTimeout;
  }

  #newLane(): Lane {
    return new Lane(() => this.#rest(), () => this.#onUnclaimed());
  }

  get size(): number {
    return this.#high.size + this.#normal.size + this.#low.size;
  }

  /** Resolves when it is granted a slot. If there is no room to wait, it is the refusal instead. */
  join(source: AbortSource | undefined, priority: Priority | undefined): Promise<void> | Error {
    const lane = priority === "high" ? this.#high : priority === "low" ? this.#low : this.#normal;
    const time = now();
    this.#expire(time);
    if (this.size >= this.#maxQueue && !this.#makeRoom(lane, time)) return this.#full(lane, time);
    const wait = lane.wait(source, UNBOUNDED, { cost: 1, due: time });
    lane.peak = lane.size === 1 ? 1 : Math.max(lane.peak, lane.size);
    if (this.#timer === undefined) this.#watch(time);
    return wait;
  }

  /** Serves one waiter, if there is one. */
  grant(): boolean {
    if (this.size === 0) return false;
    this.#expire(now());
    const lane = this.#lanes.find((lane) => lane.size > 0);
    if (lane === undefined) return false;
    const waiter = this.#isBacklogged(lane) ? lane.last! : lane.first!;
    lane.remove(waiter);
    waiter.resolve(undefined);
    this.#count(lane, 0);
    this.#rest();
    return true;
  }

  /**
   * Whether to serve the newest first: calls have kept coming, for much of a latency, while the
   * oldest waited. High priority is usually a share that all fits, and in order none of it starves.
   */
  #isBacklogged(lane: Lane): boolean {
    if (lane === this.#high && lane.shed < 0.1) return false;
    return lane.last!.claim!.due - lane.first!.claim!.due > 0.4 * this.#pace.latency;
  }

  /** Sheds the oldest of a lower priority, or of the same if the newest is to be served first. */
  #makeRoom(lane: Lane, time: number): boolean {
    const lowest = this.#low.size > 0 ? this.#low : this.#normal.size > 0 ? this.#normal : lane;
    const rank = this.#lanes.indexOf(lowest) - this.#lanes.indexOf(lane);
    if (lowest.size === 0 || rank < 0 || (rank === 0 && !this.#isBacklogged(lane))) return false;
    lowest.dismiss(lowest.first!, this.#full(lowest, time));
    return true;
  }

  #patience(lane: Lane, time: number): number {
    if (this.#queueTimeout !== undefined) return this.#queueTimeout;
    const { latency, limit } = this.#pace;
    const longest = Math.max(BURST_MS, BURST_LATENCIES * latency);
    if (time - lane.lastShed > longest) lane.shed = 0;
    if (lane.shed === 0) return longest * (DRAINING - (DRAINING - 1) * lane.size / lane.peak);
    if (lane === this.#high) return longest;
    // Just enough to have a call ready for each free slot, which takes longer where they are few.
    const shortest = 0.5 + 6 / limit;
    const latencies = BURST_LATENCIES * Math.exp(-STEEPNESS * lane.shed);
    return Math.max(shortest, latencies) * (latency + 1);
  }

  #expire(time: number): void {
    for (const lane of this.#lanes) {
      if (lane.size === 0) continue;
      const ms = this.#patience(lane, time);
      while (lane.first !== undefined && time - lane.first.claim!.due >= ms) {
        const message = `Refused: no free slot within ${Math.ceil(ms)} ms`;
        lane.dismiss(lane.first, this.#refusal(QueueTimeoutError, message, lane, time));
      }
    }
  }

  /** Arrivals and departures expire waiters as they go. The timer is for when there are none. */
  #watch(time: number): void {
    let next = Infinity;
    for (const lane of this.#lanes) {
      if (lane.size > 0) next = Math.min(next, lane.first!.claim!.due + this.#patience(lane, time));
    }
    if (next === Infinity) return;
    this.#timer = sharedTimer(Math.max(1, next - time), () => {
      this.#timer = undefined;
      const time = now();
      this.#expire(time);
      this.#watch(time);
    });
  }

  #rest(): void {
    if (this.size > 0) return;
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #count(lane: Lane, shed: 0 | 1): void {
    lane.shed += (shed - lane.shed) / (40 + 4 * this.#pace.limit);
  }

  #full(lane: Lane, time: number): RejectedError {
    const message = `Refused: the queue is full (maxQueue ${this.#maxQueue})`;
    return this.#refusal(QueueFullError, message, lane, time);
  }

  #refusal(Refusal: typeof RejectedError, message: string, lane: Lane, time: number) {
    this.rejections++;
    this.#count(lane, 1);
    lane.lastShed = time;
    // Refusals come when there is no time to spare.
    const retryAfterMs = Math.ceil(this.#pace.latency) || 1;
    return withoutStack(() => new Refusal(message, { retryAfterMs }));
  }
}
