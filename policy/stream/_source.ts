import { ignore } from "../../internal/callback.ts";
import { hasMethods, show } from "../../internal/check.ts";
import { fatal } from "../../internal/errors/tags.ts";
import { isStream, readerOf, type SourceReader } from "../../internal/streams.ts";

/** What one attempt of a stream reads. It is closed once at most, and not after it has ended. */
export class Source<T> {
  readonly #reader: SourceReader<T>;
  #closing: Promise<unknown> | undefined;

  constructor(source: unknown, what: string) {
    if (typeof source === "string" || !(isStream(source) || hasMethods(source, Symbol.iterator))) {
      const must = "an async iterable or a ReadableStream";
      const isResponse = "body" in Object(source) && "headers" in Object(source);
      const got = isResponse ? "a response: return its body" : show(source);
      throw fatal(new TypeError(`Cannot stream: ${what} must be ${must}, got ${got}`));
    }
    this.#reader = readerOf(source);
  }

  read(): Promise<IteratorResult<T>> {
    return this.#reader.read();
  }

  /** It has ended by itself, or a read has failed. */
  ended(): void {
    this.#closing ??= Promise.resolve();
    this.#reader.release();
  }

  /** Settles when it has closed. Nobody has to listen. */
  close(reason?: unknown): Promise<unknown> {
    if (this.#closing === undefined) {
      this.#closing = this.#reader.close(reason);
      this.#closing.then(this.#reader.release, this.#reader.release).catch(ignore);
    }
    return this.#closing;
  }
}
