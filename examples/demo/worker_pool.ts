export const WORKERS = 8;
export const WORK_MS = 80;
/** Jobs a second. */
export const CAPACITY = WORKERS * 1_000 / WORK_MS;

/** Queues what it can't do at once, and does it even if the caller has since left, as a database does. */
export class WorkerPool {
  /** The most jobs that have waited for a worker at once. */
  longestQueue = 0;
  readonly #queue: (() => void)[] = [];
  readonly #working = new Set<ReturnType<typeof setTimeout>>();

  work(): Promise<void> {
    return new Promise((done) => {
      this.#queue.push(done);
      this.#next();
      this.longestQueue = Math.max(this.longestQueue, this.#queue.length);
    });
  }

  close(): void {
    this.#queue.length = 0;
    for (const timer of this.#working) clearTimeout(timer);
  }

  #next(): void {
    if (this.#working.size === WORKERS || this.#queue.length === 0) return;
    const done = this.#queue.shift()!;
    const timer = setTimeout(() => {
      this.#working.delete(timer);
      done();
      this.#next();
    }, WORK_MS);
    this.#working.add(timer);
  }
}
