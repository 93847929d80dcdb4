import type { Attempt } from "../../internal/engine/attempt.ts";
import { relay } from "../../internal/abort.ts";
import { TimeoutError } from "../../internal/errors/classes.ts";
import { IdleTimer } from "../../internal/time/idle_timer.ts";
import type { SourceHold } from "./_dropped.ts";
import type { Source } from "./_source.ts";

/** The last answer to the consumer, and what an attempt resolves with. */
export const ENDED = Object.freeze({ done: true, value: undefined });

/** The two ends of a promise. */
export interface Settlers<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

export function left(): DOMException {
  return new DOMException("The stream's consumer has left", "AbortError");
}

/**
 * The attempt that has committed. It reads an item when the consumer asks, always in its own async
 * context, and its task lasts until the source has ended or closed.
 */
export class Delivery<T> {
  readonly attempt: Attempt;
  /** Set if the consumer left in the middle of a read. */
  interruption: DOMException | undefined;
  readonly #hold: SourceHold<Source<T>>;
  readonly #task: Settlers<unknown>;
  readonly #onItem: (result: IteratorResult<T>) => void;
  readonly #idleTimeout: number;
  readonly #timer = new IdleTimer(() => this.#onIdle());
  /** Set while it waits for the consumer. */
  #wake: ((value: unknown) => void) | undefined;
  #hasLeft = false;
  #isOver = false;

  constructor(
    attempt: Attempt,
    hold: SourceHold<Source<T>>,
    task: Settlers<unknown>,
    idleTimeout: number,
    onItem: (result: IteratorResult<T>) => void,
  ) {
    this.attempt = attempt;
    this.#hold = hold;
    this.#task = task;
    this.#idleTimeout = idleTimeout < Infinity ? idleTimeout : 0;
    this.#onItem = onItem;
    relay(attempt, { abort: (reason) => this.#onAbort(reason) });
  }

  /** Passes a result of the source on, and waits for the consumer to ask for the next. */
  readonly deliver = (result: IteratorResult<T>): void => {
    if (this.#isOver) return;
    try {
      if (result.done) return this.#onEnd();
      const { value } = result;
      this.#timer.pause();
      new Promise(this.#sleep).then(this.#step);
      this.#onItem({ done: false, value });
    } catch (error) {
      this.#onError(error);
    }
  };

  /** The consumer asks for an item. */
  pull(): void {
    this.#wake?.(undefined);
  }

  /** The consumer wants no more, which is a success. */
  leave(): void {
    if (this.#isOver) return;
    this.#hasLeft = true;
    if (this.#wake !== undefined) return this.pull();
    this.interruption = left();
    // A cooperative run waits for its source, which must therefore be stopped first.
    if (this.attempt.scope.cooperative) return this.attempt.abort(this.interruption);
    this.#stop()?.close(this.interruption);
    this.#succeed();
  }

  readonly #sleep = (wake: (value: unknown) => void): void => void (this.#wake = wake);

  readonly #step = (): void => {
    this.#wake = undefined;
    if (this.#isOver) return;
    const source = this.#hold.use();
    if (source === undefined) return this.leave();
    this.#timer.start(this.#idleTimeout);
    try {
      if (!this.#hasLeft) source.read().then(this.deliver, this.#onError);
      else source.close().then(() => this.deliver(ENDED), this.#onError);
    } catch (error) {
      this.#onError(error);
    }
  };

  readonly #succeed = (): void => this.#task.resolve(ENDED);

  readonly #onError = (error: unknown): void => {
    if (this.#isOver) return;
    this.#stop()?.close(error);
    this.#task.reject(error);
  };

  #onEnd(): void {
    this.#stop()?.ended();
    this.#succeed();
  }

  /** The task is not over until its source is: a cooperative run waits, and another counts it. */
  #onAbort(reason: unknown): void {
    if (this.#isOver) return;
    const settle = this.interruption ? this.#succeed : () => this.#task.reject(reason);
    (this.#stop()?.close(reason) ?? Promise.resolve()).then(settle, settle);
  }

  #onIdle(): void {
    const timeout = this.#idleTimeout;
    const message = `Timed out after ${timeout} ms without an item (idleTimeout)`;
    this.attempt.abort(new TimeoutError(message, { timeout }));
  }

  /** Reads no more, and gives the source up. */
  #stop(): Source<T> | undefined {
    const source = this.#hold.use();
    this.#isOver = true;
    this.#timer.stop();
    this.#hold.release();
    return source;
  }
}
