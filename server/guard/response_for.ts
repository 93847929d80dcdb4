import { replyForNested, toResponse } from "./_replies.ts";

/**
 * The answer to a refusal or a timeout of a run that a handler began, however deep in `cause` it is:
 * 503 with the refusal's wait, or 504. A rate limit is 503 too, since it isn't the client's own. For
 * any other error it is `undefined`.
 *
 * ```ts
 * import { QueueFullError } from "@sentinel-ts/sentinel";
 * import { responseFor } from "@sentinel-ts/sentinel/server";
 *
 * const error = new Error("Cannot load the stock", { cause: new QueueFullError() });
 * console.log(responseFor(error)?.status, responseFor(new Error("A bug"))); // 503 undefined
 * ```
 */
export function responseFor(error: unknown): Response | undefined {
  const reply = replyForNested(error);
  return reply && toResponse(reply);
}
