import type { Policy } from "../internal/types.ts";

/** Options for {@linkcode createFetch}. */
export interface CreateFetchOptions {
  /**
   * What each request runs under, or a function that picks it from a bodiless copy of the request.
   * By default: two retries with jittered waits, and 30 s for each attempt.
   */
  readonly policy?: Policy<Response> | ((request: Request) => Policy<Response>) | undefined;
  /** What sends each attempt. By default, the global `fetch` as it is when `createFetch` is called. */
  readonly fetch?:
    | ((input: string | Request, init: RequestInit) => Promise<Response>)
    | undefined;
  /** Headers for the requests that don't set them. */
  readonly headers?: RequestInit["headers"] | undefined;
  /** The `User-Agent` of the requests that don't set one. By default, the runtime's. */
  readonly userAgent?: string | undefined;
  /**
   * The methods that may be repeated without an `Idempotency-Key` header. It replaces the default:
   * GET, HEAD, OPTIONS, PUT and DELETE.
   */
  readonly retryMethods?: readonly string[] | undefined;
  /** The statuses that are retried. It replaces the default: 408, 429, 500, 502, 503 and 504. */
  readonly retryStatuses?: readonly number[] | undefined;
  /** The largest body that is sent again, in bytes; a larger one is sent once. Default 8 MiB. */
  readonly maxReplayBytes?: number | undefined;
}

/** What `fetch` takes as its second argument, and a little more. */
export interface FetchInit extends Omit<RequestInit, "body"> {
  /** A body, or a function that makes a fresh one for each attempt. */
  body?: RequestInit["body"] | (() => RequestInit["body"] | PromiseLike<RequestInit["body"]>);
  /** How long each attempt may wait for the response's headers, in ms; 0 is no limit. */
  timeout?: number | undefined;
  /** Replaces the policy's number of retries. */
  maxRetries?: number | undefined;
}

/** The runtime's own `fetch`, with whatever options it adds, that also takes a {@linkcode FetchInit}. */
export type Fetch =
  & ((
    input: string | URL | Request,
    init?: FetchInit & Omit<NonNullable<Parameters<typeof fetch>[1]>, keyof FetchInit>,
  ) => Promise<Response>)
  & typeof fetch;
