/**
 * Latencies are compared as logarithms, where a rare call that is 100 times faster or slower moves
 * the mean only a little. The added millisecond makes differences below one count for nothing.
 */
export function levelOf(ms: number): number {
  return Math.log(1 + ms);
}

/** A latency, and the concurrency at which it was seen. */
export interface Point {
  /** The mean {@linkcode levelOf} the latencies. */
  readonly level: number;
  /** How many calls were in flight, on average, when one began. */
  readonly inFlight: number;
}

/** Moving averages of the calls that have ended. A higher limit means more calls, so longer ones. */
export class RecentCalls implements Point {
  /** The mean latency. The first call replaces this guess. */
  latency = 1_000;
  /** The share of calls that timed out. */
  lost = 0;
  level = 0;
  inFlight = 0;
  /** The variance of one call's level. */
  spread = 0;
  /** The mean latency over the typical one: 1 if all calls are alike, 4 if a few do all the work. */
  skew = 1;
  /** How many calls `level` averages over. */
  window = 1;
  /** How many calls have had their level taken. */
  count = 0;
  #ended = 0;

  /** Every call that has a latency. */
  add(ms: number, isLost: boolean, limit: number): void {
    this.latency += (ms - this.latency) / Math.min(++this.#ended, 30 + limit);
    this.lost += (Number(isLost) - this.lost) / (8 + limit / 2);
  }

  /** A call that ran under the usual limit, and not a probe's. */
  addLevel(ms: number, level: number, inFlight: number, limit: number): void {
    this.window = Math.max(limit / 2, 4 + 14 * this.spread);
    const calls = Math.min(++this.count, this.window);
    const deviation = level - this.level;
    this.level += deviation / calls;
    this.inFlight += (inFlight - this.inFlight) / calls;
    const variance = deviation * (level - this.level);
    this.spread += (variance - this.spread) / Math.min(this.count, 40 + limit);
    const skew = Math.min((1 + ms) / Math.exp(this.level), 100);
    this.skew += (skew - this.skew) / Math.min(this.count, 200 + 4 * limit);
  }

  /** The standard error of `level`, if calls vary by at least `spread`. */
  error(spread: number): number {
    return Math.sqrt(Math.max(this.spread, spread) / Math.min(this.count, 2 * this.window));
  }
}
