import { check, func } from "../../internal/check.ts";
import { type Answer, FAILED } from "../guard/_replies.ts";
import { Guard } from "../guard/_guard.ts";
import { dropLateWrites, reportFailure } from "./_exchange.ts";
import { serveOnNode } from "./_serve.ts";
import type { NodeRequest, NodeResponse, ServerOptions } from "../types.ts";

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
    serveOnNode(guard, [request, response], {
      request,
      response,
      next: () => next(),
      headerNames: () => response.getHeaderNames(),
      removeHeader: (name) => response.removeHeader(name),
      send: (answer, isLate) => send(response, answer, isLate),
      fail(error, isLate) {
        // A `next` that takes no error would run the handler, unprotected or for a second time.
        if (!isLate && next.length > 0) return void next(error || new Error(String(error)));
        reportFailure(error);
        if (!response.headersSent) send(response, FAILED, isLate);
        else if (!response.writableEnded) response.destroy();
      },
    });
  };
}

function send(response: NodeResponse, { status, headers, body }: Answer, isLate: boolean): void {
  response.statusCode = status;
  for (const name in headers) response.setHeader(name, headers[name]);
  response.end(body);
  if (isLate) dropLateWrites(response);
}
