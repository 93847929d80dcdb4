// The arguments of one call of `fetch`, read and checked before the run: a caller's bug is neither
// counted nor retried.

import * as is from "../internal/check.ts";
import { snapshot } from "./_body.ts";
import { redactError } from "./_redact.ts";
import { parseUrl } from "./_url.ts";
import type { FetchInit } from "./types.ts";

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
  /** The options that are only passed on. */
  readonly rest: RequestInit;
}

const RULES = { signal: is.signal, timeout: is.duration, maxRetries: is.limit(0) };

export function readCall(
  input: string | URL | Request,
  init: FetchInit | undefined,
  defaults: Headers,
): Call {
  const request = input instanceof Request ? input : undefined;
  const url = parseUrl("fetch", request?.url ?? String(input));
  const { body: given, headers: own, signal: theirs, timeout, maxRetries, ...rest } = copy(init);
  const signal = theirs === undefined ? request?.signal : theirs ?? undefined;
  is.checkGiven("fetch", { signal, timeout, maxRetries }, RULES);

  const method = String(rest.method ?? request?.method ?? "GET");
  const body = snapshot(given ?? undefined);
  checkBody(method.toUpperCase(), body, request);

  const headers = new Headers(own ?? request?.headers);
  const setsType = headers.has("content-type");
  defaults.forEach((value, name) => headers.has(name) || headers.set(name, value));

  // Any `init` resets a Request's referrer, and each attempt has one.
  if (request?.referrer !== undefined && request.referrer !== "about:client") {
    rest.referrer ??= request.referrer;
  }
  if (request?.referrerPolicy) rest.referrerPolicy ??= request.referrerPolicy;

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
