import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { nextTurn } from "../../internal/time/clock.ts";
import { abortSourceOf } from "../../internal/engine/open_run.ts";
import { fatal } from "../../internal/errors/tags.ts";
import { relay } from "../../internal/abort.ts";
import { compose } from "../../policy/compose.ts";
import { read } from "../../internal/errors/classes.ts";
import type { Context, Policy } from "../../internal/types.ts";
import { HEADERS_RULE, withoutContext } from "../request/_arguments.ts";
import { Candidates } from "../_candidates.ts";
import { DEFAULT_POLICY } from "../_default_policy.ts";
import { type HeldEvents, holdEvents } from "./_early_events.ts";
import { redactError, redactText, redactUrl } from "../_redact.ts";
import { parseUrl } from "../_url.ts";
import { isPermanent } from "../rules/_network_errors.ts";

/** What {@linkcode connectWebSocket} needs of a socket. The standard one and that of `ws` fit. */
export interface WebSocketLike {
  /** Listens for an event. */
  addEventListener(type: "open" | "error" | "close", listener: (event: unknown) => void): void;
  /** Stops listening for an event. */
  removeEventListener(type: "open" | "error" | "close", listener: (event: unknown) => void): void;
  /** Closes the socket, or gives up its handshake. */
  close(): void;
}

/** Options for {@linkcode connectWebSocket}. */
export interface ConnectWebSocketOptions<Socket extends WebSocketLike = WebSocket> {
  /**
   * What connecting runs under.
   * @default {two retries with jittered waits, and 30 s for each attempt}
   */
  readonly policy?: Policy | undefined;
  /** The subprotocols to offer. */
  readonly protocols?: string | readonly string[] | undefined;
  /** Headers for the handshake. Deno, Bun, Node and `ws` send them; a browser can't, which is an error. */
  readonly headers?: RequestInit["headers"] | undefined;
  /** Cancels the connecting. It has no effect on a socket that was returned. */
  readonly signal?: AbortSignal | undefined;
  /**
   * The class to connect with. Node 20 has no global one: pass that of `ws`.
   * @default {globalThis.WebSocket}
   */
  readonly WebSocket?: (new (url: string, protocols?: string | string[]) => Socket) | undefined;
}

const ACTION = "connect WebSocket";

const RULES: is.Rules<ConnectWebSocketOptions> = {
  policy: is.policy,
  protocols: is.either(is.string, is.listOf(is.string)),
  headers: HEADERS_RULE,
  signal: is.signal,
  WebSocket: is.func,
};

/**
 * Connects under a policy. It resolves with an open socket and closes every other one that it made.
 * It doesn't reconnect: call it again when the socket closes.
 *
 * ```ts
 * import { connectWebSocket } from "@sentinel-ts/sentinel/http";
 *
 * async function follow(url: string, signal: AbortSignal) {
 *   const socket = await connectWebSocket(url, { signal });
 *   socket.addEventListener("message", (event) => console.log(event.data));
 * }
 * ```
 *
 * The options may be a run's context, or have one spread into them.
 *
 * @throws {TypeError} If the URL or an option is wrong. Otherwise, what the policy fails with.
 */
