import { check, func } from "../../internal/check.ts";
import { Guard } from "../guard/_guard.ts";
import { dropLateWrites } from "./_exchange.ts";
import { serveOnNode } from "./_serve.ts";
import type { FastifyReplyLike, FastifyRequestLike, ServerOptions } from "../types.ts";

/**
 * Fastify's `onRequest` hook: it runs each request under a policy until its reply has been sent,
 * and sheds requests when the event loop is full.
 *
 * A rate limit answers 429, any other refusal 503, and a timeout before the headers 504.
 *
 * ```ts
 * import { fastifyHook } from "@sentinel-ts/sentinel/server";
 *
 * const onRequest = fastifyHook({ skip: (request) => request.url === "/health" });
 * // app.addHook("onRequest", onRequest);
 * ```
 */
export function fastifyHook<
  Req extends FastifyRequestLike = FastifyRequestLike,
  Reply extends FastifyReplyLike = FastifyReplyLike,
>(
  options: ServerOptions<[request: Req, reply: Reply]> = {},
): (request: NoInfer<Req>, reply: NoInfer<Reply>, done: (error?: Error) => void) => void {
  const guard = new Guard("create Fastify hook", options);
  return (request, reply, done) => {
    check("serve request", "done", done, func);
    serveOnNode(guard, [request, reply], {
      request: request.raw,
      response: reply.raw,
      next: () => done(),
      headerNames: () => Object.keys(reply.getHeaders()),
      removeHeader: (name) => reply.removeHeader(name),
      send({ status, headers, body }, isLate) {
        reply.code(status);
        for (const name in headers) reply.header(name, headers[name]);
        reply.send(body);
        if (!isLate) return;
        // `onSend` hooks may still be at work on this reply, which the handler's must not overtake.
        for (const name of ["send", "code", "status"]) Reflect.set(reply, name, () => reply);
        reply.raw.once("finish", () => dropLateWrites(reply.raw));
      },
      fail(thrown, isLate) {
        const error = thrown instanceof Error
          ? thrown
          : new Error(String(thrown), { cause: thrown });
        if (!isLate) done(error);
        else if (reply.raw.headersSent) reply.raw.destroy();
        else reply.send(error);
      },
    });
  };
}
