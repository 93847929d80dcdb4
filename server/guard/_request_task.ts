// The task of a request's run: it calls the handler, and ends when the response has been sent.

import { abortSourceOf } from "../../internal/engine/open_run.ts";
import { commit } from "../../internal/engine/commit.ts";
import { type AbortSource, AbortToken, relay, untilAborted } from "../../internal/abort.ts";
import type { Context } from "../../internal/types.ts";
import type { DefaultLimit } from "./_default_limit.ts";
import type { Shedder } from "../shedding/_shedder.ts";
import { contexts } from "./context_of.ts";

/** One request and its response, on one kind of server. */
export interface Exchange {
  /** The request, as `contextOf` is given it. */
  readonly request: object;
  /** Aborts when the client leaves. */
  readonly client: AbortToken;
  /**
   * Calls the handler, and `onHeaders` when its response begins. Settles when that has been sent,
   * with its status, or rejects with what the handler or the response failed with.
   */
  serve(source: AbortSource | undefined, onHeaders: (status: number) => void): Promise<number>;
}

export function clientLeft(): Error {
  return new DOMException("The client has left", "AbortError");
}

/** How the policy hears of a 5xx. */
class ServerError extends Error {
  override readonly name = "ServerError";
  readonly status: number;

  constructor(status: number) {
    super(`The handler answered ${status}`);
    this.status = status;
  }
}

/** Ends the run of a request that goes on without its slot. An error teaches the limiter nothing. */
export const LET_GO: Error = new Error("The request has given up its slot");

/** One request's task, and how far it got. */
export class Call {
  readonly #exchange: Exchange;
  readonly #shedder: Shedder | undefined;
  readonly #limit: DefaultLimit | undefined;
  #result: Promise<void> | undefined = undefined;
  #isWorking = false;
  #hasBegun = false;
  /** Aborts when the handler is given up on. */
  source: AbortSource | undefined = undefined;
  isSent = false;
  /** What the handler threw, before a policy wrapped it. */
  failure: { readonly error: unknown } | undefined = undefined;
  /** Settles when a response that outlasts the task is over. */
  rest: Promise<unknown> | undefined = undefined;

  constructor(exchange: Exchange, shedder: Shedder | undefined, limit: DefaultLimit | undefined) {
    this.#exchange = exchange;
    this.#shedder = shedder;
    this.#limit = limit;
  }

  /** A user's policy may not heed `once`, and is then given the same result again. */
  readonly task = (context: Context): Promise<void> => this.#result ??= this.#serve(context);

  startWork(): void {
    this.#isWorking = true;
    this.#shedder?.began();
  }

  stopWork(): void {
    if (!this.#isWorking) return;
    this.#isWorking = false;
    this.#shedder?.ended(this.#hasBegun);
  }

  async #serve(context: Context): Promise<void> {
    const source = this.source = abortSourceOf(context);
    this.#hasBegun = true;
    this.#shedder?.called();
    // The request is never repeated, but the calls that its handler makes may be.
    contexts.set(this.#exchange.request, Object.assign(context, { once: false }));
    let status: number;
    try {
      status = await (this.#limit ? this.#untilHeaders(this.#limit, context) : this.#send(context));
    } catch (error) {
      if (!source?.aborted && error !== LET_GO) this.failure = { error };
      throw error;
    }
    this.isSent = true;
    if (status >= 500) throw new ServerError(status);
  }

  #send(context: Context, onHeaders?: (status: number) => void): Promise<number> {
    return this.#exchange.serve(this.source, (status) => {
      commit(context);
      this.stopWork();
      onHeaders?.(status);
    });
  }

  /** A few open streams would hold all of the default limiter's slots, and leave it nothing to learn from. */
  #untilHeaders(limit: DefaultLimit, context: Context): Promise<number> {
    const { source } = this;
    const { client } = this.#exchange;
    // The handler's signal must still abort if the client leaves.
    if (source instanceof AbortToken) relay(client, source);
    return new Promise((resolve, reject) => {
      const end = limit.hold(() => reject(LET_GO));
      const sent = this.#send(context, (status) => (end(true), resolve(status)));
      this.rest = untilAborted(client, sent);
      this.rest.then(() => (end(), resolve(sent)), (error) => (end(), reject(error)));
    });
  }
}
