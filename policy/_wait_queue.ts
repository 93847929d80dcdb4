import { type Alarm, Alarms } from "./_alarms.ts";
import * as is from "./_check.ts";
import { Item, List } from "./_list.ts";
import { type AbortSource, type Relay, relay } from "./_token.ts";
import { QueueFullError, QueueTimeoutError } from "./errors.ts";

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

class Waiter<T> extends Item {
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
  /** The time by which it must be served, for an owner that plans ahead. */
  due: number | undefined = undefined;
  relay: Relay | undefined = undefined;
  alarm: Alarm | undefined = undefined;

  constructor(resolve: (value: T) => void, reject: (error: unknown) => void) {
    super();
    this.resolve = resolve;
    this.reject = reject;
  }

  abort(reason: unknown): void {
    (this.list as WaitQueue<T> | undefined)?.dismiss(this, reason);
  }
}

/**
 * Callers waiting their turn, first come first served. Each waits on a promise of its own, which
 * is what brings it back in its own `AsyncLocalStorage` context.
 */
export class WaitQueue<T = void> extends List<Waiter<T>> {
  readonly #onDeserted: ((reason: unknown) => void) | undefined;
  #alarms: Alarms | undefined;

  /** `onDeserted` is called when the last waiter leaves unserved, so that work for it can stop. */
  constructor(onDeserted?: (reason: unknown) => void) {
    super();
    this.#onDeserted = onDeserted;
  }

  wait(source: AbortSource | undefined, bounds?: QueueOptions, due?: number): Promise<T> {
    const maxQueue = bounds?.maxQueue ?? MAX_QUEUE;
    if (this.size >= maxQueue) {
      return Promise.reject(
        new QueueFullError(`Refused: the queue is full (maxQueue ${maxQueue})`),
      );
    }
    return new Promise((resolve, reject) => {
      const waiter = new Waiter(resolve, reject);
      waiter.due = due;
      this.push(waiter);
      if (bounds?.queueTimeout) waiter.alarm = this.#alarmFor(waiter, bounds.queueTimeout);
      waiter.relay = relay(source, waiter);
    });
  }

  #alarmFor(waiter: Waiter<T>, ms: number): Alarm | undefined {
    return (this.#alarms ??= new Alarms()).set(ms, {
      expire: () => waiter.abort(new QueueTimeoutError(`Refused: no free slot within ${ms} ms`)),
    });
  }

  /** Serves the first waiter, if there is one. */
  grant(value: T): boolean {
    const waiter = this.shift();
    waiter?.resolve(value);
    return waiter !== undefined;
  }

  grantAll(value: T): void {
    while (this.size > 0) this.grant(value);
  }

  dismiss(waiter: Waiter<T>, reason: unknown): void {
    this.remove(waiter);
    waiter.reject(reason);
    if (this.size === 0) this.#onDeserted?.(reason);
  }

  refuseAll(error: unknown): void {
    while (this.first !== undefined) this.dismiss(this.first, error);
  }

  /** Refuses each waiter for which `judge`, told how many stay ahead of it, returns an error. */
  refuseSome(judge: (ahead: number, due: number) => Error | undefined): void {
    let ahead = 0;
    for (const waiter of this.toArray()) {
      const error = judge(ahead, waiter.due ?? Infinity);
      if (error === undefined) ahead++;
      else this.dismiss(waiter, error);
    }
  }

  override remove(waiter: Waiter<T>): void {
    super.remove(waiter);
    waiter.relay?.unlink();
    waiter.alarm?.unlink();
  }
}
