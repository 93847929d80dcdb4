// The arguments of one call of `fetch`, read and checked before the run: a caller's bug is neither
// counted nor retried.

import * as is from "../../internal/check.ts";
import type { Priority } from "../../internal/types.ts";
import { snapshot } from "./_replayable_body.ts";
import { redactError } from "../_redact.ts";
import { isRequest, optionsOf } from "./_init.ts";
import { parseUrl } from "../_url.ts";
import type { FetchInit } from "../options.ts";

export interface Call {
  readonly url: URL;
  /** In upper case. */
  readonly method: string;
  /** The caller's Request, if it gave one. */
  readonly request: Request | undefined;
  /** A bodiless copy of the request, with the default headers. */
  readonly head: Request;
  /** The request's own headers over the defaults. */
  readonly headers: Headers;
  /** Whether the Content-Type in `headers` is the request's own. */
  readonly setsType: boolean;
  /** The body from `init`. Without one, the Request's own is sent. */
  readonly body: FetchInit["body"];
  readonly signal: AbortSignal | undefined;
  readonly timeout: number | undefined;
  readonly maxRetries: number | undefined;
  readonly cost: number | undefined;
  readonly priority: Priority;
  readonly until: NonNullable<FetchInit["until"]>;
  /** 0 is no limit. */
  readonly idleTimeout: number;
  /** The options that are only passed on. */
  readonly rest: RequestInit;
}

/** What a call takes from its client unless it has its own. */
export type Defaults = Pick<Call, "headers" | "until" | "idleTimeout">;

export const HEADERS_RULE: is.Rule = {
  must: "a Headers, an object or a list of pairs",
  isKind: is.isObject,
};

export const BODY_RULES = {
  until: is.oneOf("headers", "streamed", "buffered"),
  idleTimeout: is.duration,
};

const RULES = {
  ...BODY_RULES,
  signal: is.signal,
  timeout: is.duration,
  maxRetries: is.limit(0),
  cost: is.amount,
};

export function readCall(
  input: string | URL | Request,
  init: FetchInit | undefined,
  defaults: Defaults,
): Call {
  const request = isRequest(input) ? input : undefined;
  const url = parseUrl("fetch", request?.url ?? String(input));
  const {
    body: given,
    headers: own,
    signal: theirs,
    timeout: limit,
    maxRetries,
    cost,
    until = defaults.until,
    idleTimeout = defaults.idleTimeout,
    ...rest
  } = copy(init);
  const signal = (theirs === undefined ? request?.signal : theirs) ?? undefined;
  // Bun has a `timeout` of its own, where `false` is no limit and `true` the usual one.
  const timeout = typeof limit !== "boolean" ? limit : limit ? undefined : 0;
  is.checkGiven("fetch", { signal, timeout, maxRetries, cost, until, idleTimeout }, RULES);
  // The `fetch` of another implementation can't be told from ours, so neither gets its Request.
  if (request !== undefined && !(request instanceof Request)) {
    for (const [name, value] of Object.entries(optionsOf(request))) {
      (rest as Record<string, unknown>)[name] ??= value;
    }
  }

  const method = String(rest.method ?? request?.method ?? "GET");
  const body = snapshot(given ?? undefined);
  checkBody(method.toUpperCase(), body, request);

  const headers = new Headers(own ?? request?.headers);
  const setsType = headers.has("content-type");
  defaults.headers.forEach((value, name) => headers.has(name) || headers.set(name, value));

  // Any `init` resets a Request's referrer, and each attempt has one.
  if (request?.referrer !== undefined && request.referrer !== "about:client") {
    rest.referrer ??= request.referrer;
  }
  if (request?.referrerPolicy) rest.referrerPolicy ??= request.referrerPolicy;

  const { priority } = rest as { priority?: unknown };

  let head: Request;
  try {
    head = new Request(url, { ...rest, method, headers });
  } catch (error) {
    throw redactError(error);
  }
  return {
    url,
    method: method.toUpperCase(),
    request,
    head,
    headers,
    setsType,
    body,
    signal,
    timeout,
    maxRetries,
    cost,
    priority: priority === "high" || priority === "low" ? priority : "normal",
    until,
    idleTimeout,
    rest,
  };
}

/** Takes inherited options too, since `init` may be a Request, whose options are getters. */
function copy(init: FetchInit | undefined): FetchInit {
  if (init === undefined || init === null) return {};
  is.check("fetch", "init", init, is.object);
  const options: Record<string, unknown> = { ...init };
  for (const name in init) {
    const value = init[name as keyof FetchInit];
    if (typeof value !== "function" && name !== "url") options[name] = value;
  }
  return options;
}

function checkBody(method: string, body: FetchInit["body"], request: Request | undefined): void {
  // Bun has sent a used body as an empty one. Deno drops the Content-Length of a Request whose
  // `body` was so much as looked at, so that is left alone where it may be sent.
  const isUsed = body === undefined
    ? request?.bodyUsed
    : body instanceof ReadableStream && body.locked;
  if (isUsed) throw new TypeError("Cannot fetch: the body was already read, or is being read");
  if ((method === "GET" || method === "HEAD") && (body !== undefined || request?.body)) {
    throw new TypeError(`Cannot fetch: a ${method} request can't have a body`);
  }
}
