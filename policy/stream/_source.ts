import { ignore } from "../../internal/callback.ts";
import { hasMethods, show } from "../../internal/check.ts";
import { fatal } from "../../internal/errors/tags.ts";
import { isStream, readerOf, type SourceReader } from "../../internal/streams.ts";

export function isSource(value: unknown): boolean {
  return isStream(value) || hasMethods(value, Symbol.iterator);
}

export function notASource(value: unknown, what: string): TypeError {
  const must = "an async iterable or a ReadableStream";
  const isResponse = "body" in Object(value) && "headers" in Object(value);
  const got = isResponse ? "a response: return its body" : show(value);
  return fatal(new TypeError(`Cannot stream: ${what} must be ${must}, got ${got}`));
}

/** What one attempt of a stream reads. It is closed once at most, and not after it has ended. */
export class Source<T> {
  readonly #reader: SourceReader<T>;
  #closing: Promise<unknown> | undefined;

  constructor(source: unknown) {
    if (!isSource(source)) throw notASource(source, "the task's result");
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
