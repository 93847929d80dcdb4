import { type ChunkReader, isWebStream, readerOf, streamOf } from "../../internal/streams.ts";
import { safeClone } from "../_keep_alive.ts";
import { withIdleTimeout } from "./_buffered_body.ts";
import { hasBody, withBody } from "./_response.ts";

const BODY_MEMBERS = new Set<unknown>(
  ["body", "arrayBuffer", "blob", "bytes", "clone", "formData", "json", "text"],
);

/** Lets `classify` read a response whose body the caller must still get whole. */
export class LazyClone {
  /** The response to go on with. It replaces the original if that couldn't be copied. */
  response: Response;
  /** Its body is a copy, made only if it is asked for. */
  readonly view: Response;
  #reader: ChunkReader | undefined;

  constructor(response: Response, idleTimeout: number) {
    let copy: Response | undefined;
    this.response = response;
    this.view = new Proxy(response, {
      get: (_, name) => {
        if (BODY_MEMBERS.has(name)) copy ??= this.#copy(idleTimeout);
        const owner = copy ?? response;
        const value: unknown = Reflect.get(owner, name);
        return typeof value === "function" && name !== "constructor" ? value.bind(owner) : value;
      },
    });
  }

  /** A copy that is left half read would keep all of the body that the caller reads. */
  end(): void {
    this.#reader?.cancel();
  }

  #copy(idleTimeout: number): Response {
    // A clone of node-fetch's stalls as soon as the original, which nobody reads yet, is full.
    if (hasBody(this.response) && !isWebStream(this.response.body)) {
      this.response = withBody(this.response, streamOf(readerOf(this.response.body)));
    }
    const clone = safeClone(this.response);
    if (!hasBody(clone)) return clone;
    this.#reader = withIdleTimeout(clone.body, idleTimeout);
    return withBody(this.response, streamOf(this.#reader));
  }
}
