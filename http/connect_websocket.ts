import { ignore } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { nextTurn } from "../internal/clock.ts";
import { abortSourceOf } from "../internal/run_options.ts";
import { fatal } from "../internal/tags.ts";
import { relay } from "../internal/token.ts";
import { compose } from "../policy/compose.ts";
import { read } from "../internal/errors.ts";
import type { Context, Policy } from "../internal/types.ts";
import { Candidates } from "./_candidates.ts";
import { DEFAULT_POLICY } from "./_default_policy.ts";
import { holdEvents } from "./_hold_events.ts";
import { redactError, redactText, redactUrl } from "./_redact.ts";
import { parseUrl } from "./_url.ts";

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
  /** What connecting runs under. By default: two retries with jittered waits, and 30 s each. */
  readonly policy?: Policy | undefined;
  /** The subprotocols to offer. */
  readonly protocols?: string | readonly string[] | undefined;
  /** Cancels the connecting. It has no effect on a socket that was returned. */
  readonly signal?: AbortSignal | undefined;
  /** The class to connect with. By default the global one, which Node 20 lacks: pass that of `ws`. */
  readonly WebSocket?: (new (url: string, protocols?: string | string[]) => Socket) | undefined;
}

const ACTION = "connect WebSocket";

const RULES: is.Rules<ConnectWebSocketOptions> = {
  policy: is.policy,
  protocols: is.either(is.string, is.listOf(is.string)),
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
 */
export async function connectWebSocket<Socket extends WebSocketLike = WebSocket>(
  url: string | URL,
  options: ConnectWebSocketOptions<Socket> = {},
): Promise<Socket> {
  is.checkGiven(ACTION, options, RULES);
  const { policy = DEFAULT_POLICY, protocols = [], signal } = options;
  const Class = options.WebSocket ?? globalClass<Socket>();
  const target = socketUrl(url);
  const offered = [protocols].flat();
  const releases = new Map<Socket, () => void>();
  const sockets = new Candidates<Socket>((socket) => {
    socket.close();
    // A socket that is held would never read the reply to its close.
    releases.get(socket)?.();
  });

  const connect = async (context: Context) => {
    let socket: Socket;
    try {
      socket = new Class(target.href, offered);
    } catch (error) {
      throw fatal(redactError(error));
    }
    sockets.add(socket);
    try {
      releases.set(socket, await opened(socket, target, context));
      return socket;
    } catch (error) {
      sockets.discard(socket);
      throw error;
    }
  };

  let winner: Socket | undefined;
  try {
    return winner = await compose(policy).run(connect, { key: target.origin, signal });
  } finally {
    sockets.settle(winner);
    const release = releases.get(winner as Socket);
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

function socketUrl(url: string | URL): URL {
  const parsed = parseUrl(ACTION, String(url));
  if (/^(http|ws)s?:$/.test(parsed.protocol)) return new URL(parsed.href.replace(/^http/, "ws"));
  const got = JSON.stringify(redactUrl(parsed.href));
  throw new TypeError(`Cannot ${ACTION}: "url" must be a ws: or wss: URL, got ${got}`);
}

/** Waits for the handshake, and resolves with the function that releases the socket's events. */
function opened(socket: WebSocketLike, url: URL, context: Context): Promise<() => void> {
  return new Promise((resolve, reject) => {
    const onOpen = () => {
      stopListening();
      resolve(holdEvents(socket));
    };
    const onFailure = (event: unknown) => {
      stopListening();
      const why = redactText(String(read(event, "message") || "the connection failed"));
      const cause = redactError(read(event, "error"));
      const message = `Cannot connect to ${redactUrl(url.href)}: ${why}`;
      reject(new Error(message, cause ? { cause } : undefined));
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
