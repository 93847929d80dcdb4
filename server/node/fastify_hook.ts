import { check, func } from "../../internal/check.ts";
import { dropStream } from "../../internal/streams.ts";
import { Guard } from "../guard/_guard.ts";
import { isResponse, type Reply as PlainReply } from "../guard/_replies.ts";
import type { FastifyReplyLike, FastifyRequestLike, ServerOptions } from "../types.ts";
import { breakOff } from "./_connection.ts";
import { NodeExchange } from "./_exchange.ts";
import { dropLateWrites } from "./_late_writes.ts";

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
 *
 * @throws {TypeError | RangeError} If an option is unknown or out of range.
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
    new FastifyExchange(request, reply, done).pass(guard, [request, reply]);
  };
}

class FastifyExchange extends NodeExchange {
  readonly #reply: FastifyReplyLike;
  readonly #done: (error?: Error) => void;

  constructor(request: FastifyRequestLike, reply: FastifyReplyLike, done: (error?: Error) => void) {
    super(request.raw, reply.raw);
    this.#reply = reply;
    this.#done = done;
  }

  protected next(): unknown {
    return this.#done();
  }

  protected fail(thrown: unknown, isLate: boolean): void {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown), { cause: thrown });
    if (!isLate) this.#done(error);
    else if (this.response.headersSent) breakOff(this.request, this.response);
    else this.#reply.send(error);
  }

  protected send({ status, headers, body }: PlainReply, isLate: boolean): void {
    const reply = this.#reply;
    reply.code(status);
    for (const name in headers) reply.header(name, headers[name]);
    reply.send(body);
    if (!isLate) return;
    // `onSend` hooks may still be at work on this reply, which the handler's must not overtake.
    const drop = (payload: unknown) => {
      dropStream(isResponse(payload) ? payload.body : payload);
      return reply;
    };
    Object.assign(reply, { send: drop, code: () => reply, status: () => reply });
    reply.raw.once("finish", () => dropLateWrites(reply.raw));
  }

  protected headerNames(): string[] {
    return Object.keys(this.#reply.getHeaders());
  }

  protected removeHeader(name: string): void {
    this.#reply.removeHeader(name);
  }
}
