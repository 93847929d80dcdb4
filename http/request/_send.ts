import { dropStream, isStream } from "../../internal/streams.ts";
import type { Context } from "../../internal/types.ts";
import { redactUrl } from "../_redact.ts";
import { isHttp } from "../_url.ts";
import { copyMetadata } from "../response/_response.ts";
import type { FetchCall } from "./_arguments.ts";
import { optionsOf } from "./_init.ts";
import type { Outgoing } from "./_outgoing.ts";
import { addContext, propagatesTo } from "./_propagate.ts";
import type { Client } from "./_settings.ts";
import { allowingStream } from "./_upload.ts";

/** Bun ends a connection that is silent for longer, unless its own `timeout` says otherwise. */
const BUN_IDLE_LIMIT = 300_000;
/** As the Fetch standard has it. */
const MAX_REDIRECTS = 20;

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const BODY_HEADERS = ["encoding", "language", "length", "location", "type"];
const CREDENTIALS = ["authorization", "cookie", "host", "proxy-authorization"];

/**
 * One attempt's request, and its redirects. `fetch` follows those, unless they must be seen: a
 * `fetch` that can't connect doesn't say whether that was after a 303, when the request has been
 * applied, and it would take the headers of `propagate` to any origin.
 */
export class Transmission {
  /** How many redirects were followed by hand. */
  redirects = 0;
  /** Whether `propagate` covers where the request last went. */
  isPropagated = false;
  readonly #client: Client;
  readonly #call: FetchCall;
  readonly #context: Context;
  readonly #watchesFirst: boolean;

  constructor(client: Client, call: FetchCall, context: Context, watchesFirst: boolean) {
    this.#client = client;
    this.#call = call;
    this.#context = context;
    this.#watchesFirst = watchesFirst;
  }

  send(outgoing: Outgoing): Promise<Response> {
    const { url, init, request } = outgoing;
    init.signal.throwIfAborted();
    this.isPropagated = propagatesTo(this.#client, url);
    const added = this.isPropagated ? addContext(init.headers, this.#context) : [];
    const mustSee = (this.#watchesFirst && this.redirects === 0) ||
      (added.length > 0 && this.#client.propagate !== true);
    // A browser hides a redirect's target, and never says that it made no connection either.
    const byHand = mustSee && (init.redirect ?? request?.redirect ?? "follow") === "follow" &&
      !("indexedDB" in globalThis);
    return byHand ? this.#follow(outgoing, added) : this.#fetch(outgoing, init);
  }

  async #follow(outgoing: Outgoing, added: string[]): Promise<Response> {
    const response = await this.#fetch(outgoing, { ...outgoing.init, redirect: "manual" });
    const location = response.headers.get("location");
    if (!REDIRECTS.has(response.status) || location === null) return response;
    dropStream(response.body);
    if (++this.redirects > MAX_REDIRECTS) throw new TypeError("Cannot fetch: too many redirects");
    const hop = redirect(outgoing, response.status, location);
    for (const name of added) hop.init.headers.delete(name);
    return copyMetadata(await this.send(hop), { redirected: true });
  }

  #fetch({ url, request }: Outgoing, given: RequestInit): Promise<Response> {
    const { fetch, isGlobalFetch } = this.#client;
    const init = allowingStream(given, request, isGlobalFetch);
    const patience = "Bun" in globalThis ? patienceOf(this.#call, this.#context) : 0;
    if (patience > BUN_IDLE_LIMIT) {
      Object.assign(init, { timeout: patience < Infinity && patience });
    }
    return fetch(request ?? url.href, init);
  }
}

/** The longest silence that the caller or the policy has said to put up with, in ms. */
function patienceOf(call: FetchCall, { remaining = 0 }: Context): number {
  const { timeout } = call.options;
  if (timeout === 0) return Infinity;
  return Math.max(timeout ?? 0, call.idleTimeout, remaining < Infinity ? remaining : 0);
}

/** The request that follows a redirect. */
function redirect(from: Outgoing, status: number, location: string): Outgoing {
  const { method, init, request } = from;
  // A header's value is bytes, and those of a URL that isn't ASCII are UTF-8 already.
  const escaped = location.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const url = new URL(escaped, from.url);
  const keepsBody = status > 303 || (status === 303 ? method === "HEAD" : method !== "POST");
  const lostBody = isStream(init.body) || (init.body === undefined && request?.body);
  if (!isHttp(url) || (keepsBody && lostBody)) {
    throw new TypeError(`Cannot fetch: a ${status} to ${redactUrl(url.href)} can't be followed`);
  }
  const headers = new Headers(init.headers);
  if (!keepsBody) BODY_HEADERS.forEach((name) => headers.delete(`content-${name}`));
  if (url.origin !== from.url.origin) CREDENTIALS.forEach((name) => headers.delete(name));
  const changes = keepsBody ? { method } : { method: "GET", body: null };
  const next = { ...request && optionsOf(request), ...init, headers, ...changes };
  return { url, method: next.method, request: undefined, init: next };
}
