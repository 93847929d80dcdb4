import { check, func } from "../../internal/check.ts";
import { Guard } from "../guard/_guard.ts";
import { FAILED, type Reply, reportFailure } from "../guard/_replies.ts";
import type { NodeRequest, NodeResponse, ServerOptions } from "../types.ts";
import { breakOff } from "./_connection.ts";
import { NodeExchange } from "./_exchange.ts";
import { dropLateWrites } from "./_late_writes.ts";

/**
 * Runs each request under a policy until its response has been sent, and sheds requests when the
 * event loop is full. For Express, Connect, Nest and plain node:http.
 *
 * A rate limit answers 429, any other refusal 503, and a timeout before the headers 504.
 *
 * ```ts
 * import { createServer } from "node:http";
 * import { middleware } from "@sentinel-ts/sentinel/server";
 *
 * const guard = middleware({ skip: (request) => request.url === "/health" });
 * const server = createServer((request, response) => {
 *   guard(request, response, () => response.end("Hello"));
 * });
 * ```
 *
 * @throws {TypeError | RangeError} If an option is unknown or out of range.
 */
export function middleware<
  Req extends NodeRequest = NodeRequest,
  Res extends NodeResponse = NodeResponse,
>(
  options: ServerOptions<[request: Req, response: Res]> = {},
): (request: Req, response: Res, next: (error?: unknown) => unknown) => void {
  const guard = new Guard("create middleware", options);
  return (request, response, next) => {
    check("serve request", "next", next, func);
    new MiddlewareExchange(request, response, next).pass(guard, [request, response]);
  };
}

class MiddlewareExchange extends NodeExchange {
  readonly #next: (error?: unknown) => unknown;

  constructor(request: NodeRequest, response: NodeResponse, next: (error?: unknown) => unknown) {
    super(request, response);
    this.#next = next;
  }

  protected next(): unknown {
    return this.#next.call(undefined);
  }

  protected fail(error: unknown, isLate: boolean): void {
    const [next, { request, response }] = [this.#next, this];
    // A `next` that takes no error would run the handler, unprotected or for a second time.
    if (!isLate && next.length > 0) return void next(error || new Error(String(error)));
    reportFailure(error);
    if (!response.headersSent) this.send(FAILED, isLate);
    else if (!response.writableEnded) breakOff(request, response);
  }

  protected send({ status, headers, body }: Reply, isLate: boolean): void {
    const { response } = this;
    response.statusCode = status;
    for (const name in headers) response.setHeader(name, headers[name]);
    response.end(body);
    if (isLate) dropLateWrites(response);
  }

  protected headerNames(): string[] {
    return this.response.getHeaderNames();
  }

  protected removeHeader(name: string): void {
    this.response.removeHeader(name);
  }
}
