import { type Alarm, Alarms } from "../time/timer_batches.ts";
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
  /** How many may wait; one more gets a `QueueFullError`. Default 1,000,000. */
  readonly maxQueue?: number | undefined;
  /** How long one may wait, in ms, before a `QueueTimeoutError`. By default, or with 0, no limit. */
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
  resolve: (value: unknown) => void;
  alarm: (Alarm & { readonly at: number }) | undefined = undefined;
  claim: Claim | undefined = undefined;
  scope: Scope | undefined = undefined;

  constructor(resolve: (value: unknown) => void) {
    this.resolve = resolve;
  }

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
  wait(source: AbortSource | undefined, bounds?: QueueOptions, claim?: Claim): Promise<T> {
    return this.#join(source, bounds, claim, undefined) as Promise<T>;
  }

  /**
   * Resolves with `scope` or rejects with a {@linkcode Dismissal}, which spares each of a million
   * waiting runs its closures.
   */
  waitWith(scope: Scope, bounds: QueueOptions): Promise<Scope> {
    return this.#join(scope.source, bounds, undefined, scope) as Promise<Scope>;
  }

  #join(
    source: AbortSource | undefined,
    bounds: QueueOptions | undefined,
    claim: Claim | undefined,
    scope: Scope | undefined,
  ): Promise<unknown> {
    const maxQueue = bounds?.maxQueue ?? MAX_QUEUE;
    if (this.size >= maxQueue) {
      this.rejections++;
      return rejected(refusal(scope, queueFull(maxQueue)));
    }
    let waiter!: Waiter;
    let turn = new Promise((resolve) => waiter = new Waiter(resolve));
    waiter.claim = claim;
    waiter.scope = scope;
    if (onWorkerd) turn = this.#lease(waiter, turn);
    this.push(waiter);
    if (bounds?.queueTimeout) this.#setAlarm(waiter, bounds.queueTimeout);
    follow(source, waiter);
    return turn;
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
    if (ms === Infinity) return;
    const expire = () => {
      this.rejections++;
      waiter.abort(new QueueTimeoutError(`Refused: no free slot within ${ms} ms`));
    };
    const start = now();
    waiter.alarm = Object.assign(new Item(), { expire, at: start + ms });
    (this.#alarms ??= new Alarms()).set(waiter.alarm, ms, start);
  }

  /** Serves the first waiter, if there is one. */
  grant(value: T): boolean {
    // A line of synchronous tasks gives no timer a turn.
    while (this.first?.alarm !== undefined && now() > this.first.alarm.at) {
      this.first.alarm.expire();
    }
    const waiter = this.shift();
    waiter?.resolve(waiter.scope ?? value);
    return waiter !== undefined;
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
