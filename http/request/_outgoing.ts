// What one attempt sends.

import * as is from "../../internal/check.ts";
import type { Context } from "../../internal/types.ts";
import { type Body, bufferRequest, fits, hasOwnType, type Payload } from "./_replayable_body.ts";
import type { FetchCall } from "./_arguments.ts";
import { dropStream } from "../../internal/streams.ts";
import type { Client } from "./_settings.ts";
import { isRequest, optionsOf, withoutRequestOptions } from "./_init.ts";

/** The arguments of `fetch`, and where they lead. */
export interface Outgoing {
  readonly url: URL;
  readonly method: string;
  /** Sent in place of the URL. */
  readonly request: Request | undefined;
  readonly init: RequestInit & { headers: Headers; signal: AbortSignal };
}

/** `body` is the payload's, or what its function has made. */
export function outgoing(
  call: FetchCall,
  url: URL,
  payload: Payload,
  body: Body,
  signal: AbortSignal,
): Outgoing {
  const { method, request, rest, setsType } = call;
  if (signal.aborted) dropStream(body);
  signal.throwIfAborted();

  const headers = new Headers(call.headers);
  if (!setsType) {
    if (payload.type !== undefined) headers.set("content-type", payload.type);
    else if (hasOwnType(body)) headers.delete("content-type");
  }
  const init = { ...rest, headers, signal };
  return call.sendsRequest
    ? { url, method, request, init: sending(init, body) }
    : { url, method, request: undefined, init: sending(init, body ?? bodyOf(request)) };
}

const RESULT: is.Rule = { must: "a Request, or undefined", isKind: isRequest };

/** Lets the user's `prepare` change or replace what is sent. */
export async function prepared(
  { prepare, maxReplayBytes }: Client,
  { url, request, init }: Outgoing,
  context: Context,
): Promise<Outgoing> {
  const { body } = init;
  const given = new Request(request ?? url.href, { duplex: "half", ...init } as RequestInit);
  const result = await prepare!(given, context) ?? given;
  is.check("fetch", "prepare's result", result, RESULT);

  const others = { ...withoutRequestOptions(init), headers: new Headers(result.headers) };
  const target = { url: new URL(result.url), method: result.method.toUpperCase() };
  const byUrl = (body: Body): Outgoing => ({
    ...target,
    request: undefined,
    init: sending({ ...optionsOf(result), ...others, signal: init.signal }, body),
  });
  const isWhole = body ? fits(body, Infinity) : request === undefined || !takesBody(target.method);
  // `prepare` may have read the body, to sign it. A form's boundary is that of the Request.
  if (result === given && isWhole && !(body instanceof FormData)) return byUrl(body);
  if (result.bodyUsed) {
    throw new TypeError(`Cannot fetch: "prepare" read the request's body. Read a clone of it`);
  }
  // A Request made from another has a stream for a body, which would lose its Content-Length.
  const bytes = isWhole ? await bufferRequest(result, maxReplayBytes, init.signal) : undefined;
  if (bytes?.isReplayable) return byUrl(bytes.body as Body);
  if (!(result instanceof Request)) return byUrl(bodyOf(result));
  return { ...target, request: result, init: { ...others, signal: init.signal } };
}

function takesBody(method: string): boolean {
  return method !== "GET" && method !== "HEAD";
}

function bodyOf(request: Request | undefined): Body {
  return request?.body ?? undefined;
}

function sending(init: Outgoing["init"], body: Body): Outgoing["init"] {
  return body === undefined ? init : { ...init, body };
}
