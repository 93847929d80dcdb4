import { catchUp, now, timersAreFake } from "./clock.ts";
import { type AbortSource, relay } from "../abort.ts";

/** `setTimeout` fires at once when given more than this. */
const MAX_DELAY = 2 ** 31 - 1;

/** A `setTimeout` for any delay, `Infinity` included. */
export class Timer {
  #handle: ReturnType<typeof setTimeout> | undefined;

  constructor(ms: number, callback: () => void) {
    this.#arm(Math.ceil(ms), callback);
  }

  #arm(ms: number, callback: () => void): void {
    const delay = Math.min(ms, MAX_DELAY);
    const fakeStart = timersAreFake() ? now() : undefined;
    this.#handle = setTimeout(() => {
      if (this.#handle === undefined) return;
      this.#handle = undefined;
      if (fakeStart !== undefined) catchUp(fakeStart, delay);
      if (ms > delay) this.#arm(ms - delay, callback);
      else callback();
    }, delay);
  }

  cancel(): void {
    if (this.#handle !== undefined) clearTimeout(this.#handle);
    this.#handle = undefined;
  }
}

/** Resolves after `ms`, or rejects with the reason as soon as `source` aborts. */
export function sleep(ms: number, source: AbortSource | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = new Timer(ms, () => {
      link?.unlink();
      resolve();
    });
    const link = relay(source, {
      abort(reason) {
        timer.cancel();
        reject(reason);
      },
    });
  });
}
