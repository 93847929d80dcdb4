// Watches the event loop turn, for as long as requests keep it busy.

import { onWorkerd } from "../../internal/platform/runtime.ts";
import { type AbortSource, untilAborted } from "../../internal/abort.ts";

// The real ones, since fake timers don't hold up the loop that is being watched.
const { setTimeout, clearTimeout, performance, Date } = globalThis;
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
  if (onWorkerd) return false;
  return globalThis.setTimeout === setTimeout ||
    (globalThis.performance === performance && globalThis.Date === Date);
}

/** Calls back after the loop's next look at its sockets. */
export function afterTurn(callback: () => void): void {
  if (setImmediate === undefined) setTimeout(callback, 0);
  else setImmediate(callback);
}

/** Resolves when the loop's clock reads `time`, or as soon as `source` aborts. */
export function until(time: number, source: AbortSource): Promise<void> {
  let timer: ReturnType<typeof setTimeout>;
  const wait = new Promise<void>((resolve) => timer = setTimeout(resolve, time - loopTime()));
  return untilAborted(source, wait).catch(() => clearTimeout(timer));
}

/** Node accepts a connection in one turn and reads it in the next, so one quiet turn says nothing. */
const QUIET_TURNS = 2;

/** Who is told of the loop's turns. */
export interface Watcher {
  /** The loop came round at `time`, and was busy for at least `busy` ms of the way. */
  turned(busy: number, time: number): void;
  /** No request is left that the runtime has yet to hand over. */
  caughtUp(): void;
}

/** It follows every turn while requests arrive, and samples while handlers are at work. */
export class LoopWatch {
  readonly #watcher: Watcher;
  readonly #interval: number;
  #lastTurn = 0;
  /** How many more turns without a request it takes to have caught up. */
  #turnsToGo = 0;
  #working = 0;
  #sampler: ReturnType<typeof setTimeout> | undefined = undefined;

  constructor(watcher: Watcher, interval: number) {
    this.#watcher = watcher;
    this.#interval = interval;
  }

  get isCaughtUp(): boolean {
    return this.#turnsToGo === 0;
  }

  /** How many handlers have begun and not yet answered. */
  get working(): number {
    return this.#working;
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
    this.#working++;
    if (this.isCaughtUp && this.#sampler === undefined) this.#sampleFrom(loopTime());
  }

  answered(): void {
    if (--this.#working > 0 || this.#sampler === undefined) return;
    clearTimeout(this.#sampler);
    this.#sampler = undefined;
    if (this.isCaughtUp) this.#turn();
  }

  readonly #follow = (): void => {
    this.#turn();
    if (--this.#turnsToGo > 0) return afterTurn(this.#follow);
    if (this.#working > 0 && this.#sampler === undefined) this.#sampleFrom(this.#lastTurn);
    this.#watcher.caughtUp();
  };

  #sampleFrom(time: number): void {
    this.#lastTurn = time;
    this.#sampler = setTimeout(() => {
      this.#turn();
      this.#sampleFrom(this.#lastTurn);
    }, this.#interval);
  }

  #turn(): void {
    const time = loopTime();
    // Between samples it may have been asleep.
    const busy = time - this.#lastTurn - (this.isCaughtUp ? this.#interval : 0);
    this.#lastTurn = time;
    this.#watcher.turned(Math.max(0, busy), time);
  }
}
