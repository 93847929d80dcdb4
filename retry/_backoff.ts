import { guard, type Report } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { nextTurn, now, timersAreFake } from "../internal/time/clock.ts";
import { sleep } from "../internal/time/timer.ts";
import { type AbortSource, untilAborted } from "../internal/abort.ts";
import { WAIT, type WaitFunc } from "./wait.ts";

export const DEFAULT_MAX_RETRIES = 2;
/** `withFullJitter(exponential(200))`, spelt out so that a bundle needs neither, nor their checks. */
export const DEFAULT_STRATEGY: WaitFunc = (retry) =>
  Math.random() * Math.min(200 * 2 ** (retry - 1), 60_000);

/** A strategy that means "no wait" when it throws or returns nonsense. */
export function guardStrategy(strategy: WaitFunc, report?: Report): WaitFunc {
  const checked: WaitFunc = (...args) => {
    const wait = call(...args);
    is.check("wait before retry", "retryStrategy's result", wait, WAIT);
    return wait;
  };
  const call = guard(strategy, 0, report);
  return guard(checked, 0, report);
}

/**
 * Sits out the waits of one run. Retries without a wait would follow one another as microtasks
 * and starve timers and I/O, so they give the event loop a turn after 16 of them or a millisecond.
 */
export class Backoff {
  #streak = 0;
  #streakStart = 0;

  wait(ms: number, source: AbortSource | undefined): Promise<void> | undefined {
    if (ms === 0 && !this.#isStarving()) return undefined;
    this.#streak = 0;
    // `nextTurn` can't be cancelled, so it is only for where `sleep` would wait on a fake clock.
    return ms === 0 && timersAreFake() ? untilAborted(source, nextTurn()) : sleep(ms, source);
  }

  #isStarving(): boolean {
    // A test's fake clock doesn't wait for a real turn, so there only an endless loop takes one.
    if (timersAreFake()) return ++this.#streak > 1_000;
    if (this.#streak++ > 0) return this.#streak > 16 || now() - this.#streakStart >= 1;
    this.#streakStart = now();
    return false;
  }
}
