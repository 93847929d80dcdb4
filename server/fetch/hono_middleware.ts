import { ignore } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { read } from "../../internal/errors/classes.ts";
import { onWorkerd } from "../../internal/platform/runtime.ts";
import { Guard } from "../guard/_guard.ts";
import type { Reply } from "../guard/_replies.ts";
import type { Ending } from "../guard/_request_run.ts";
import { SERVE } from "../guard/_terms.ts";
import { hasVisited } from "../guard/context_of.ts";
import type { HonoContextLike, ServerOptions } from "../types.ts";
import { FetchExchange } from "./_exchange.ts";

/**
 * Hono's middleware: it runs each request under a policy until its response has been sent, and sheds
 * requests when the event loop is full. Refusals pass through the middleware before it, such as CORS
 * and logging. The options' functions get Hono's `c`, and `contextOf(c)` is the run's context.
 *
 * A rate limit answers 429, any other refusal 503, and a timeout before the headers 504.
 *
 * ```ts
 * import { honoMiddleware } from "@sentinel-ts/sentinel/server";
 *
 * const guard = honoMiddleware({ skip: (c) => c.req.path === "/health" });
 * // app.use(cors(), guard);
 * ```
 *
 * @throws {TypeError | RangeError} If an option is unknown or out of range.
 */
export function honoMiddleware<C extends HonoContextLike = HonoContextLike>(
  options: ServerOptions<[c: C]> = {},
): (c: C, next: () => Promise<void>) => Promise<void> {
  const guard = new Guard("create Hono middleware", options);
  return async (c, next) => {
    is.check(SERVE, "next", next, is.func);
    const exchange = new HonoExchange(c, next);
    if (hasVisited(c.req, guard) || !guard.serve(exchange, [c])) return await next();
    const response = await exchange.response;
    if (response === undefined || (c.finalized && response === c.res)) return;
    exchange.answer(response as Response);
  };
}

/** What a handler may have said of its own response, which is false of the one in its place. */
const DESCRIBING_HEADERS = [
  ...["type", "length", "encoding", "range", "disposition"].map((name) => `content-${name}`),
  ...["transfer-encoding", "cache-control", "expires", "etag", "last-modified"],
];

class HonoExchange extends FetchExchange {
  /** It stays the same when a middleware such as `bodyLimit` replaces the Request. */
  readonly wrapper: object;
  readonly #c: HonoContextLike;
  #handling: Promise<unknown> | undefined = undefined;
  #isLate = false;
  /** What the handler made after all, which is only to be closed. */
  #unsent: Response | undefined = undefined;

  constructor(c: HonoContextLike, next: () => Promise<void>) {
    const handler = () => this.#handling = next().then(() => this.#handlersResponse());
    // The getter throws where there is none.
    super(c.req.raw, c.env, onWorkerd ? read(c, "executionCtx") : undefined, handler);
    this.wrapper = c.req;
    this.#c = c;
  }

  #handlersResponse(): Response | undefined {
    return this.hasResponded ? this.#unsent : this.#c.finalized ? this.#c.res : undefined;
  }

  override close(ending: Ending): void {
    if (ending !== undefined || this.hasResponded || !this.#handling) return super.close(ending);
    // The client has left, and its handler's response is yet to be closed.
    const close = () => super.close(undefined);
    this.#handling.then(close, close);
  }

  /** With the headers that the middleware before this one has set. */
  protected override responseOf(reply: Reply | Response, isLate: boolean): Response {
    const c = this.#c;
    this.#isLate = isLate;
    if (isLate) DESCRIBING_HEADERS.forEach((name) => c.header(name, undefined));
    const { status, headers, body } = reply;
    return c.newResponse(body as never, { status, headers } as never);
  }

  answer(response: Response): void {
    const c = this.#c;
    const isInOnError = this.#isLate && !c.finalized && read(c, "error") !== undefined;
    // Hono would copy it, and put the headers of the response before it on top.
    c.res = undefined;
    c.res = response;
    if (this.#isLate) this.#shield(isInOnError);
  }

  /**
   * Keeps the guard's answer from the late handler, which shares `c` with the middleware before the
   * guard. Hono assigns a handler's response after it has set `error` or found `finalized` false.
   */
  #shield(isHandlersNext: boolean): void {
    const c = this.#c;
    const { header } = c;
    const assign = (response: unknown) => Reflect.set(Object.getPrototypeOf(c), "res", response, c);
    const define = <T>(name: string, get: () => T, set: (value: T) => unknown) =>
      Object.defineProperty(c, name, { get, set, configurable: true });
    let error = read(c, "error");
    let isReplaced = false;
    define("error", () => error, (thrown) => (error = thrown, isHandlersNext = true));
    // Hono drops a response, stream and all, while it has another. Once ours is read, it has none.
    define("finalized", () => !(c.res!.bodyUsed && (isHandlersNext = true)), ignore);
    define<Response>("res", () => Reflect.get(Object.getPrototypeOf(c), "res", c), (response) => {
      if (!isHandlersNext) return isReplaced = assign(response);
      isHandlersNext = false;
      this.#unsent ??= response;
      if (c.res!.bodyUsed) assign(new Response(null, c.res));
    });
    c.header = (name, ...rest) => {
      if (!isReplaced && DESCRIBING_HEADERS.includes(name.toLowerCase())) return;
      const before = isHandlersNext;
      header.call(c, name, ...rest);
      // It reads `finalized` too.
      isHandlersNext = before;
    };
  }
}
