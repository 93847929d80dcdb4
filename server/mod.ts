/**
 * Protects a service's own handlers from overload: {@linkcode protect} for fetch-style servers,
 * {@linkcode middleware} for node:http and Express, {@linkcode honoMiddleware} and
 * {@linkcode fastifyHook}.
 *
 * ```ts
 * import { protect } from "@sentinel-ts/sentinel/server";
 *
 * const handler = protect(() => new Response("Hello"));
 * // Deno.serve(handler), or Bun.serve({ fetch: handler })
 * ```
 *
 * @module
 */

export { contextOf } from "./guard/context_of.ts";
export { fastifyHook } from "./node/fastify_hook.ts";
export { honoMiddleware } from "./fetch/hono_middleware.ts";
export { ipKey } from "./ip_key.ts";
export { middleware } from "./node/middleware.ts";
export { protect } from "./fetch/protect.ts";
export { responseFor } from "./guard/response_for.ts";
export type {
  FastifyReplyLike,
  FastifyRequestLike,
  NodeRequest,
  NodeResponse,
  NodeSocket,
  ServerOptions,
} from "./types.ts";
