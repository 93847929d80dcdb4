import { type Alarm, Alarms } from "../time/timer_batches.ts";
import { ignore } from "../callback.ts";
import * as is from "../check.ts";
import { now } from "../time/clock.ts";
import { leased, requestEnded } from "../workerd_leases.ts";
import { Item, type Link, List } from "../list.ts";
import { rejected } from "../platform/rejected.ts";
import { onWorkerd } from "../platform/runtime.ts";
import type { Scope } from "../engine/scope.ts";
import { type AbortSource, follow, type Listener } from "../abort.ts";
import { QueueFullError, QueueTimeoutError } from "../errors/classes.ts";

/** Bounds on a queue. */
export interface QueueOptions {
  /**
   * How many may wait; one more gets a `QueueFullError`.
   * @default {1_000_000}
   */
  readonly maxQueue?: number | undefined;
  /**
   * How long one may wait, in ms, before a `QueueTimeoutError`; 0 is no limit.
   * @default {0}
   */
  readonly queueTimeout?: number | undefined;
}

export const QUEUE_RULES: is.Rules<QueueOptions> = {
  maxQueue: is.limit(0),
  queueTimeout: is.duration,
};

export const MAX_QUEUE = 1_000_000;

export function queueFull(maxQueue: number): QueueFullError {
  return new QueueFullError(`Refused: the queue is full (maxQueue ${maxQueue})`);
}

/** Why a run left a queue unserved. */
export interface Dismissal {
  readonly scope: Scope;
  readonly reason: unknown;
}

/** What a waiter asks of an owner that plans ahead. */
export interface Claim {
  readonly cost: number;
  /** The time by which it must be served. */
  readonly due: number;
}

/** A thenable, which spares each waiter a `reject` of its own. */
class Rejection {
  readonly #error: unknown;

  constructor(error: unknown) {
    this.#error = error;
  }

  then(_: unknown, reject: (error: unknown) => void): void {
    reject(this.#error);
  }
}

/** There may be a million of these, so it holds no more than it must. */
export class Waiter implements Link, Listener {
  list: List<Link> | undefined = undefined;
  previous: Link | undefined = undefined;
  next: Link | undefined = undefined;
  source: AbortSource | undefined = undefined;
  /** It rejects too, when given a {@linkcode Rejection}. */
  resolve: (value: unknown) => void = ignore;
  alarm: (Alarm & { readonly at: number }) | undefined = undefined;
  scope: Scope | undefined = undefined;
  /** Kept only by a queue whose patience changes while it waits. */
  arrivedAt: number | undefined = undefined;

  abort(reason: unknown): void {
    (this.list as WaitQueue<unknown> | undefined)?.dismiss(this, reason);
  }
}

/**
 * Callers waiting their turn, first come first served. Each waits on a promise of its own, which
 * is what brings it back in its own `AsyncLocalStorage` context.
 */
export class WaitQueue<T = void> extends List<Waiter> {
  readonly #onDeserted: ((reason: unknown) => void) | undefined;
  readonly #onUnclaimed: (() => void) | undefined;
  #alarms: Alarms | undefined;
  /** How many it has turned away for its bounds. */
  rejections = 0;

  /**
   * `onDeserted` is called when the last waiter leaves unserved, so that work for it can stop.
   * `onUnclaimed` takes back what was granted to a waiter whose request had ended, on workerd.
   */
  constructor(onDeserted?: (reason: unknown) => void, onUnclaimed?: () => void) {
    super();
    this.#onUnclaimed = onUnclaimed;
    this.#onDeserted = onDeserted;
  }

  /** Resolves with what is granted. */
  wait(source: AbortSource | undefined, bounds?: QueueOptions): Promise<T> {
    return this.addIfRoom(new Waiter(), source, bounds);
  }

  protected addIfRoom(waiter: Waiter, source?: AbortSource, bounds?: QueueOptions): Promise<T> {
    const maxQueue = bounds?.maxQueue ?? MAX_QUEUE;
    if (this.size < maxQueue) return this.add(waiter, source, bounds?.queueTimeout) as Promise<T>;
    this.countRejection();
    return rejected(queueFull(maxQueue));
  }

  /** A waiter that has a `scope` is granted that, and refused with a {@linkcode Dismissal}. */
  add(waiter: Waiter, source: AbortSource | undefined, queueTimeout = 0): Promise<unknown> {
    let turn = new Promise((resolve) => waiter.resolve = resolve);
    if (onWorkerd) turn = this.#lease(waiter, turn);
    this.push(waiter);
    if (queueTimeout > 0 && queueTimeout < Infinity) this.#setAlarm(waiter, queueTimeout);
    follow(source, waiter);
    return turn;
  }

  has(waiter: Waiter): boolean {
    return waiter.list === this;
  }

  protected countRejection(): void {
    this.rejections++;
  }

  /** The place is leased until the waiter has heard its answer, which an ended request never does. */
  #lease(waiter: Waiter, turn: Promise<unknown>): Promise<unknown> {
    const { resolve } = waiter;
    let isGranted = false;
    let hasLapsed = false;
    waiter.resolve = (answer) => {
      isGranted = !(answer instanceof Rejection);
      resolve(answer);
    };
    const end = leased((hasHeard = false) => {
      if (hasHeard) return;
      hasLapsed = true;
      if (isGranted) this.#onUnclaimed?.();
      else waiter.abort(requestEnded());
    });
    return turn.finally(() => end(true)).then((granted) => {
      if (hasLapsed) throw refusal(waiter.scope, requestEnded());
      return granted;
    });
  }

  #setAlarm(waiter: Waiter, ms: number): void {
    const expire = () => {
      this.countRejection();
      waiter.abort(new QueueTimeoutError(`Refused: no free slot within ${ms} ms`));
    };
    const start = now();
    waiter.alarm = Object.assign(new Item(), { expire, at: start + ms });
    (this.#alarms ??= new Alarms()).set(waiter.alarm, ms, start);
  }

  /** Serves the first waiter, if there is one. */
  grant(value: T): boolean {
    while (this.first !== undefined) if (this.grantTo(this.first, value)) return true;
    return false;
  }

  /** Serves a waiter wherever it stands. Says whether it did, since its time may be up. */
  grantTo(waiter: Waiter, value: T): boolean {
    // A line of synchronous tasks gives no timer a turn.
    if (waiter.alarm !== undefined && now() > waiter.alarm.at) waiter.alarm.expire();
    if (!this.has(waiter)) return false;
    this.remove(waiter);
    waiter.resolve(waiter.scope ?? value);
    return true;
  }

  grantAll(value: T): void {
    while (this.size > 0) this.grant(value);
  }

  dismiss(waiter: Waiter, reason: unknown): void {
    this.remove(waiter);
    waiter.resolve(new Rejection(refusal(waiter.scope, reason)));
    if (this.size === 0) this.#onDeserted?.(reason);
  }

  refuseAll(error: unknown): void {
    while (this.first !== undefined) this.dismiss(this.first, error);
  }

  override remove(waiter: Waiter): void {
    super.remove(waiter);
    waiter.source?.remove(waiter);
    waiter.alarm?.list?.remove(waiter.alarm);
  }
}

function refusal(scope: Scope | undefined, reason: unknown): unknown {
  return scope === undefined ? reason : { scope, reason } satisfies Dismissal;
}
