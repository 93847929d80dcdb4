/** In `maxLag`s: how long nothing must have been shed or excused for a silence to be a pause. */
const CALM = 5;

/** In `maxLag`s. A longer silence is taken for a lack of traffic. */
const LONGEST = 100;

/** A pause excuses this many times the requests that usually come in its time, and lasts as much longer. */
const MARGIN = 3;

/** How busy the loop has been. */
interface Load {
  /** Answers per ms. */
  readonly throughput: number;
  /** The work that it is known to have ahead, in ms. */
  readonly backlog: number;
}

/**
 * One pause of the process is no overload, but the backlog that it leaves looks like one. An idle
 * server has no timer to see the pause by, so any silence in steady traffic may have been one, and
 * excuses the requests that would have come meanwhile and while those are served.
 */
export class Pauses {
  readonly #maxLag: number;
  #lastSign = -Infinity;
  #lastTrouble = -Infinity;
  #start = 0;
  #end = 0;
  #excuses = 0;
  #expiry = 0;

  constructor(maxLag: number) {
    this.#maxLag = maxLag;
  }

  /** Whether the loop has kept up until `time`, so that a stall from then on is the first. */
  wasCalm(time: number): boolean {
    return time - this.#lastTrouble > CALM * this.#maxLag;
  }

  /** The loop hasn't kept up. */
  trouble(time: number): void {
    this.#lastTrouble = time;
  }

  /** The process is seen to run: a request has come or is answered. */
  signOfLife(load: Load, time: number): void {
    const start = this.#lastSign;
    const silence = time - start;
    this.#lastSign = time;
    if (silence <= this.#maxLag || silence > LONGEST * this.#maxLag || !this.wasCalm(start)) return;
    // Handlers may compute at length between two awaits, and show no sign meanwhile.
    if (load.backlog > silence / 2) return;
    this.#start = start;
    this.#end = time;
    this.#excuses = Math.max(
      MARGIN * load.throughput * silence,
      time < this.#expiry ? this.#excuses : 0,
    );
    this.#expiry = Math.max(this.#expiry, time + MARGIN * silence);
  }

  /** How much of this time was a pause. */
  within(start: number, end: number): number {
    return Math.max(0, Math.min(end, this.#end) - Math.max(start, this.#start));
  }

  /** Whether a request that comes now is put down to a pause. */
  excuse(time: number): boolean {
    return time < this.#expiry && --this.#excuses >= 0;
  }
}
