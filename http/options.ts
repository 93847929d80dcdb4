import type { Context, Policy } from "../internal/types.ts";

/** What `classify` makes of a response. What it leaves out is judged as usual. */
export interface Classification {
  /** Whether to try again. A request that isn't safe to repeat is still sent once. */
  readonly retry?: boolean | undefined;
  /** Whether it counts against the service. With `retry: true` it does, unless this says no. */
  readonly failure?: boolean | undefined;
  /** The wait before the next attempt, in ms, in place of the response's Retry-After. */
  readonly retryAfterMs?: number | undefined;
}

/** Options for {@linkcode createFetch}. */
export interface CreateFetchOptions {
  /**
   * What each request runs under, or a function that picks it from a bodiless copy of the request.
   * @default {two retries with jittered waits, and 30 s for each attempt}
   */
  readonly policy?: Policy<Response> | ((request: Request) => Policy<Response>) | undefined;
  /**
   * What sends each attempt.
   * @default {the global `fetch`, as it is when `createFetch` is called}
   */
  readonly fetch?:
    | ((input: string | Request, init: RequestInit) => Promise<Response>)
    | undefined;
  /** Headers for the requests that don't set them. */
  readonly headers?: RequestInit["headers"] | undefined;
  /**
   * The `User-Agent` of the requests that don't set one.
   * @default {the runtime's}
   */
  readonly userAgent?: string | undefined;
  /**
   * The methods that may be repeated without an `Idempotency-Key` header.
   * @default {["GET", "HEAD", "OPTIONS", "QUERY", "PUT", "DELETE"]}
   */
  readonly retryMethods?: readonly string[] | undefined;
  /**
   * The statuses that are retried.
   * @default {408, 429, 500, 502, 503, 504, 529; a 403 or 413 that names a wait; a 403 with no quota left}
   */
  readonly retryStatuses?: readonly number[] | undefined;
  /**
   * The largest body that is sent again, in bytes; a larger one is sent once.
   * @default {8 MiB}
   */
  readonly maxReplayBytes?: number | undefined;
  /**
   * How long a request's run lasts. `"headers"`: until they arrive. `"streamed"`: until the body is
   * read or cancelled, so it keeps its permits and a cut body is a failure. `"buffered"`: the body is
   * read within the attempt, so a broken or stalled one is retried.
   * @default {"headers"}
   */
  readonly until?: "headers" | "streamed" | "buffered" | undefined;
  /**
   * How long the server may take over each chunk of a body, in ms. 0 is no limit.
   * @default {0}
   */
  readonly idleTimeout?: number | undefined;
  /**
   * The largest body that `until: "buffered"` takes, in bytes.
   * @default {64 MiB}
   */
  readonly maxResponseBytes?: number | undefined;
  /** Corrects the usual judgement of a response. It may read the body; the caller still gets all of it. */
  readonly classify?:
    | ((
      response: Response,
    ) => Classification | undefined | void | PromiseLike<Classification | undefined | void>)
    | undefined;
  /** Called before each attempt. It may change the request's headers, or return another Request. */
  readonly prepare?:
    | ((
      request: Request,
      context: Context,
    ) => Request | undefined | void | PromiseLike<Request | undefined | void>)
    | undefined;
  /**
   * Also retries a request that isn't safe to repeat when it surely wasn't applied: after a 429, a
   * 529, `x-should-retry: true`, a failure to connect, or a stream that HTTP/2 refused.
   * @default {false}
   */
  readonly retryUnprocessed?: boolean | undefined;
  /**
   * Sends no more calls than responses say there is quota for. The others wait, or are refused if
   * that would pass the policy's `maxRetryAfter`.
   * @default {false}
   */
  readonly followRateLimit?: boolean | undefined;
  /**
   * Sends the time left, the priority and the rank with each attempt, and obeys
   * `x-should-retry: false`. A function says for which URLs: those of your own services.
   * @default {false}
   */
  readonly propagate?: boolean | ((url: URL) => boolean) | undefined;
  /**
   * A `Balancer` of origins. Each attempt goes to the one that it picks, with the request's own path
   * and query, so the input may be just a path.
   */
  readonly balancer?: (Policy & { endpointOf(context: Context): string | URL }) | undefined;
  /**
   * Rejects with the last attempt's own error in place of a `RetryError`.
   * @default {false}
   */
  readonly throwLastError?: boolean | undefined;
}

/** What `fetch` takes as its second argument, and a little more. A run's context fits it. */
export interface FetchInit extends Omit<RequestInit, "body"> {
  /** A body, or a function that makes a fresh one for each attempt. */
  body?: RequestInit["body"] | (() => RequestInit["body"] | PromiseLike<RequestInit["body"]>);
  /** How long each attempt may wait for the response's headers, in ms; 0 is no limit. */
  timeout?: number | undefined;
  /** Replaces the policy's number of retries. */
  maxRetries?: number | undefined;
  /** Replaces the `until` of `createFetch`. */
  until?: "headers" | "streamed" | "buffered" | undefined;
  /** Replaces the `idleTimeout` of `createFetch`. */
  idleTimeout?: number | undefined;
  /**
   * What each attempt spends of the policy's rate limit.
   * @default {1}
   */
  cost?: number | undefined;
  /**
   * The standard hint, which is also the run's priority. `"auto"` leaves that of a context.
   * @default {"auto"}
   */
  priority?: "high" | "low" | "auto";
}

/** The runtime's own `fetch`, with whatever options it adds, that also takes a {@linkcode FetchInit}. */
export type Fetch =
  & ((
    input: string | URL | Request,
    init?: FetchInit & Omit<NonNullable<Parameters<typeof fetch>[1]>, keyof FetchInit>,
  ) => Promise<Response>)
  & typeof fetch;
