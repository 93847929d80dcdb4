/**
 * The network under a policy: {@linkcode createFetch} and {@linkcode connectWebSocket}.
 *
 * ```ts
 * import { createFetch } from "@sentinel-ts/sentinel/http";
 *
 * const resilientFetch = createFetch({ userAgent: "shop/1.0" });
 * const loadUser = async (id: string) => (await resilientFetch(`https://example.com/${id}`)).json();
 * ```
 *
 * @module
 */

export {
  connectWebSocket,
  type ConnectWebSocketOptions,
  type WebSocketLike,
} from "./connect_websocket.ts";
export { createFetch } from "./create_fetch.ts";
export type { CreateFetchOptions, Fetch, FetchInit } from "./types.ts";
