import type { Reading } from "./_sample_window.ts";

/** The variance of the baseline's own movement between probes, which keeps it from becoming fixed. */
const DRIFT = 0.002;
/** A service may lose up to this share of calls to timeouts whatever its load. */
const MAX_LOST = 0.25;

/** What the service's calls are like when it has no queue, and how sure that is. */
export class Baseline {
  isKnown = false;
  level = 0;
  /** The variance of one call's level. */
  spread = 0;
  /** The share of calls that time out. */
  lost = 0;
  /** How many calls `level` rests on. Old ones count for less. */
  #calls = 0;
  maxLevel: number;

  constructor(maxLevel: number) {
    this.maxLevel = maxLevel;
  }

  /** Whether it could well be off by half. */
  get isRough(): boolean {
    return this.spread / this.#calls > 0.04;
  }

  /** How far from the baseline chance alone can put this reading. */
  margin({ spread, calls }: Reading): number {
    // A few calls may be alike by chance, so the wider spread is the likelier one.
    return 2 * Math.sqrt(Math.max(spread, this.spread) * (1 / calls + 1 / this.#calls));
  }

  /** Forgets what it knew. */
  replace({ level, spread, lost, calls }: Reading): void {
    this.isKnown = true;
    this.level = Math.min(level, this.maxLevel);
    this.spread = spread;
    this.lost = Math.min(lost, MAX_LOST);
    this.#calls = calls;
  }

  /** Weighs the reading against what it knew. */
  blend(reading: Reading, mayHaveMoved: boolean): void {
    if (mayHaveMoved) this.#calls = 1 / (1 / this.#calls + DRIFT / (this.spread + DRIFT));
    const weight = reading.calls / (this.#calls += reading.calls);
    this.level = Math.min(this.level + weight * (reading.level - this.level), this.maxLevel);
    this.spread += (reading.spread - this.spread) * Math.max(0.2, weight);
    this.lost += (Math.min(reading.lost, MAX_LOST) - this.lost) * 0.3;
  }
}
