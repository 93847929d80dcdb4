// Reading and dropping a body, which is a web stream or, from node-fetch, a Node stream.

import { ignore } from "../internal/callback.ts";
import { hasMethods } from "../internal/check.ts";

export interface ChunkReader {
  read(): Promise<IteratorResult<Uint8Array, unknown>>;
  /** Not awaited: on one branch of a tee, that would wait for the other. */
  cancel(reason?: unknown): void;
}

export function isWebStream(body: unknown): body is ReadableStream<Uint8Array> {
  return hasMethods(body, "getReader");
}

export function isStream(body: unknown): boolean {
  return isWebStream(body) || Symbol.asyncIterator in Object(body);
}

export function readerOf(body: unknown): ChunkReader {
  if (isWebStream(body)) {
    const reader = body.getReader();
    return {
      read: () => reader.read() as Promise<IteratorResult<Uint8Array, unknown>>,
      cancel: (reason) => void reader.cancel(reason).catch(ignore),
    };
  }
  const iterator = (body as AsyncIterable<Uint8Array>)[Symbol.asyncIterator]();
  return {
    read: () => iterator.next(),
    cancel() {
      // `return` waits for a read under way, and does nothing before the first.
      dropStream(body);
      Promise.resolve(iterator.return?.()).catch(ignore);
    },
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

/** A web stream that reads only when it is read. */
export function streamOf(reader: ChunkReader, kind?: object): ReadableStream<Uint8Array> {
  return new ReadableStream({
    ...kind,
    async pull(stream) {
      const next = await reader.read();
      if (next.done) close(stream);
      else stream.enqueue(bytesOf(next.value));
    },
    cancel: (reason) => reader.cancel(reason),
  }, { highWaterMark: 0 });
}
