// The queue of an AdaptiveLimiter: patient with a burst, which it serves in order, and the shorter the
// more it has had to shed. Under overload it serves by rank or, where runs have none, the newest first.

import type { Scope } from "../../internal/engine/scope.ts";
import {
  isTimeout,
  QueueFullError,
  QueueTimeoutError,
  type RejectedError,
} from "../../internal/errors/classes.ts";
import { withoutStack } from "../../internal/platform/without_stack.ts";
import { type FairOptions, FairQueue, QUEUE_BOUNDS } from "../../internal/queue/fair_queue.ts";
import { Lane, type Tenant } from "../../internal/queue/lane.ts";
import { MAX_QUEUE, type Waiter } from "../../internal/queue/wait_queue.ts";
import { now } from "../../internal/time/clock.ts";
import type { Timer } from "../../internal/time/timer.ts";
import { sharedTimer } from "../../internal/workerd_leases.ts";
import * as tuning from "./_tuning.ts";

/** What the queue is scaled to. */
interface Service {
  readonly limit: number;
  readonly latency: number;
  readonly variance: number;
}

const HIGH = 0;

/** The share of recent waiters that were shed. */
class ShedRate {
  value = 0;
  #shedAt = -Infinity;

  record(isShed: boolean, time: number, { limit }: Service): void {
    this.value += (Number(isShed) - this.value) /
      (tuning.SHED_MEMORY + tuning.SHED_MEMORY_PER_SLOT * limit);
    if (isShed) this.#shedAt = time;
  }

  /** Its value, which is 0 again when nothing has been shed after `since`. */
  after(since: number): number {
    return this.#shedAt < since ? this.value = 0 : this.value;
  }
}

export class SheddingQueue extends FairQueue {
  readonly service: Service;
  /** The user's own, in place of the patience that goes by the load. */
  queueTimeout: number | undefined = undefined;
  /** For each priority, of the keys that had shed nothing. It rises when no one key is to blame. */
  readonly commonRates = [new ShedRate(), new ShedRate(), new ShedRate()];
  /** For each priority, that of the key which has been shed the most. */
  readonly worstRates = [...this.commonRates];

  constructor(service: Service) {
    super();
    this.service = service;
  }

  override waitWith(scope: Scope, options: FairOptions): Promise<Scope> {
    const bounds = scope.find(QUEUE_BOUNDS);
    if (bounds === undefined) return super.waitWith(scope, options, true);
    const maxQueue = Math.min(options.maxQueue ?? MAX_QUEUE, bounds.maxQueue ?? Infinity);
    return super.waitWith(scope, { ...options, ...bounds, maxQueue }, true);
  }

  protected override newLane(tenant: Tenant, priority: number): Lane {
    return new SheddingLane(this, tenant, priority);
  }

  protected override shed(lane: SheddingLane, maxQueue: number): void {
    const message = `Refused: the queue is full (maxQueue ${maxQueue})`;
    lane.shed(lane.worst, QueueFullError, message, "OVERLOADED", now());
  }
}

class SheddingLane extends Lane {
  declare readonly queue: SheddingQueue;
  readonly #shedRate = new ShedRate();
  /** The most that have waited since it was last empty. */
  #peak = 0;
  #timer: Timer | undefined = undefined;

  override get best(): Waiter {
    if (!this.#isOverloaded) return this.first!;
    return this.isRanked ? super.best : this.last!;
  }

  override get worst(): Waiter {
    return this.#isOverloaded && !this.isRanked ? this.first! : super.worst;
  }

  /** Whether calls have kept coming while the oldest waited, which a burst's don't. */
  get #isOverloaded(): boolean {
    const shedRate = this.#shedRate.value;
    // High priority is usually a share that all fits, and in order none of it starves.
    if (this.priority === HIGH && shedRate < tuning.HIGH_IN_ORDER_BELOW) return false;
    if (this.isRanked && shedRate > 0) return true;
    const span = this.last!.arrivedAt! - this.first!.arrivedAt!;
    return span > tuning.BACKLOG_LATENCIES * this.queue.service.latency;
  }

  override push(waiter: Waiter): void {
    const time = waiter.arrivedAt = now();
    super.push(waiter);
    this.#peak = Math.max(this.#peak, this.size);
    this.#expire(time);
  }

  override remove(waiter: Waiter): void {
    super.remove(waiter);
    if (this.size > 0) return;
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#peak = 0;
  }

  override dismiss(waiter: Waiter, reason: unknown): void {
    // Where deadlines are shorter than its patience, it would otherwise never learn of the overload.
    if (isTimeout(reason)) this.#record(true, now());
    super.dismiss(waiter, reason);
  }

  override grantBest(): boolean {
    const time = now();
    this.#expire(time);
    if (this.size === 0) return false;
    this.#record(false, time);
    return super.grantBest();
  }

  shed(waiter: Waiter, Refusal: typeof RejectedError, message: string, code: string, time: number) {
    this.countRejection();
    this.#record(true, time);
    const retryAfterMs = Math.ceil(this.queue.service.latency) || 1;
    // Refusals come when there is no time to spare.
    this.dismiss(waiter, withoutStack(() => new Refusal(message, { retryAfterMs, code })));
  }

  #record(isShed: boolean, time: number): void {
    const { commonRates, worstRates, service } = this.queue;
    if (this.#shedRate.value === 0) commonRates[this.priority].record(isShed, time, service);
    this.#shedRate.record(isShed, time, service);
    if (this.#shedRate.value > worstRates[this.priority].value) {
      worstRates[this.priority] = this.#shedRate;
    }
  }

  /** How long a waiter may wait, as things stand. */
  #patience(time: number): number {
    const { queueTimeout, commonRates, service: { latency, variance, limit } } = this.queue;
    const span = latency * (1 + Math.min(variance, tuning.BURST_MAX_VARIANCE));
    const burst = Math.max(tuning.BURST_MS, tuning.BURST_LATENCIES * span);
    const since = time - burst;
    const shedRate = Math.max(this.#shedRate.after(since), commonRates[this.priority].after(since));
    if (queueTimeout !== undefined) return queueTimeout || Infinity;
    if (shedRate === 0) return burst * (1 + tuning.DRAINING_BONUS * (1 - this.size / this.#peak));
    // While another key is shed far more, what this one gave up would only go to that one.
    const isModest = shedRate < this.queue.worstRates[this.priority].after(since) / 2;
    if (this.priority === HIGH || isModest) return burst;
    return (latency + 1) * Math.max(
      tuning.BURST_LATENCIES * Math.exp(-tuning.IMPATIENCE * shedRate),
      tuning.OVERLOAD_LATENCIES + tuning.OVERLOAD_TURNS / limit,
      this.isRanked ? tuning.RANKED_LATENCIES : 0,
    );
  }

  /** Arrivals and grants expire waiters as they go. The timer is for when there are none. */
  #expire(time: number): void {
    const ms = this.#patience(time);
    while (this.first !== undefined && time - this.first.arrivedAt! >= ms) {
      const message = `Refused: no free slot within ${Math.ceil(ms)} ms`;
      const code = this.queue.queueTimeout === undefined ? "OVERLOADED" : "QUEUE_TIMEOUT";
      this.shed(this.first, QueueTimeoutError, message, code, time);
    }
    if (this.first === undefined || this.#timer !== undefined || ms === Infinity) return;
    this.#timer = sharedTimer(Math.max(1, this.first.arrivedAt! + ms - time), () => {
      this.#timer = undefined;
      this.#expire(now());
    });
  }
}
