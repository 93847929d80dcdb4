// Reading a response's body within limits of time and size.

import { TimeoutError } from "../../internal/errors/classes.ts";
import { isNetworkError } from "../../internal/errors/network.ts";
import { IdleTimer } from "../../internal/time/idle_timer.ts";
import { type ChunkReader, readAll, readerOf } from "../../internal/streams.ts";

export function stalled(timeout: number): TimeoutError {
  return new TimeoutError(`Timed out: the body sent nothing for ${timeout} ms`, { timeout });
}

/**
 * What a run fails with when a body can't be read. For one that doesn't decompress Deno has a
 * TypeError of its own, which would pass for a bug of the task's.
 */
export function brokenBody(error: unknown): unknown {
  if (!(error instanceof TypeError) || isNetworkError(error)) return error;
  return new TypeError(`error reading a body from connection: ${error.message}`, { cause: error });
}

/** Reads a body, and fails with a `TimeoutError` when a chunk takes longer than `idleTimeout`. */
export function withIdleTimeout(body: unknown, idleTimeout: number): ChunkReader {
  const reader = readerOf(body);
  if (idleTimeout === 0) return reader;
  let fail: (error: unknown) => void;
  const timer = new IdleTimer(() => {
    const error = stalled(idleTimeout);
    fail(error);
    reader.cancel(error);
  });
  return {
    read: () =>
      new Promise((resolve, reject) => {
        fail = reject;
        timer.start(idleTimeout);
        reader.read().then(
          (next) => (next.done ? timer.stop() : timer.pause(), resolve(next)),
          (error) => (timer.stop(), reject(error)),
        );
      }),
    cancel: (reason) => (timer.stop(), reader.cancel(reason)),
  };
}

/** A RangeError of its own class, which an Observer doesn't take for a bug. */
class ResponseTooLargeError extends RangeError {}

/** An encoding may make a short body longer, by fewer bytes than these. */
const ENCODING_OVERHEAD = 65_536;

/** The fewest bytes that a body has, by its headers. */
export function announcedSize(headers: Headers): number {
  const length = Number(headers.get("content-length")) || 0;
  return headers.has("content-encoding") ? length - ENCODING_OVERHEAD : length;
}

/** The whole of a body, which has at least `announced` bytes. */
export async function readBody(
  reader: ChunkReader,
  announced: number,
  maxBytes: number,
): Promise<Uint8Array<ArrayBuffer>> {
  const chunks = announced > maxBytes ? void reader.cancel() : await readAll(reader, maxBytes);
  if (chunks === undefined) {
    throw new ResponseTooLargeError(
      `Cannot buffer the response: its body is larger than "maxResponseBytes" (${maxBytes})`,
    );
  }
  const bytes = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.byteLength, 0));
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.byteLength;
  }
  return bytes;
}
