import { now } from "./clock.ts";

/** Times a call from the moment its task is first called, which leaves out any queue on the way. */
export class Stopwatch {
  readonly #outer: Stopwatch | undefined;
  readonly #onStart: (() => void) | undefined;
  #start: number | undefined;

  constructor(outer: Stopwatch | undefined, onStart?: () => void) {
    this.#outer = outer;
    this.#onStart = onStart;
  }

  start(): void {
    if (this.#start !== undefined) return;
    this.#start = now();
    this.#onStart?.();
    this.#outer?.start();
  }

  get elapsed(): number {
    return this.#start === undefined ? 0 : now() - this.#start;
  }
}
