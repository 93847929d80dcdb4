// How a response of node:http or node:http2 ends, when it doesn't end well.

import { read } from "../../internal/errors/classes.ts";
import type { NodeRequest, NodeResponse, NodeSocket } from "../types.ts";

interface Http2Stream extends NodeSocket {
  readonly rstCode?: number;
  readonly session?: { close(): void };
}

/** The stream under a response of HTTP/2. */
export function streamOf(response: NodeResponse): Http2Stream | undefined {
  return (response as { stream?: Http2Stream }).stream;
}

/** Sets the guard's headers. HTTP/2 has no `Connection: close`, and says that with a GOAWAY. */
export function setHeaders(response: NodeResponse, headers: Record<string, string>): void {
  const stream = streamOf(response);
  for (const name in headers) {
    if (name === "connection" && stream) stream.session?.close();
    else response.setHeader(name, headers[name]);
  }
}

/** The pipelined requests of a connection. Their responses hear nothing of its end. */
const pipelined = new WeakMap<NodeSocket, Set<() => void>>();

/** Calls back, perhaps more than once, when nothing more can be sent. May return a way to stop. */
export function onClose(
  { socket, method }: NodeRequest,
  response: NodeResponse,
  callback: () => void,
): (() => void) | undefined {
  response.once("finish", callback);
  response.once("close", callback);
  // On HTTP/2, the answer to HEAD has neither event until its handler ends it.
  if (method === "HEAD") streamOf(response)?.once("close", callback);
  if (response.socket !== null) return undefined;
  if (!pipelined.has(socket)) {
    pipelined.set(socket, new Set());
    socket.once("close", () => pipelined.get(socket)!.forEach((each) => each()));
  }
  const callbacks = pipelined.get(socket)!.add(callback);
  return () => callbacks.delete(callback);
}

/** The code with which HTTP/2 resets a stream that is destroyed with an error, at either end. */
const INTERNAL_ERROR = 2;

/** The codes of errors that come from the other end, or from the network. */
const BY_PEER = /^(ECONN|EPIPE|ETIMEDOUT|EHOST|HPE_|ERR_HTTP2_(STREAM|SESSION)_ERROR)/;

export function isClosedByClient({ socket }: NodeRequest, response: NodeResponse): boolean {
  const stream = streamOf(response);
  return (stream ? stream.rstCode !== INTERNAL_ERROR : socket.readableEnded) ||
    BY_PEER.test(String(read((stream ?? socket).errored, "code")));
}

/** Ends a response that has begun, so that its client can't take it for whole. */
export function breakOff(request: NodeRequest, response: NodeResponse): void {
  // With no error, HTTP/2 says NO_ERROR. HTTP/1 would tell the server's "clientError" listeners of one.
  if (streamOf(response)) {
    return void Reflect.apply(response.destroy, response, [new Error("Broken off")]);
  }
  // HTTP/1.0 has no chunks, and a body ends with the connection. Only plain TCP can be reset.
  if (read(request, "httpVersion") === "1.0") {
    try {
      Reflect.get(request.socket, "resetAndDestroy").call(request.socket);
    } catch { /* It is closed below. */ }
  }
  response.destroy();
}
