import { now } from "../../internal/time/clock.ts";

/** Counts are halved this often, so that they follow the last second or two. */
const HALF_LIFE_MS = 1_000;
/** A key is heavy with at least this many recent requests, and this many times the others' mean. */
const MIN_COUNT = 10;
const TIMES_THE_MEAN = 2;
const MAX_KEYS = 1_000;

/** The keys that send far more than the others. A fair queue can't shed them from a full event loop. */
export class HeavyKeys {
  readonly #counts = new Map<string, number>();
  #total = 0;
  #halvedAt = now();

  /** Counts a request, and says whether its key is heavy. */
  count(key: string, time: number): boolean {
    const counts = this.#counts;
    if (time - this.#halvedAt > HALF_LIFE_MS || counts.size > MAX_KEYS) this.#decay(time);
    const count = (counts.get(key) ?? 0) + 1;
    counts.set(key, count);
    const others = ++this.#total - count;
    return count >= MIN_COUNT && count * (counts.size - 1) > TIMES_THE_MEAN * others;
  }

  #decay(time: number): void {
    const factor = 2 ** -Math.max(1, (time - this.#halvedAt) / HALF_LIFE_MS);
    this.#halvedAt = time;
    this.#total = 0;
    for (const [key, before] of this.#counts) {
      const count = Math.floor(before * factor);
      if (count === 0) this.#counts.delete(key);
      else this.#counts.set(key, count);
      this.#total += count;
    }
  }
}
