import { now } from "../../internal/time/clock.ts";
import { Timer } from "../../internal/time/timer.ts";

/** Times one wait after another. A timer for each chunk would cost more than passing it on. */
export class Watchdog {
  readonly #onLate: () => void;
  #timer: Timer | undefined;
  #firesAt = Infinity;
  #due = Infinity;

  constructor(onLate: () => void) {
    this.#onLate = onLate;
  }

  /** Begins a wait of at most `ms`, in place of the last. 0 is no limit. */
  allow(ms: number): void {
    this.#due = ms === 0 ? Infinity : now() + ms;
    if (this.#due < this.#firesAt) this.#arm(ms);
  }

  stop(): void {
    this.#timer?.cancel();
    this.#due = this.#firesAt = Infinity;
  }

  #arm(ms: number): void {
    this.#timer?.cancel();
    this.#firesAt = this.#due;
    this.#timer = new Timer(ms, () => {
      const left = this.#due - now();
      this.#firesAt = Infinity;
      if (left <= 0) this.#onLate();
      else if (left < Infinity) this.#arm(left);
    });
  }
}
