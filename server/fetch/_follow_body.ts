// Following a Response's body to its end, without changing how one that is in memory is sent.

import { ignore } from "../../internal/callback.ts";
import { onWorkerd } from "../../internal/platform/runtime.ts";
import { type AbortSource, relay } from "../../internal/abort.ts";

type Chunk = ReadableStreamReadResult<Uint8Array>;

/** A body in memory is read within this many microtasks on every runtime. */
const PATIENCE = 16;

/**
 * Bun sends a string's type, a file's length and its ranges only from the Response that was made
 * with them, and how it prints that is the only sign that the body is no stream.
 */
function isBunBlob(response: Response): boolean {
  const { Bun } = globalThis as { Bun?: { inspect(value: unknown): string } };
  return Bun !== undefined && /^ {2}(Blob|FileRef|S3Ref) \(/m.test(Bun.inspect(response));
}

/**
 * `fetch` decodes a body and leaves its encoding and length in the headers. A server mends that only
 * for the Response itself. workerd's copy takes the Response as its options, and needs no such care.
 */
function isDecoded(response: Response): boolean {
  return !onWorkerd && Boolean(response.url) && response.headers.has("content-encoding");
}

/** Whether the server is to have this very Response, since there is no stream to follow. */
export function isComplete(response: Response): boolean {
  // A body that is in use can't be sent, which is for the server to say.
  return isBunBlob(response) || isDecoded(response) || !response.body || response.body.locked ||
    response.bodyUsed;
}

/** Frees what is behind a response that nobody will read. */
export function discard(response: Response, reason: unknown): void {
  response.body?.cancel(reason).catch(ignore);
}

/** Who follows a body. */
export interface Follower {
  ended(): void;
  broke(error: unknown): void;
  /** The server has stopped reading it. */
  left(reason: unknown): void;
}

/**
 * A copy of the response that tells `follower` how its body ends, and breaks off when `source`
 * aborts. A body that is all there is given as bytes, so that it keeps its Content-Length.
 */
export async function followBody(
  response: Response,
  source: AbortSource | undefined,
  follower: Follower,
): Promise<Response> {
  const { status, statusText, headers } = response;
  // workerd has options of its own, such as `encodeBody`, which pass only with the Response itself.
  const init = "webSocket" in response ? response : { status, statusText, headers };
  const reader = response.body!.getReader();
  const ahead = [reader.read()];
  const first = await ifReady(ahead[0]);
  if (first?.value instanceof Uint8Array) ahead.push(reader.read());
  if (first?.done || (ahead.length > 1 && (await ifReady(ahead[1]))?.done)) {
    follower.ended();
    return new Response((first!.value ?? new Uint8Array()) as BodyInit, init);
  }
  return new Response(relayed(reader, ahead, source, follower), init);
}

async function ifReady(read: Promise<Chunk>): Promise<Chunk | undefined> {
  let chunk: Chunk | undefined;
  read.then((result) => chunk = result, ignore);
  for (let i = 0; i < PATIENCE && chunk === undefined; i++) await undefined;
  return chunk;
}

function relayed(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  ahead: Promise<Chunk>[],
  source: AbortSource | undefined,
  follower: Follower,
): ReadableStream<Uint8Array> {
  let isOpen = true;
  const stop = (reason: unknown) => {
    isOpen = false;
    reader.cancel(reason).catch(ignore);
  };
  return new ReadableStream({
    start(controller) {
      relay(source, {
        abort(reason) {
          if (!isOpen) return;
          stop(reason);
          controller.error(reason);
          follower.broke(reason);
        },
      });
    },
    async pull(controller) {
      try {
        const { done, value } = await (ahead.shift() ?? reader.read());
        if (!isOpen) return;
        if (!done) return controller.enqueue(value);
        isOpen = false;
        controller.close();
        follower.ended();
      } catch (error) {
        isOpen = false;
        controller.error(error);
        follower.broke(error);
      }
    },
    cancel(reason) {
      stop(reason);
      follower.left(reason);
    },
  }, { highWaterMark: 0 });
}
