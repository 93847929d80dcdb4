import { now } from "./_clock.ts";

/** Times a call from the moment its task is first called, which leaves out any queue on the way. */
export class Stopwatch {
  readonly #outer: Stopwatch | undefined;
  #start: number | undefined;

  constructor(outer: Stopwatch | undefined) {
    this.#outer = outer;
  }

  start(): void {
    this.#start ??= now();
    this.#outer?.start();
  }

  get elapsed(): number {
    return this.#start === undefined ? 0 : now() - this.#start;
  }
}
