/** What a run's attempts have opened. The caller gets at most one, and the rest are discarded. */
export class Candidates<T> {
  readonly #held = new Set<T>();
  readonly #discard: (item: T) => void;
  #isSettled = false;

  constructor(discard: (item: T) => void) {
    this.#discard = discard;
  }

  /** Holds an item until the run settles, or discards it now if the run already has. */
  add(item: T): void {
    if (this.#isSettled) this.#discard(item);
    else this.#held.add(item);
  }

  has(item: T): boolean {
    return this.#held.has(item);
  }

  /** Lets go of an item that lives on in another. */
  forget(item: T): void {
    this.#held.delete(item);
  }

  discard(item: T): void {
    if (this.#held.delete(item)) this.#discard(item);
  }

  /** Discards all but the winner, and whatever comes later. */
  settle(winner: T | undefined): void {
    this.#isSettled = true;
    this.#held.delete(winner as T);
    for (const item of this.#held) this.discard(item);
  }
}
