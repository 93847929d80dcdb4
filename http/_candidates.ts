/** What a run's attempts have opened. The caller gets at most one, and the rest are discarded. */
export class Candidates<T> {
  #held: T[] = [];
  readonly #discard: (item: T) => void;
  #isSettled = false;

  constructor(discard: (item: T) => void) {
    this.#discard = discard;
  }

  /** Holds an item until the run settles, or discards it now if the run already has. */
  add(item: T): void {
    if (this.#isSettled) this.#discard(item);
    else if (!this.has(item)) this.#held.push(item);
  }

  has(item: T): boolean {
    return this.#held.includes(item);
  }

  /** Lets go of an item that lives on in another. */
  forget(item: T): void {
    this.#held = this.#held.filter((each) => each !== item);
  }

  discard(item: T): void {
    if (!this.has(item)) return;
    this.forget(item);
    this.#discard(item);
  }

  /** Discards all but the winner, and whatever comes later. */
  settle(winner: T | undefined): void {
    this.#isSettled = true;
    const held = this.#held;
    this.#held = [];
    for (const item of held) if (item !== winner) this.#discard(item);
  }
}
