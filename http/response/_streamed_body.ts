import { ignore } from "../../internal/callback.ts";
import { TimeoutError } from "../../internal/errors/classes.ts";
import { bytesOf, type ChunkReader, close, kindOf, readerOf } from "../../internal/streams.ts";
import { brokenBody, stalled } from "./_buffered_body.ts";
import { redactError } from "../_redact.ts";
import { IdleTimer } from "../../internal/time/idle_timer.ts";

/** How long a body may wait for its first read if there is no `idleTimeout`, in ms. */
const UNREAD_LIMIT = 30_000;
/** How long a reader may pause, unless `idleTimeout` is longer. Back pressure is no fault. */
const PAUSE_LIMIT = 300_000;

/** The run that a body belongs to. */
export interface BodyRun {
  /** Settles when the run has ended, and its permits are back. */
  readonly ended: Promise<unknown>;
  /** Cancels it, which says nothing against the service. */
  abort(reason: unknown): void;
}

/** The body of `until: "streamed"`: it passes chunks on as they are asked for, and ends its run. */
export class StreamedBody {
  readonly stream: ReadableStream<Uint8Array>;
  /** The outcome of the run's task: it fulfils when the body was read or cancelled. */
  readonly outcome: Promise<void>;
  readonly #response: Response;
  readonly #reader: ChunkReader;
  readonly #run: BodyRun;
  readonly #idleTimeout: number;
  readonly #timer = new IdleTimer(() => this.#onLate());
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #succeed!: () => void;
  #fail!: (error: unknown) => void;
  #readerLimit: number;
  #isReading = false;
  #isOver = false;

  constructor(response: Response, idleTimeout: number, run: BodyRun) {
    // Held, since Node cancels the body of a Response that is collected.
    this.#response = response;
    const kind = kindOf(response.body);
    this.#reader = readerOf(this.#response.body);
    this.#run = run;
    this.#idleTimeout = idleTimeout < Infinity ? idleTimeout : 0;
    this.outcome = new Promise((resolve, reject) => {
      this.#succeed = resolve;
      this.#fail = reject;
    });
    this.stream = new ReadableStream({
      ...kind,
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: (reason) => this.#cancel(reason),
    }, { highWaterMark: 0 });
    this.#timer.start(this.#readerLimit = this.#idleTimeout || UNREAD_LIMIT);
    // The reader hears of the end only after the run, so that its next request finds the permits
    // free. A user's policy may swallow the task's error, but a cut body must not pass for whole.
    run.ended.then(() => this.outcome).then(() => close(this.#controller)).catch((error) => {
      this.abort(error);
      this.#controller.error(error);
    });
  }

  /** Stops the download, and fails the task. */
  abort(reason: unknown): void {
    if (this.#stop(reason)) this.#fail(reason);
  }

  async #pull(): Promise<void> {
    if (this.#isOver) return;
    this.#isReading = true;
    this.#timer.start(this.#idleTimeout);
    try {
      const next = await this.#reader.read();
      if (this.#isOver) return;
      if (next.done) return void (this.#stop() && this.#succeed());
      this.#isReading = false;
      this.#timer.start(this.#readerLimit = Math.max(this.#idleTimeout, PAUSE_LIMIT));
      this.#controller.enqueue(bytesOf(next.value));
    } catch (error) {
      if (!this.#isOver) this.abort(brokenBody(redactError(error)));
    }
  }

  #cancel(reason: unknown): Promise<void> {
    if (this.#stop(reason)) this.#succeed();
    return this.#run.ended.then(ignore, ignore);
  }

  #onLate(): void {
    if (this.#isReading) return this.abort(stalled(this.#idleTimeout));
    const timeout = this.#readerLimit;
    this.#run.abort(
      new TimeoutError(`Timed out: nobody read the body for ${timeout} ms`, { timeout }),
    );
  }

  /** Returns whether the body was still under way. */
  #stop(reason?: unknown): boolean {
    if (this.#isOver) return false;
    this.#isOver = true;
    this.#timer.stop();
    this.#reader.cancel(reason);
    return true;
  }
}
