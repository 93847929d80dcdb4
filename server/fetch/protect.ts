import * as is from "../../internal/check.ts";
import { type AbortSource, AbortToken, type Relay, relay, sourceOf } from "../../internal/abort.ts";
import { isResponse, toResponse } from "../guard/_replies.ts";
import { discard, followBody, isComplete } from "./_follow_body.ts";
import { clientLeft, type Exchange } from "../guard/_request_task.ts";
import { type Ending, Guard } from "../guard/_guard.ts";
import type { ServerOptions } from "../types.ts";

/**
 * Runs each request of a fetch-style handler under a policy, and sheds requests when the event loop
 * is full. For `Deno.serve`, `Bun.serve`, Workers and Hono's `app.fetch`.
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
 */
export function protect<
  Req extends Request,
  Rest extends unknown[],
  Result extends Response | undefined | void = Response,
>(
  handler: (request: Req, ...rest: Rest) => Result | PromiseLike<Result>,
  options: ServerOptions<[request: Req, ...rest: Rest]> = {},
): (request: Req, ...rest: Rest) => Promise<Result | Response> {
  is.check("protect handler", "handler", handler, is.func);
  const guard = new Guard("protect handler", options);
  function guarded(this: unknown, ...args: [Req, ...Rest]) {
    return new Promise<Result | Response>((resolve, reject) => {
      const [request] = args;
      is.check("serve request", "request", request, REQUEST);
      const runOptions = guard.read(args);
      if (runOptions === undefined) return resolve(handler.apply(this, args));
      const call = () => handler.apply(this, args);
      const exchange = new FetchExchange(request, call, resolve as (response: unknown) => void);
      const run = guard.run(exchange, runOptions, args).then((ending) => exchange.close(ending))
        .catch(reject);
      const execution = args[2] as Execution;
      if (is.hasMethods(execution, "waitUntil")) exchange.keepAlive(() => execution.waitUntil(run));
    });
  }
  // Deno.serve passes only as many arguments as a function declares.
  return Object.defineProperty(guarded, "length", { value: Math.max(2, handler.length) });
}

/** A Worker's `ctx`. */
interface Execution {
  waitUntil(promise: Promise<unknown>): void;
}

const REQUEST: is.Rule = {
  must: "a Request (for node:http and Express, use middleware)",
  isKind: (value) => is.hasMethods(value, "arrayBuffer"),
};

/** What nginx logs for a client that left. Nobody reads it, and an error would fill the logs. */
const CLIENT_LEFT = 499;

class FetchExchange implements Exchange {
  readonly request: Request;
  readonly client = new AbortToken();
  readonly #handler: () => unknown;
  #respond: (response: unknown) => void;
  /** Undone as soon as the outcome is known, since Deno aborts the signal after any response. */
  readonly #link: Relay | undefined;
  #hasResponded = false;

  constructor(request: Request, handler: () => unknown, respond: (response: unknown) => void) {
    this.request = request;
    this.#handler = handler;
    this.#respond = respond;
    this.#link = relay(sourceOf(this.request.signal), this.client);
  }

  /**
   * workerd drops a request once it is answered or its client has left, so the run asks for time to
   * end. Not earlier: where workerd doesn't say that a client has left, the handler would run on.
   */
  keepAlive(extend: () => void): void {
    const respond = this.#respond;
    const link = relay(this.client, { abort: extend });
    this.#respond = (response) => {
      link?.unlink();
      if (!this.client.aborted) extend();
      respond(response);
    };
  }

  async serve(
    source: AbortSource | undefined,
    onHeaders: (status: number) => void,
  ): Promise<number> {
    // To Deno, an upgrade is the end of the request.
    const isUpgrade = /websocket/i.test(this.request.headers.get("upgrade") ?? "");
    if (isUpgrade) this.#link?.unlink();
    const response = await this.#handler();
    if (this.#hasResponded) {
      if (isResponse(response)) discard(response, source?.reason);
      throw source?.reason;
    }
    this.#hasResponded = true;
    const status = isResponse(response) ? response.status : isUpgrade ? 101 : 500;
    onHeaders(status);
    // Under a cooperative timeout, a late response is sent whole.
    if (source?.aborted && !this.client.aborted) source = undefined;
    if (!isResponse(response) || this.request.method === "HEAD" || isComplete(response)) {
      this.#link?.unlink();
      this.#respond(response);
      return status;
    }
    return new Promise((resolve, reject) => {
      const following = followBody(response, source, {
        ended: () => {
          this.#link?.unlink();
          resolve(status);
        },
        broke: (error) => {
          this.#link?.unlink();
          reject(error);
        },
        left: (reason) => {
          this.client.abort(reason instanceof Error ? reason : clientLeft());
          reject(reason);
        },
      });
      following.catch(reject);
      this.#respond(following);
    });
  }

  /** The run is over. Throws what the server is to hear of. */
  close(ending: Ending): void {
    this.#link?.unlink();
    if (this.#hasResponded) return;
    this.#hasResponded = true;
    if (ending === undefined) this.#respond(new Response(null, { status: CLIENT_LEFT }));
    else if (ending.answer === undefined) throw ending.error;
    else this.#respond(toResponse(ending.answer));
  }
}
