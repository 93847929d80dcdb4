import type { Attempt } from "../../internal/engine/attempt.ts";
import { ignore } from "../../internal/callback.ts";
import { show } from "../../internal/check.ts";
import { TimeoutError } from "../../internal/errors/classes.ts";
import { fatal } from "../../internal/errors/tags.ts";
import { Timer } from "../../internal/time/timer.ts";
import { relay } from "../../internal/abort.ts";

/** What one attempt of a stream reads. It is closed when the attempt is aborted, whenever that is. */
export class Source<T> {
  readonly attempt: Attempt;
  /** Set once it is told to close, and resolves when it has. */
  closed: Promise<unknown> | undefined;
  readonly #next: () => IteratorResult<T> | PromiseLike<IteratorResult<T>>;
  #close: ((reason: unknown) => unknown) | undefined;
  #interrupt: ((error: unknown) => void) | undefined;

  constructor(source: unknown, what: string, attempt: Attempt) {
    const given = Object(typeof source === "string" ? undefined : source);
    const iterate = given[Symbol.asyncIterator] ?? given[Symbol.iterator];
    if (typeof given.getReader === "function") {
      // A reader, since a stream's iterator can't be closed while a read is pending.
      const reader: ReadableStreamDefaultReader<T> = given.getReader();
      this.#next = async () => {
        let result: IteratorResult<T> | undefined;
        try {
          return result = await reader.read() as IteratorResult<T>;
        } finally {
          if (result === undefined || result.done) reader.releaseLock();
        }
      };
      this.#close = (reason) => reader.cancel(reason).finally(() => reader.releaseLock());
    } else if (typeof iterate === "function") {
      const iterator: AsyncIterator<T> = iterate.call(given);
      let last: Promise<IteratorResult<T>> | undefined;
      this.#next = () => last = iterator.next();
      // Nor can a Node stream's, which also leaves open one that was never read.
      const isNodeStream = typeof given.destroy === "function" && typeof given.pipe === "function";
      this.#close = () =>
        isNodeStream ? given.destroy() : iterator.return ? iterator.return() : last;
    } else {
      const must = "an async iterable or a ReadableStream";
      const isResponse = "body" in given && "headers" in given;
      const got = isResponse ? "a response: return its body" : show(source);
      throw fatal(new TypeError(`Cannot stream: ${what} must be ${must}, got ${got}`));
    }
    this.attempt = attempt;
    relay(attempt, { abort: (reason) => this.abandon(reason) });
  }

  /** The next item, within `ms` unless that is 0. */
  async read(ms: number): Promise<IteratorResult<T>> {
    const result = await this.wait(this.#next, ms);
    if (result.done) this.#close = undefined;
    return result;
  }

  /** Closes it, and waits for that. */
  async close(ms: number): Promise<void> {
    await this.wait(() => this.#beginClosing(undefined), ms);
  }

  /** Closes it without waiting, and fails the wait that is under way. */
  abandon(reason: unknown): void {
    this.#interrupt?.(reason);
    this.#beginClosing(reason);
  }

  #beginClosing(reason: unknown): Promise<unknown> | undefined {
    const close = this.#close;
    if (close === undefined) return undefined;
    this.#close = undefined;
    const closing = new Promise((resolve) => resolve(close(reason)));
    this.closed = closing.catch(ignore);
    return closing;
  }

  /** Waits for what `begin` returns, until the attempt is aborted or `ms` have passed. */
  wait<V>(begin: () => V | PromiseLike<V>, ms: number): Promise<V> {
    let timer: Timer | undefined;
    const result = new Promise<V>((resolve, reject) => {
      if (this.attempt.aborted) throw this.attempt.reason;
      this.#interrupt = reject;
      if (ms > 0 && ms < Infinity) {
        timer = new Timer(ms, () => {
          const message = `Timed out after ${ms} ms without an item (idleTimeout)`;
          this.attempt.abort(new TimeoutError(message, { timeout: ms }));
        });
      }
      Promise.resolve(begin()).then(resolve, reject);
    });
    return timer === undefined ? result : result.finally(() => timer!.cancel());
  }
}
