/** What a success adds at least: a small share of calls is spent on looking for more room. */
const CREEP = 0.02;

/**
 * The concurrency at which a service starts to say no (429, 503), which its latency may never show.
 * It drops to what the service did take, creeps up, and rises ever faster while nothing is refused.
 */
export class Ceiling {
  value = Infinity;
  #streak = 0;
  #wasRefused = false;
  /** Whether the service refused even a lone call, which says nothing of its size. */
  #wasDown = false;
  /** The concurrency of recent successes. */
  #usual = 0;

  /** The service refused a call, while `others` were in flight. */
  refused(others: number): void {
    // A full service refuses the next call too. One that is only flaky seldom does.
    if (this.#wasRefused) {
      this.value = Math.max(1, Math.min(Math.floor(this.value) - 1, others));
      this.#wasDown = others === 0;
      this.#streak = 0;
    }
    this.#wasRefused = true;
  }

  /** A call succeeded, as one of `inFlight`. The ceiling goes once it is well clear of `limit`. */
  succeeded(inFlight: number, limit: number): void {
    this.#wasRefused = false;
    this.#usual += (inFlight - this.#usual) / (10 + 2 * this.#usual);
    if (this.value === Infinity) return;
    const confidence = ++this.#streak / (2 * this.value + 30);
    this.value += (this.#wasDown ? 1 : this.value < this.#usual ? 0.5 : CREEP) + confidence ** 2;
    if (this.value > 4 * limit) this.value = Infinity;
  }
}
