// Following a Response's body to its end, without changing how one that is in memory is sent.

import { type AbortSource, relay } from "../../internal/abort.ts";
import { ignore } from "../../internal/callback.ts";
import { readerOf, type SourceReader } from "../../internal/streams.ts";
import { Timer } from "../../internal/time/timer.ts";
import { copyOf } from "./_response.ts";

type Chunk = IteratorResult<unknown, unknown>;

/** A body in memory is read within this many microtasks on every runtime. */
const PATIENCE = 16;

/**
 * A server would log an error of the stream as the handler's, so it has this long to cancel that of a
 * client who has left. Any other reader then hears of the abort.
 */
const CANCEL_GRACE_MS = 100;

/** Who follows a body. */
export interface Follower {
  /** Whether the client is gone, so that nobody reads on. */
  readonly hasClientLeft: boolean;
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
  headers: Record<string, string> | undefined,
  source: AbortSource | undefined,
  follower: Follower,
): Promise<Response> {
  const reader = readerOf<unknown>(response.body);
  const ahead: Promise<Chunk>[] = [];
  const ready: Chunk[] = [];
  do {
    const read = readCopy(reader);
    read.then((chunk) => ready.push(chunk), ignore);
    ahead.push(read);
    for (let i = 0; i < PATIENCE && ready.length < ahead.length; i++) await undefined;
  } while (ahead.length < 2 && ready[0]?.value instanceof Uint8Array);
  if (!ready.at(-1)?.done) {
    return copyOf(response, relayed(reader, ahead, source, follower), headers);
  }
  const copy = copyOf(response, (ready[0].value ?? new Uint8Array()) as BodyInit, headers);
  follower.ended();
  return copy;
}

/** A source may fill its buffer again once a chunk is read, which is before the server has this one. */
function readCopy(reader: SourceReader<unknown>): Promise<Chunk> {
  return reader.read().then((chunk) =>
    chunk.value instanceof Uint8Array ? { value: new Uint8Array(chunk.value) } : chunk
  );
}

function relayed(
  reader: SourceReader<unknown>,
  ahead: Promise<Chunk>[],
  source: AbortSource | undefined,
  follower: Follower,
): ReadableStream<Uint8Array> {
  let isOpen = true;
  let grace: Timer | undefined;
  const stop = (reason: unknown) => {
    isOpen = false;
    reader.cancel(reason);
  };
  return new ReadableStream({
    start(controller) {
      relay(source, {
        abort(reason) {
          if (!isOpen) return;
          stop(reason);
          if (!follower.hasClientLeft) controller.error(reason);
          else grace = new Timer(CANCEL_GRACE_MS, () => controller.error(reason));
          follower.broke(reason);
        },
      });
    },
    async pull(controller) {
      try {
        const { done, value } = await (ahead.shift() ?? readCopy(reader));
        if (!isOpen) return;
        if (!done) return controller.enqueue(value as Uint8Array);
        isOpen = false;
        controller.close();
        follower.ended();
      } catch (error) {
        if (!isOpen) return;
        isOpen = false;
        controller.error(error);
        follower.broke(error);
      }
    },
    cancel(reason) {
      grace?.cancel();
      stop(reason);
      follower.left(reason);
    },
  }, { highWaterMark: 0 });
}
