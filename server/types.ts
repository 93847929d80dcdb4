import type { RejectedError } from "../internal/errors/classes.ts";
import type { Policy, Priority } from "../internal/types.ts";

/**
 * Options for {@linkcode protect}, {@linkcode honoMiddleware}, {@linkcode middleware} and
 * {@linkcode fastifyHook}. The functions are synchronous, but for `onRefusal`.
 *
 * @typeParam Args What the server gives a handler: the request first.
 */
export interface ServerOptions<Args extends unknown[] = [request: Request]> {
  /**
   * What each request runs under. The default is fair if `key` is given.
   * @default {new AdaptiveLimiter({ minLimit: 10 })}
   */
  readonly policy?: Policy<unknown> | undefined;
  /**
   * Who is calling: the run's `key`, for a `perKey` rate limit, a `fair` queue or a `PerKey`.
   * @default {undefined}
   */
  readonly key?: ((...args: Args) => string | null | undefined) | undefined;
  /**
   * Who is served first and shed last. Where it gives none, a trusted caller's holds.
   * @default {"normal"}
   */
  readonly priority?: ((...args: Args) => Priority | null | undefined) | undefined;
  /**
   * What the request spends of a rate limit.
   * @default {1}
   */
  readonly cost?: ((...args: Args) => number | null | undefined) | undefined;
  /**
   * The time from a request's arrival to its response's headers, in ms; 0 is no limit. Past it the
   * client gets a 504, and the run is a cancellation.
   * @default {0}
   */
  readonly deadline?: number | ((...args: Args) => number | null | undefined) | undefined;
  /**
   * Whether to take the caller's deadline, priority and rank from its headers, and to tell it which
   * failures were retried already. For your own services only.
   * @default {false}
   */
  readonly trust?: boolean | ((...args: Args) => boolean | null | undefined) | undefined;
  /**
   * Whether responses tell of the policy's rate limit, in `RateLimit` and `RateLimit-Policy`.
   * @default {false}
   */
  readonly rateLimitHeaders?: boolean | undefined;
  /**
   * Picks the requests that go straight to the handler, such as health checks.
   * @default {undefined}
   */
  readonly skip?: ((...args: Args) => boolean | null | undefined) | undefined;
  /**
   * How much work the event loop may be behind before requests are shed, in ms; 0 is off.
   * @default {100}
   */
  readonly maxLag?: number | undefined;
  /**
   * Told of each refused request. A `Response` that it returns is sent in place of the usual one.
   * @default {undefined}
   */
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

/**
 * What {@linkcode honoMiddleware} knows of Hono's `c`.
 * @internal
 */
export interface HonoContextLike {
  /** Hono's wrapper of the request. */
  readonly req: {
    readonly raw: Request;
    readonly method: string;
    readonly path: string;
    readonly url: string;
    header(name: string): string | undefined;
    query(name: string): string | undefined;
  };
  /** A variable that an earlier middleware has set. */
  get<Value>(name: string): Value;
  /** The response so far. */
  res: Response | undefined;
  /** Whether there is one. */
  finalized: boolean;
  /** What the server gave the app beside the request. */
  readonly env: unknown;
  /** Sets a header of the response, or removes it. */
  header(name: string, value: string | undefined): void;
  /** Makes a response that has the headers which were set. */
  newResponse(body: never, init: never): Response;
}
