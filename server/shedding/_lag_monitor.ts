// Watches the event loop turn, for as long as requests keep it busy.

import { onWorkerd } from "../../internal/platform/runtime.ts";
import { type AbortSource, untilAborted } from "../../internal/abort.ts";
import { atLoad, isClockReplaced } from "../../internal/time/clock.ts";
import { QUIET_TURNS } from "./_tuning.ts";

// Fake timers don't hold up the loop that is being watched.
const { setTimeout, clearTimeout, performance } = atLoad;
const { setImmediate } = globalThis as { setImmediate?: (callback: () => void) => unknown };

/** The loop's own clock, in ms. */
export function loopTime(): number {
  return performance.now();
}

/**
 * Whether lag can be measured here. On workerd the clock stands still while code runs, and a
 * timer dies with its request. A test on a fake clock must not depend on how fast it really runs.
 */
export function canWatchLoop(): boolean {
  return !onWorkerd && !isClockReplaced();
}

/** Calls back after the loop's next look at its sockets. */
export function afterTurn(callback: () => void): void {
  if (setImmediate === undefined) setTimeout(callback, 0);
  else setImmediate(callback);
}

/** Resolves after `ms` on the loop's clock, or as soon as `source` aborts. */
export function sleepOnLoop(ms: number, source: AbortSource): Promise<void> {
  let timer: ReturnType<typeof setTimeout>;
  const wait = new Promise<void>((resolve) => timer = setTimeout(resolve, ms));
  return untilAborted(source, wait).catch(() => clearTimeout(timer));
}

/** Who is told of the loop's turns. */
export interface TurnListener {
  /** The loop came round at `time`, and was busy for at least `busy` ms of the way, `silence` in one piece. */
  turned(busy: number, silence: number, time: number): void;
  /** No request is left that the runtime has yet to hand over. */
  caughtUp(): void;
}

export interface RequestCounts {
  /** The requests that were let in and have yet to be answered, and those of them not yet started. */
  readonly working: number;
  readonly queued: number;
  /** The handlers that were called in this turn of the loop, and those that answered. */
  readonly calls: number;
  readonly answers: number;
}

/** It follows every turn while requests arrive, and samples while handlers are at work. */
export class LagMonitor implements RequestCounts {
  /** The ms between samples. */
  interval: number;
  working = 0;
  queued = 0;
  calls = 0;
  answers = 0;
  readonly #listener: TurnListener;
  #lastTurn = 0;
  #lastActivity = 0;
  #longestSilence = 0;
  /** How many more turns without a request it takes to have caught up. */
  #turnsToGo = 0;
  #sampler: ReturnType<typeof setTimeout> | undefined = undefined;

  constructor(listener: TurnListener, interval: number) {
    this.#listener = listener;
    this.interval = interval;
  }

  get isCaughtUp(): boolean {
    return this.#turnsToGo === 0;
  }

  /** A request has come or is answered. Gives how long the loop had been watched without either. */
  recordActivity(time: number): number {
    if (this.isCaughtUp && this.#sampler === undefined) return 0;
    const silence = time - Math.max(this.#lastActivity, this.#lastTurn);
    this.#lastActivity = time;
    this.#longestSilence = Math.max(this.#longestSilence, silence);
    return silence;
  }

  arrived(time: number): void {
    if (this.isCaughtUp) {
      if (this.#sampler === undefined) this.#lastTurn = time;
      else this.#turn();
      afterTurn(this.#follow);
    }
    this.#turnsToGo = QUIET_TURNS + 1;
  }

  began(): void {
    this.working++;
    this.queued++;
    if (this.isCaughtUp && this.#sampler === undefined) this.#sampleFrom(loopTime());
  }

  called(): void {
    this.queued--;
    this.calls++;
  }

  ended(wasHandled: boolean): void {
    if (wasHandled) this.answers++;
    else this.queued--;
    if (--this.working > 0 || this.#sampler === undefined) return;
    clearTimeout(this.#sampler);
    this.#sampler = undefined;
    if (this.isCaughtUp) this.#turn();
  }

  readonly #follow = (): void => {
    this.#turn();
    if (--this.#turnsToGo > 0) return afterTurn(this.#follow);
    if (this.working > 0 && this.#sampler === undefined) this.#sampleFrom(this.#lastTurn);
    this.#listener.caughtUp();
  };

  #sampleFrom(time: number): void {
    this.#lastTurn = time;
    this.#sampler = setTimeout(() => {
      this.#turn();
      this.#sampleFrom(this.#lastTurn);
    }, this.interval);
  }

  #turn(): void {
    const time = loopTime();
    // Between samples it may have been asleep.
    const busy = time - this.#lastTurn - (this.isCaughtUp ? this.interval : 0);
    const silence = Math.max(
      this.#longestSilence,
      time - Math.max(this.#lastActivity, this.#lastTurn),
    );
    this.#lastTurn = time;
    this.#longestSilence = 0;
    this.#listener.turned(Math.max(0, busy), silence, time);
    this.calls = this.answers = 0;
  }
}
