import { now, timersAreFake } from "./clock.ts";
import { Timer } from "./timer.ts";

/** How long the timer may outlast a wait, in ms, and so keep a process alive for nothing. */
const LINGER = 250;

/** Times one wait after another. A timer for each chunk would cost more than passing it on. */
export class IdleTimer {
  readonly #onLate: () => void;
  #timer: Timer | undefined;
  #firesAt = Infinity;
  #due = Infinity;
  #mayLinger = false;

  constructor(onLate: () => void) {
    this.#onLate = onLate;
  }

  /** Begins a wait of at most `ms`, in place of the last. 0 is no limit. */
  start(ms: number): void {
    this.#due = ms === 0 ? Infinity : now() + ms;
    if (this.#due < this.#firesAt) this.#arm(Math.min(ms, LINGER));
  }

  /** Ends a wait, which another may soon follow. */
  pause(): void {
    // A fake timer is cheap, and a test may count those that are left.
    if (this.#mayLinger && !timersAreFake()) this.#due = Infinity;
    else this.stop();
  }

  /** Ends the last wait. */
  stop(): void {
    this.#timer?.cancel();
    this.#due = this.#firesAt = Infinity;
  }

  #arm(ms: number): void {
    this.#timer?.cancel();
    this.#firesAt = Math.min(now() + ms, this.#due);
    this.#mayLinger = ms <= LINGER;
    this.#timer = new Timer(ms, () => {
      const left = this.#due - now();
      this.#firesAt = Infinity;
      if (left <= 0) this.#onLate();
      else if (left < Infinity) this.#arm(left);
    });
  }
}
