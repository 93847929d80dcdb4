// The arguments of one call of `fetch`, read and checked before the run: a caller's bug is neither
// counted nor retried.

import * as is from "../../internal/check.ts";
import { ATTEMPT } from "../../internal/engine/attempt.ts";
import type { OptionsOrContext } from "../../internal/engine/open_run.ts";
import { type AbortSource, sourceOf } from "../../internal/abort.ts";
import { snapshot } from "./_replayable_body.ts";
import { redactError } from "../_redact.ts";
import { isRequest, optionsOf } from "./_init.ts";
import { parsePath, parseUrl } from "../_url.ts";
import type { FetchInit } from "../options.ts";

export interface FetchCall {
  readonly url: URL;
  /** In upper case. */
  readonly method: string;
  /** The caller's Request, if it gave one. */
  readonly request: Request | undefined;
  /** Whether that is sent itself. Another implementation's can't be, nor one for a balancer. */
  readonly sendsRequest: boolean;
  /** The request's own headers over the defaults. Calls share them, so an attempt takes a copy. */
  readonly headers: Headers;
  /** Whether the Content-Type in `headers` is the request's own. */
  readonly setsType: boolean;
  /** The body from `init`. Without one, the Request's own is sent. */
  readonly body: FetchInit["body"];
  /** Those of its run, with what a context has given. */
  readonly options: OptionsOrContext;
  /** The signal of a Request that came with a context, which cancels the call as well. */
  readonly otherSource: AbortSource | undefined;
  readonly until: NonNullable<FetchInit["until"]>;
  /** 0 is no limit. */
  readonly idleTimeout: number;
  /** The options that are only passed on. */
  readonly rest: RequestInit;
}

/** What a call takes from its client unless it has its own. */
export type Defaults = Pick<FetchCall, "headers" | "until" | "idleTimeout">;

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

const PLAIN_METHODS = new Set(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]);

export function readCall(
  input: string | URL | Request,
  init: FetchInit | undefined,
  defaults: Defaults,
  isBalanced: boolean,
): FetchCall {
  const request = isRequest(input) ? input : undefined;
  const sendsRequest = request instanceof Request && !isBalanced;
  const url = (isBalanced ? parsePath : parseUrl)("fetch", request?.url ?? String(input));
  const [context, own] = withoutContext(copy(init));
  const {
    body: given,
    headers: ownHeaders,
    signal: theirs,
    timeout: limit,
    maxRetries,
    cost,
    until = defaults.until,
    idleTimeout = defaults.idleTimeout,
    ...rest
  } = own;
  const inherited = theirs === undefined ? request?.signal : undefined;
  const signal = theirs ?? (context ? undefined : inherited) ?? undefined;
  // Bun has a `timeout` of its own, where `false` is no limit and `true` the usual one.
  const timeout = typeof limit !== "boolean" ? limit : limit ? undefined : 0;
  const checked = { signal, timeout, maxRetries, cost, until, idleTimeout };
  if (init) is.checkGiven("fetch", checked, RULES);
  if (request !== undefined && !sendsRequest) {
    for (const [name, value] of Object.entries(optionsOf(request))) {
      (rest as Record<string, unknown>)[name] ??= value;
    }
  }

  const method = String(rest.method ?? request?.method ?? "GET");
  const body = snapshot(given ?? undefined);
  checkBody(method.toUpperCase(), body, request);

  const { headers, setsType } = withDefaults(ownHeaders ?? request?.headers, defaults.headers);

  // Any `init` resets a Request's referrer, and each attempt has one.
  if (request?.referrer !== undefined && request.referrer !== "about:client") {
    rest.referrer ??= request.referrer;
  }
  if (request?.referrerPolicy) rest.referrerPolicy ??= request.referrerPolicy;

  // "normal" is Sentinel's word, from the context of a user's policy.
  if (context && rest.priority as string === "normal") delete rest.priority;
  const usual = context || (signal && ATTEMPT in signal) ? undefined : "normal";
  const priority = rest.priority === "high" || rest.priority === "low" ? rest.priority : usual;
  const run = {
    key: url.origin,
    signal,
    once: false,
    timeout,
    maxRetries,
    cost,
    priority,
  } as const;

  const call: FetchCall = {
    url,
    method: method.toUpperCase(),
    request,
    sendsRequest,
    headers,
    setsType,
    body,
    options: context ? { ...run, ...context } : run,
    otherSource: context && sourceOf(inherited),
    until,
    idleTimeout,
    rest,
  };
  // Making a Request checks the rest, and is costly. A plain call has nothing left to check.
  const isPlain = PLAIN_METHODS.has(method) && !url.username && !url.password &&
    Object.keys(rest).every((name) => name === "method");
  if (!isPlain) headOf(call);
  return call;
}

function withDefaults(own: FetchInit["headers"], defaults: Headers) {
  if (own === undefined) return { headers: defaults, setsType: false };
  const headers = new Headers(own);
  const setsType = headers.has("content-type");
  defaults.forEach((value, name) => headers.has(name) || headers.set(name, value));
  return { headers, setsType };
}

/** A bodiless copy of the request, with the default headers. */
export function headOf({ url, rest, method, headers }: FetchCall): Request {
  try {
    return new Request(url, { ...rest, method: rest.method ?? method, headers });
  } catch (error) {
    throw redactError(error);
  }
}

/** Parts what a context has put into options from the others, which may be passed on. */
export function withoutContext<Options extends object>(
  options: Options,
): [OptionsOrContext | undefined, Options] {
  if (!(ATTEMPT in options)) return [undefined, options];
  const { [ATTEMPT]: attempt, metadata, once, skipWaits, ...rest } = options as OptionsOrContext;
  for (const name of ["key", "retryCount", "lastError", "elapsed", "remaining"] as const) {
    delete rest[name];
  }
  return [{ [ATTEMPT]: attempt!, metadata, once, skipWaits }, rest as Options];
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
