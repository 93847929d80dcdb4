import type { Defaults } from "./_arguments.ts";
import { Quotas } from "../quota/_origins.ts";
import type { CreateFetchOptions } from "../options.ts";

const RETRY_METHODS = ["GET", "HEAD", "OPTIONS", "QUERY", "PUT", "DELETE"];
const MIB = 1024 * 1024;

/** What all the requests of one `createFetch` share. */
export interface Client extends Pick<CreateFetchOptions, "balancer" | "classify" | "prepare"> {
  readonly fetch: NonNullable<CreateFetchOptions["fetch"]>;
  readonly isGlobalFetch: boolean;
  readonly defaults: Defaults;
  readonly retryMethods: ReadonlySet<string>;
  /** Absent if the user gave none: the usual rule looks at headers too. */
  readonly retryStatuses: ReadonlySet<number> | undefined;
  readonly retryUnprocessed: boolean;
  readonly propagate: NonNullable<CreateFetchOptions["propagate"]>;
  readonly throwLastError: boolean;
  readonly maxReplayBytes: number;
  readonly maxResponseBytes: number;
  /** Absent unless it follows rate limits. */
  readonly quotas: Quotas | undefined;
}

export function makeClient(options: CreateFetchOptions): Client {
  // Taken now, so that the result may itself become the global `fetch`.
  const { fetch = globalThis.fetch, retryMethods = RETRY_METHODS } = options;
  const headers = new Headers(options.headers);
  if (options.userAgent !== undefined) headers.set("user-agent", options.userAgent);
  return {
    fetch,
    isGlobalFetch: fetch === globalThis.fetch,
    defaults: { headers, until: options.until ?? "headers", idleTimeout: options.idleTimeout ?? 0 },
    retryMethods: new Set(retryMethods.map((method) => method.toUpperCase())),
    retryStatuses: options.retryStatuses && new Set(options.retryStatuses),
    retryUnprocessed: options.retryUnprocessed ?? false,
    throwLastError: options.throwLastError ?? false,
    maxReplayBytes: options.maxReplayBytes ?? 8 * MIB,
    maxResponseBytes: options.maxResponseBytes ?? 64 * MIB,
    propagate: options.propagate ?? false,
    balancer: options.balancer,
    classify: options.classify,
    prepare: options.prepare,
    quotas: options.followRateLimit ? new Quotas() : undefined,
  };
}
