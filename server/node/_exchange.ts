// A request on node:http, where the handler's progress shows only in what it does to the response.

import { ignore } from "../../internal/callback.ts";
import { read } from "../../internal/errors/classes.ts";
import { type AbortSource, AbortToken } from "../../internal/abort.ts";
import { clientLeft, type Exchange } from "../guard/_request_task.ts";
import type { NodeRequest, NodeResponse, NodeSocket } from "../types.ts";

/** The pipelined requests of a connection. Their responses hear nothing of its end. */
const pipelined = new WeakMap<NodeSocket, Set<() => void>>();

function pipelinedOn(socket: NodeSocket): Set<() => void> {
  let listeners = pipelined.get(socket);
  if (listeners === undefined) {
    pipelined.set(socket, listeners = new Set());
    socket.once("close", () => listeners!.forEach((listener) => listener()));
  }
  return listeners;
}

export function reportFailure(error: unknown): void {
  console.error("Sentinel: a request failed", error);
}

/** The code with which a client resets a stream of HTTP/2. */
const CANCEL = 8;

function isClosedByClient({ readableEnded, errored }: NodeSocket, response: NodeResponse): boolean {
  return readableEnded || read(read(response, "stream"), "rstCode") === CANCEL ||
    /^(ECONN|EPIPE|ETIMEDOUT|EHOST|HPE_)/.test(String(read(errored, "code")));
}

export class NodeExchange implements Exchange {
  readonly request: NodeRequest;
  readonly client = new AbortToken();
  readonly #response: NodeResponse;
  readonly #socket: NodeSocket;
  readonly #handler: () => unknown;
  #siblings: Set<() => void> | undefined = undefined;
  #settle: { resolve(status: number): void; reject(error: unknown): void } | undefined = undefined;
  #isOver = false;

  constructor(request: NodeRequest, response: NodeResponse, handler: () => unknown) {
    this.request = request;
    this.#response = response;
    this.#socket = request.socket;
    this.#handler = handler;
    if (this.#socket.destroyed || response.writableEnded) {
      this.#end();
      return;
    }
    response.once("finish", this.#end);
    response.once("close", this.#end);
    if (response.socket === null) this.#siblings = pipelinedOn(this.#socket).add(this.#end);
  }

  get hasCalledHandler(): boolean {
    return this.#settle !== undefined;
  }

  serve(source: AbortSource | undefined, onHeaders: (status: number) => void): Promise<number> {
    const response = this.#response;
    if (response.headersSent) onHeaders(response.statusCode);
    else afterHeaders(response, onHeaders);
    return new Promise((resolve, reject) => {
      this.#settle = { resolve, reject };
      const handling = new Promise((follow) => follow(this.#handler()));
      // A plugin that routes WebSockets answers on the socket, and the response never hears of it.
      if (read(this.request, "upgrade") === true) {
        handling.then(() => this.#upgraded(onHeaders), ignore);
      }
      handling.catch((error) => {
        // Nobody else is left to hear of it.
        if (response.writableEnded && !source?.aborted) reportFailure(error);
        else reject(error);
      });
    });
  }

  #upgraded(onHeaders: (status: number) => void): void {
    if (this.#isOver || this.#response.headersSent) return;
    this.#isOver = true;
    this.#siblings?.delete(this.#end);
    onHeaders(101);
    this.#settle!.resolve(101);
  }

  readonly #end = (): void => {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#siblings?.delete(this.#end);
    const { writableEnded, statusCode, errored, headersSent } = this.#response;
    if (this.#settle !== undefined) {
      // Bun destroys a pipelined response with an error when its client leaves.
      if (errored && (headersSent || this.#siblings === undefined)) {
        return this.#settle.reject(errored);
      }
      if (writableEnded) return this.#settle.resolve(statusCode);
      // So Express ends a response whose handler threw after the headers.
      if (headersSent && !isClosedByClient(this.#socket, this.#response)) {
        return this.#settle.reject(
          this.#socket.errored ?? new Error("The response was broken off"),
        );
      }
    }
    this.client.abort(clientLeft());
    this.#settle?.reject(this.client.reason);
  };

  /** Whether nothing more can be sent. */
  get isOver(): boolean {
    return this.#isOver || this.#response.writableEnded;
  }
}

/** There is no event for it, but every way of sending the headers goes through `writeHead`. */
function afterHeaders(response: NodeResponse, callback: (status: number) => void): void {
  const { writeHead } = response;
  response.writeHead = function (this: NodeResponse, ...args) {
    const result = writeHead.apply(this, args);
    callback(response.statusCode);
    return result;
  };
}

const WRITERS = ["setHeader", "setHeaders", "appendHeader", "removeHeader", "writeHead", "end"];

/** A handler that goes on after it was answered for would throw at its next write, and may end the process. */
export function dropLateWrites(response: NodeResponse): void {
  const drop = (result: unknown) => (...args: unknown[]) => {
    const callback = args.at(-1);
    if (typeof callback === "function") queueMicrotask(callback as () => void);
    return result;
  };
  for (const name of WRITERS) Reflect.set(response, name, drop(response));
  Object.assign(response, { write: drop(true), flushHeaders: ignore });
}
