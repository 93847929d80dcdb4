/**
 * The network under a policy: {@linkcode createFetch}, {@linkcode connectWebSocket}, and
 * {@linkcode httpErrors} for the errors of SDKs.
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
} from "./websocket/connect_websocket.ts";
export { createFetch } from "./fetch/create_fetch.ts";
export { HttpStatusError } from "./fetch/_status_error.ts";
export { httpErrors } from "./sdk/http_errors.ts";
export type { Classification, CreateFetchOptions, Fetch, FetchInit } from "./options.ts";
