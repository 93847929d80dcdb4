import * as is from "../../internal/check.ts";
import { rejected } from "../../internal/platform/rejected.ts";
import { Guard } from "../guard/_guard.ts";
import { SERVE } from "../guard/_terms.ts";
import type { ServerOptions } from "../types.ts";
import { FetchExchange } from "./_exchange.ts";

/**
 * What Bun gives a handler after the request, where its types are loaded. The compiler can't infer
 * that through `Bun.serve`, which is generic itself.
 * @internal
 */
export type BunArguments = typeof globalThis extends
  { Bun: { serve(...args: never[]): infer Server } }
  ? [server: Server & { upgrade(request: Request): boolean }]
  : unknown[];

/**
 * That default is only a guess, so it asks nothing of the guarded handler's callers.
 * @internal
 */
export type AnyIfDefault<Rest> = unknown[] extends BunArguments ? never
  : Rest extends BunArguments ? unknown[]
  : never;

/**
 * Runs each request of a fetch-style handler under a policy, and sheds requests when the event loop
 * is full. For `Deno.serve`, `Bun.serve` and Workers.
 *
 * A rate limit answers 429, any other refusal 503, and a timeout before the headers 504. What the
 * handler throws is thrown on, for the server to answer.
 *
 * ```ts
 * import { RateLimiter } from "@sentinel-ts/sentinel/circuit";
 * import { protect } from "@sentinel-ts/sentinel/server";
 *
 * const handler = protect(() => new Response("Hello"), {
 *   policy: new RateLimiter({ limit: 1, interval: 60_000 }),
 * });
 * const ask = async () => (await handler(new Request("http://localhost/"))).status;
 * console.log(await ask(), await ask()); // 200 429
 * ```
 *
 * @typeParam Result `undefined` too for a handler that upgrades to a WebSocket on Bun.
 * @throws {TypeError | RangeError} If `handler` is no function, or an option is unknown or out of range.
 */
export function protect<
  Req extends Request,
  Rest extends unknown[] = BunArguments,
  Result extends Response | undefined | void = Response,
>(
  handler: (request: Req, ...rest: Rest) => Result | PromiseLike<Result>,
  options: ServerOptions<[request: Req, ...rest: Rest]> = {},
): (request: Req, ...rest: Rest | AnyIfDefault<Rest>) => Promise<Result | Response> {
  is.check("protect handler", "handler", handler, is.func);
  const guard = new Guard("protect handler", options);
  function guarded(this: unknown, ...given: unknown[]): Promise<Result | Response> {
    try {
      const args = given as [Req, ...Rest];
      is.check(SERVE, "request", args[0], REQUEST);
      const call = () => handler.apply(this, args);
      const exchange = new FetchExchange(args[0], args[1], args[2], call);
      return Promise.resolve(
        guard.serve(exchange, args) ? exchange.response as Promise<Result> : call(),
      );
    } catch (error) {
      return rejected(error);
    }
  }
  // Deno.serve passes only as many arguments as a function declares.
  return Object.defineProperty(guarded, "length", { value: Math.max(2, handler.length) });
}

const REQUEST: is.Rule = {
  must: "a Request (for node:http and Express, use middleware)",
  isKind: (value) => typeof (value as Request | undefined)?.arrayBuffer === "function",
};
