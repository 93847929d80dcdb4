import type { Context } from "../../internal/types.ts";
import type { Call } from "./_arguments.ts";
import { dropStream, isStream } from "../../internal/streams.ts";
import type { Client } from "./_settings.ts";
import type { Outgoing } from "./_outgoing.ts";
import { allowStream } from "./_upload.ts";

/** Bun ends a connection that is silent for longer, unless its own `timeout` says otherwise. */
const BUN_IDLE_LIMIT = 300_000;

/** The longest silence that the caller or the policy has said to put up with, in ms. */
export function patienceOf({ timeout, idleTimeout }: Call, { remaining = 0 }: Context): number {
  if (timeout === 0) return Infinity;
  return Math.max(timeout ?? 0, idleTimeout, remaining < Infinity ? remaining : 0);
}

export function send(client: Client, outgoing: Outgoing, patience: number): Promise<Response> {
  const { fetch, isGlobalFetch } = client;
  const init: RequestInit = { ...outgoing.init };
  allowStream(init, outgoing.request, isGlobalFetch);
  if ("Bun" in globalThis && patience > BUN_IDLE_LIMIT) {
    Object.assign(init, { timeout: patience < Infinity && patience });
  }
  return fetch(outgoing.request ?? outgoing.url.href, init);
}

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const BODY_HEADERS = ["encoding", "language", "length", "location", "type"];
const CREDENTIALS = ["authorization", "cookie", "host", "proxy-authorization"];

/**
 * Sends a request, and follows its first redirect by hand. A `fetch` that can't connect doesn't say
 * whether that was after a 303, when the request has been applied.
 */
export async function sendByHops(
  client: Client,
  first: Outgoing,
  patience: number,
  onRedirect: () => void,
): Promise<Response> {
  const { url, method, init } = first;
  const follows = (init.redirect ?? first.request?.redirect ?? "follow") === "follow";
  // A browser hides a redirect's target, and never says that it made no connection either.
  if (!follows || "indexedDB" in globalThis) return await send(client, first, patience);

  const manual = { ...first, init: { ...init, redirect: "manual" as const } };
  const response = await send(client, manual, patience);
  const location = response.headers.get("location");
  if (!REDIRECTS.has(response.status) || location === null) return response;
  onRedirect();
  dropStream(response.body);

  // A header's value is bytes, and those of a URL that isn't ASCII are UTF-8 already.
  const escaped = location.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const target = new URL(escaped, url);
  const keepsBody = response.status > 303 ||
    (response.status === 303 ? method === "HEAD" : method !== "POST");
  const lostBody = isStream(init.body) || (init.body === undefined && first.request?.body);
  if (!/^https?:$/.test(target.protocol) || (keepsBody && lostBody)) {
    throw new TypeError(`Cannot fetch: a ${response.status} to ${target.href} can't be followed`);
  }
  const headers = new Headers(init.headers);
  if (!keepsBody) BODY_HEADERS.forEach((name) => headers.delete(`content-${name}`));
  if (target.origin !== url.origin) CREDENTIALS.forEach((name) => headers.delete(name));
  const next = { ...init, headers, ...keepsBody ? { method } : { method: "GET", body: null } };
  const hop = { url: target, method: next.method, request: undefined, init: next };
  return redirected(await send(client, hop, patience));
}

function redirected(response: Response): Response {
  const clone = response.clone.bind(response);
  return Object.defineProperties(response, {
    redirected: { value: true, configurable: true },
    clone: { value: () => redirected(clone()), configurable: true, writable: true },
  });
}
