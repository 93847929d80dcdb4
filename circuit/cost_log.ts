/** Sums of fractions are not exact, and thirty costs of 0.1 must fit in a limit of 3. */
export const ROUNDING = 1e-9;

/** How many entries a window may have beyond its limit, which only fractions and overdrafts need. */
export const SPARE_ENTRIES = 1_000;

/** What was spent and when, in order. It keeps running totals, so that a search is O(log n). */
export class CostLog {
  #times: number[] = [];
  /** The total of all that was spent, up to and including each entry. */
  #totals: number[] = [];
  #head = 0;
  /** The total of the entries before `#head`. */
  #forgotten = 0;

  get size(): number {
    return this.#times.length - this.#head;
  }

  get total(): number {
    return this.size === 0 ? 0 : this.#totals[this.#totals.length - 1] - this.#forgotten;
  }

  get newest(): number {
    return this.size === 0 ? -Infinity : this.#times[this.#times.length - 1];
  }

  /** The time of each whole unit that was spent, the oldest first. */
  times(): number[] {
    return this.#times.slice(this.#head).flatMap((time, i) => {
      const before = i === 0 ? this.#forgotten : this.#totals[this.#head + i - 1];
      return new Array(this.#totals[this.#head + i] - before).fill(time);
    });
  }

  /** The time of the newest entry that must go for `amount` to be freed. */
  timeToFree(amount: number): number {
    if (amount <= ROUNDING) return -Infinity;
    const total = this.#forgotten + amount - ROUNDING;
    let low = this.#head;
    let high = this.#totals.length - 1;
    if (this.#totals[low] >= total) high = low;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#totals[middle] >= total) high = middle;
      else low = middle + 1;
    }
    return this.size === 0 ? -Infinity : this.#times[low];
  }

  /** With `maxSize` entries, the newest takes the cost and the time, which errs on the safe side. */
  add(time: number, cost: number, maxSize = Infinity): void {
    if (cost === 0) return;
    const total = this.#forgotten + this.total + cost;
    if (this.size >= maxSize || time === this.newest) this.#pop();
    this.#times.push(time);
    this.#totals.push(total);
  }

  /** Takes `amount` off the newest entries. */
  takeBack(amount: number): void {
    const left = this.total - amount;
    let time = -Infinity;
    while (this.size > 0 && this.total > left) time = this.#pop();
    if (left > this.total + ROUNDING) this.add(time, left - this.total);
  }

  forgetUpTo(time: number): void {
    while (this.size > 0 && this.#times[this.#head] <= time) {
      this.#forgotten = this.#totals[this.#head++];
    }
    if (this.#head <= this.size) return;
    // Counting from 0 again keeps the totals small, and so exact.
    this.#times = this.#times.slice(this.#head);
    this.#totals = this.#totals.slice(this.#head).map((total) => total - this.#forgotten);
    this.#head = this.#forgotten = 0;
  }

  #pop(): number {
    this.#totals.pop();
    return this.#times.pop()!;
  }
}
