/** What a success adds at least: about this share of calls is spent on looking for more room. */
const CREEP = 0.04;

/**
 * The concurrency at which a service starts to say no (429, 503), which its latency may never show.
 * It drops to what the service did take, creeps up, and rises ever faster while nothing is refused.
 */
export class Ceiling {
  value = Infinity;
  #streak = 0;

  /** The service refused a call, while `others` were in flight. */
  refused(others: number): void {
    this.value = Math.max(1, Math.min(Math.floor(this.value) - 1, others));
    this.#streak = 0;
  }

  /** A call succeeded. The ceiling goes once it is well clear of `limit`. */
  succeeded(limit: number): void {
    if (this.value === Infinity) return;
    const confidence = ++this.#streak / (2 * this.value + 30);
    this.value += CREEP + confidence * confidence;
    if (this.value > 4 * limit) this.value = Infinity;
  }
}
