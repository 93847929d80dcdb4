/** Moments in order, of which the oldest are dropped in O(1) on average. */
export class TimeLog {
  #times: number[] = [];
  #head = 0;

  get size(): number {
    return this.#times.length - this.#head;
  }

  /** The moment at `index`, from the oldest. */
  at(index: number): number {
    return this.#times[this.#head + index];
  }

  add(time: number): void {
    this.#times.push(time);
  }

  forgetUpTo(time: number): void {
    while (this.size > 0 && this.at(0) <= time) this.#head++;
    if (this.#head > this.size) {
      this.#times = this.#times.slice(this.#head);
      this.#head = 0;
    }
  }
}
