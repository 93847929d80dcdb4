import { check, object } from "../../internal/check.ts";
import { shared } from "../../internal/platform/across_copies.ts";
import type { Context } from "../../internal/types.ts";

export const contexts: WeakMap<object, Context> = shared("requestContexts", new WeakMap());

/**
 * The context of a request's run, or `undefined` if it has none, as when it was skipped. Its `signal`
 * aborts when the client leaves or a timeout passes, and it is valid options for a nested run.
 *
 * ```ts
 * import { Retry } from "@sentinel-ts/sentinel/retry";
 * import { contextOf, protect } from "@sentinel-ts/sentinel/server";
 *
 * const retry = new Retry();
 * const handler = protect(async (request) => {
 *   const user = await retry.run(() => ({ name: "guest" }), contextOf(request));
 *   return Response.json(user);
 * });
 * console.log((await handler(new Request("http://localhost/"))).status); // 200
 * ```
 *
 * @param request A `Request`, node:http's, or Fastify's or Hono's wrapper of one.
 */
export function contextOf(request: object): Context | undefined {
  check("get context", "request", request, object);
  return contexts.get(request) ?? contexts.get((request as { raw: object }).raw);
}
