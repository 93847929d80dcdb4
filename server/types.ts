import type { RejectedError } from "../internal/errors/classes.ts";
import type { Policy, Priority } from "../internal/types.ts";

/**
 * Options for {@linkcode protect}, {@linkcode middleware} and {@linkcode fastifyHook}.
 *
 * @typeParam Args What the server gives a handler: the request first.
 */
export interface ServerOptions<Args extends unknown[] = [request: Request]> {
  /** What each request runs under. By default, an `AdaptiveLimiter` of its own. */
  readonly policy?: Policy<unknown> | undefined;
  /** The run's `key`, which picks the client's allowance in a `perKey` rate limiter. */
  readonly key?: ((...args: Args) => string | null | undefined) | undefined;
  /** Who is served first and shed last. Default `"normal"`. */
  readonly priority?: ((...args: Args) => Priority | null | undefined) | undefined;
  /** Picks the requests that go straight to the handler, such as health checks. */
  readonly skip?: ((...args: Args) => boolean | null | undefined) | undefined;
  /** How much work the event loop may be behind before requests are shed, in ms. Default 100; 0 is off. */
  readonly maxLag?: number | undefined;
  /** Told of each refused request. A `Response` that it returns is sent in place of the usual one. */
  readonly onRefusal?: ((error: RejectedError, ...args: Args) => unknown) | undefined;
}

/** What {@linkcode middleware} knows of a request: node:http's, or a framework's that extends it. */
export interface NodeRequest {
  /** The method. */
  readonly method?: string | undefined;
  /** The path and query. */
  readonly url?: string | undefined;
  /** The headers, by their names in lower case. */
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  /** The connection. */
  readonly socket: NodeSocket;
}

/** What is used of a request's connection. */
export interface NodeSocket {
  /** The client's address. */
  readonly remoteAddress?: string | undefined;
  /** Whether it is closed. */
  readonly destroyed?: boolean;
  /** Whether the client has closed its side. */
  readonly readableEnded?: boolean;
  /** What broke it. */
  readonly errored?: unknown;
  /** Listens for its end. */
  once(event: "close", listener: () => void): unknown;
}

/** What is used of node:http's response. */
export interface NodeResponse {
  /** The status. */
  statusCode: number;
  /** Whether it is too late to change the status. */
  readonly headersSent: boolean;
  /** Whether `end` was called. */
  readonly writableEnded: boolean;
  /** What it was destroyed with. */
  readonly errored?: unknown;
  /** The connection, once the responses before it have been sent. */
  readonly socket?: unknown;
  /** The names of the headers that are set. */
  getHeaderNames(): string[];
  /** Sets a header. */
  setHeader(name: string, value: string | string[]): unknown;
  /** Removes a header. */
  removeHeader(name: string): unknown;
  /** Sends the status and headers. */
  writeHead(statusCode: number): unknown;
  /** Sends the last of the body. */
  end(body: Uint8Array | string): unknown;
  /** Breaks it off. */
  destroy(): unknown;
  /** Listens for its end. */
  once(event: "finish" | "close", listener: () => void): unknown;
}

/** What {@linkcode fastifyHook} knows of Fastify's request. */
export interface FastifyRequestLike extends Omit<NodeRequest, "socket"> {
  /** The path and query. */
  readonly url: string;
  /** The client's address, by Fastify's `trustProxy`. */
  readonly ip: string;
  /** node:http's request. */
  readonly raw: NodeRequest;
}

/** What is used of Fastify's reply. */
export interface FastifyReplyLike {
  /** node:http's response. */
  readonly raw: NodeResponse;
  /** Sets the status. */
  code(statusCode: number): unknown;
  /** Sets a header. */
  header(name: string, value: string | string[]): unknown;
  /** The headers that are set. */
  getHeaders(): object;
  /** Removes a header. */
  removeHeader(name: string): unknown;
  /** Sends the reply. */
  send(payload?: unknown): unknown;
}
