import { ignore } from "../../internal/callback.ts";

/** A batch's items, read one at a time. A sync source is read without a promise. */
export class Source<Item> {
  readonly #iterator: Iterator<Item> | AsyncIterator<Item>;
  readonly #isAsync: boolean;
  readonly #onItem: (item: Item) => void;
  readonly #onRead: () => void;
  isReading = false;
  /** It has ended, failed or been closed. */
  isDone = false;
  failure: { readonly error: unknown } | undefined;

  /** @param onRead Is called after each read of an async source. */
  constructor(
    items: Iterable<Item> | AsyncIterable<Item>,
    onItem: (item: Item) => void,
    onRead: () => void,
  ) {
    const open = (items as AsyncIterable<Item>)[Symbol.asyncIterator];
    this.#isAsync = open !== undefined;
    this.#iterator = open?.call(items) ?? (items as Iterable<Item>)[Symbol.iterator]();
    this.#onItem = onItem;
    this.#onRead = onRead;
  }

  read(): void {
    if (this.#isAsync) return void this.#readAsync();
    try {
      this.#take(this.#iterator.next() as IteratorResult<Item>);
    } catch (error) {
      this.#fail(error);
    }
  }

  async close(): Promise<void> {
    if (this.isDone) return;
    this.isDone = true;
    const closing = Promise.resolve(this.#iterator.return?.());
    // A generator closes only after the read under way, which may never end.
    await (this.isReading ? void closing.catch(ignore) : closing);
  }

  async #readAsync(): Promise<void> {
    this.isReading = true;
    try {
      this.#take(await this.#iterator.next());
    } catch (error) {
      this.#fail(error);
    }
    this.isReading = false;
    this.#onRead();
  }

  #take(result: IteratorResult<Item>): void {
    if (result.done) this.isDone = true;
    else if (!this.isDone) this.#onItem(result.value);
  }

  #fail(error: unknown): void {
    this.isDone = true;
    this.failure = { error };
  }
}
