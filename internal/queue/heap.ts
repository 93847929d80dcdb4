/**
 * A binary heap whose items know their own index, in the field `at`, so that any of them can move or
 * leave in O(log n). An item that is in no heap has -1 there.
 */
export class Heap<At extends string, T extends Record<At, number>> {
  readonly #items: T[] = [];
  readonly #at: At;
  readonly #compare: (a: T, b: T) => number;

  constructor(at: At, compare: (a: T, b: T) => number) {
    this.#at = at;
    this.#compare = compare;
  }

  get first(): T | undefined {
    return this.#items[0];
  }

  /** Adds an item, or moves one whose place in the order has changed. */
  set(item: T): void {
    const index = item[this.#at];
    this.#settle(item, index < 0 ? this.#items.push(item) - 1 : index);
  }

  delete(item: T): void {
    const last = this.#items.pop()!;
    if (last !== item) this.#settle(last, item[this.#at]);
    (item as Record<At, number>)[this.#at] = -1;
  }

  #settle(item: T, index: number): void {
    const items = this.#items;
    for (let up; index > 0 && this.#compare(item, items[up = (index - 1) >> 1]) < 0; index = up) {
      this.#put(items[up], index);
    }
    for (let down; (down = 2 * index + 1) < items.length; index = down) {
      if (down + 1 < items.length && this.#compare(items[down + 1], items[down]) < 0) down++;
      if (this.#compare(items[down], item) >= 0) break;
      this.#put(items[down], index);
    }
    this.#put(item, index);
  }

  #put(item: T, index: number): void {
    this.#items[index] = item;
    (item as Record<At, number>)[this.#at] = index;
  }
}
