// One way to read and drop a web stream, a Node stream or any other iterable.

import { ignore } from "./callback.ts";
import { hasMethods } from "./check.ts";

export interface ChunkReader<T = Uint8Array> {
  read(): Promise<IteratorResult<T, unknown>>;
  /** Closes the source, and doesn't wait: one branch of a tee would wait for the other. */
  cancel(reason?: unknown): void;
}

/** A reader of the source itself. */
export interface SourceReader<T> extends ChunkReader<T> {
  /** Closes the source, and settles when it has closed. */
  close(reason?: unknown): Promise<unknown>;
  /** Unlocks a web stream. */
  release(): void;
}

export function isWebStream(body: unknown): body is ReadableStream<Uint8Array> {
  return hasMethods(body, "getReader");
}

export function isStream(body: unknown): boolean {
  return isWebStream(body) || Symbol.asyncIterator in Object(body);
}

export function readerOf<T = Uint8Array>(source: unknown): SourceReader<T> {
  const { read, close, release } = isWebStream(source) ? ofWebStream(source) : ofIterable(source);
  const cancel = (reason: unknown) => void close(reason).catch(ignore);
  return { read, close, release, cancel } as SourceReader<T>;
}

// By a reader, since a stream's iterator can't be closed while a read is pending.
function ofWebStream(stream: ReadableStream): Omit<SourceReader<unknown>, "cancel"> {
  const reader = stream.getReader();
  return {
    read: () => reader.read() as Promise<IteratorResult<unknown>>,
    close: (reason) => reader.cancel(reason),
    release: () => reader.releaseLock(),
  };
}

function ofIterable(source: unknown): Omit<SourceReader<unknown>, "cancel"> {
  const iterable = source as AsyncIterable<unknown> & Iterable<unknown>;
  const iterator = iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]();
  let last: Promise<IteratorResult<unknown>> | undefined;
  return {
    read: () => last = Promise.resolve(iterator.next()),
    async close() {
      // A Node stream's `return` waits for a read under way, and does nothing before the first.
      if (hasMethods(source, "destroy", "pipe")) dropStream(source);
      else await (iterator.return ? iterator.return() : last);
    },
    release: ignore,
  };
}

/** Closes a stream. A web stream that somebody is reading refuses. */
export function dropStream(body: unknown, reason?: unknown): void {
  if (isWebStream(body)) body.cancel(reason).catch(ignore);
  else if (hasMethods(body, "destroy")) (body as { destroy(): void }).destroy();
}

/** Bun lets a stream yield strings, and Node an iterable. */
export function bytesOf(chunk: Uint8Array | string): Uint8Array {
  return typeof chunk === "string" ? new TextEncoder().encode(chunk) : chunk;
}

/** All the chunks; or, past `maxBytes`, `undefined`, and the reader is cancelled. */
export async function readAll(
  reader: ChunkReader,
  maxBytes: number,
): Promise<Uint8Array[] | undefined> {
  const chunks = [];
  let size = 0;
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    const chunk = bytesOf(next.value);
    size += chunk.byteLength;
    if (size > maxBytes) return void reader.cancel();
    chunks.push(chunk);
  }
  return chunks;
}

/** What gives a stream that stands in for `body` a BYOB reader, if `body` has one. */
export function kindOf(body: unknown): object {
  try {
    (body as ReadableStream).getReader({ mode: "byob" }).releaseLock();
    return { type: "bytes" };
  } catch {
    return {};
  }
}

/** Ends a stream of either kind. A BYOB read that is pending needs an answer of its own. */
export function close(stream: ReadableStreamDefaultController): void {
  stream.close();
  (stream as Partial<ReadableByteStreamController>).byobRequest?.respond(0);
}

/** A web stream that reads only when it is read. `source` may give it a `type` and a `start`. */
export function streamOf(reader: ChunkReader, source?: object): ReadableStream<Uint8Array> {
  return new ReadableStream({
    ...source,
    async pull(stream) {
      const next = await reader.read();
      if (next.done) close(stream);
      else stream.enqueue(bytesOf(next.value));
    },
    cancel: (reason) => reader.cancel(reason),
  }, { highWaterMark: 0 });
}