export async function connectWebSocket<Socket extends WebSocketLike = WebSocket>(
  url: string | URL,
  options: ConnectWebSocketOptions<Socket> = {},
): Promise<Socket> {
  is.check(ACTION, "options", options, is.object);
  const [outer, own] = withoutContext(options);
  is.checkGiven(ACTION, own, RULES);
  const { policy = DEFAULT_POLICY, protocols = [], signal } = own;
  const Class = options.WebSocket ?? globalClass<Socket>();
  const target = socketUrl(url);
  const offered = [protocols].flat();
  const headers = options.headers && new Headers(options.headers);
  const holds = new Map<Socket, HeldEvents>();
  const sockets = new Candidates<Socket>((socket) => {
    socket.close();
    // A socket that is held would never read the reply to its close.
    holds.get(socket)?.release();
  });

  const connect = async (context: Context) => {
    let socket: Socket;
    try {
      socket = headers
        ? withHeaders(Class, target.href, offered, headers)
        : new Class(target.href, offered);
    } catch (error) {
      throw fatal(redactError(error));
    }
    sockets.add(socket);
    try {
      const held = await opened(socket, target, context);
      holds.set(socket, held);
      // What came in the handshake's packet has been seen by the next turn.
      await nextTurn();
      if (held.isHungUp) throw failure(target, "the server closed the connection at once");
      held.pause();
      return socket;
    } catch (error) {
      sockets.discard(socket);
      throw error;
    }
  };

  let winner: Socket | undefined;
  try {
    const run = { ...outer, key: target.origin, signal };
    return winner = await compose(policy).run(connect, run);
  } finally {
    sockets.settle(winner);
    const release = holds.get(winner as Socket)?.release;
    if (release !== undefined) {
      winner!.removeEventListener("error", ignore);
      // By the next turn the caller has added its listeners.
      nextTurn().then(release);
    }
  }
}

function globalClass<Socket>(): new (url: string, protocols: string[]) => Socket {
  if (typeof WebSocket === "function") return WebSocket as never;
  throw new TypeError(
    `Cannot ${ACTION}: this runtime has no WebSocket. Install the "ws" package and pass its ` +
      `class as the "WebSocket" option`,
  );
}

/** A class that takes no headers would drop them silently, so it is watched for reading them. */
function withHeaders<Socket extends WebSocketLike>(
  Class: new (url: string, ...rest: never[]) => Socket,
  url: string,
  protocols: string[],
  given: Headers,
): Socket {
  const headers: Record<string, string> = {};
  given.forEach((value, name) => headers[name] = value);
  let isRead = false;
  const init = {
    get headers() {
      isRead = true;
      return headers;
    },
  };
  // `ws` has a third argument. Runtimes take an object in place of the second.
  const rest = Class.prototype instanceof EventTarget
    ? [Object.assign(init, { protocols })]
    : [protocols, init];
  try {
    const socket = new Class(url, ...rest as never[]);
    if (isRead) return socket;
    socket.addEventListener("error", ignore);
    socket.close();
  } catch (error) {
    if (isRead) throw error;
  }
  throw new TypeError(`Cannot ${ACTION}: this WebSocket class can't send "headers"`);
}

function failure(url: URL, why: string, cause?: unknown): Error {
  const message = `Cannot connect to ${redactUrl(url.href)}: ${why}`;
  const error = new Error(message, cause ? { cause } : undefined);
  return isPermanent(error) ? fatal(error) : error;
}

function socketUrl(url: string | URL): URL {
  const parsed = parseUrl(ACTION, String(url));
  if (/^(http|ws)s?:$/.test(parsed.protocol)) return new URL(parsed.href.replace(/^http/, "ws"));
  const got = JSON.stringify(redactUrl(parsed.href));
  throw new TypeError(`Cannot ${ACTION}: "url" must be a ws: or wss: URL, got ${got}`);
}

/** Waits for the handshake, from when the socket's events are held back. */
function opened(socket: WebSocketLike, url: URL, context: Context): Promise<HeldEvents> {
  return new Promise((resolve, reject) => {
    const onOpen = () => {
      stopListening();
      resolve(holdEvents(socket));
    };
    const onFailure = (event: unknown) => {
      stopListening();
      const why = redactText(String(read(event, "message") || "the connection failed"));
      reject(failure(url, why, redactError(read(event, "error"))));
    };
    const listeners = [["open", onOpen], ["error", onFailure], ["close", onFailure]] as const;
    const stopListening = () => {
      for (const [type, listener] of listeners) socket.removeEventListener(type, listener);
    };
    for (const [type, listener] of listeners) socket.addEventListener(type, listener);
    // `ws` throws an error that nobody listens for, and closing a handshake makes one.
    socket.addEventListener("error", ignore);
    relay(abortSourceOf(context), { abort: reject });
  });
}
