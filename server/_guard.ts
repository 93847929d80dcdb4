// What the three adapters share: the options, and a request's way through the shedder and the policy.

import { AdaptiveLimiter } from "../circuit/adaptive_limiter.ts";
import { reportToConsole } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { QueueFullError, RateLimitError, RejectedError, TimeoutError } from "../internal/errors.ts";
import { countedBy } from "../internal/layer.ts";
import { abortSourceOf, openScope, RUN_RULES } from "../internal/run_options.ts";
import type { Step } from "../internal/scope.ts";
import { commit, runStreaming } from "../internal/streaming.ts";
import { type AbortSource, relay, type Token } from "../internal/token.ts";
import type { Context, Policy, RunOptions } from "../internal/types.ts";
import { type Answer, isResponse, refusalAnswer, TIMED_OUT } from "./_answer.ts";
import { Flooders } from "./_flooders.ts";
import { canWatchLoop, until } from "./_loop_watch.ts";
import { Shedder, type Verdict } from "./_shedder.ts";
import { contexts } from "./context_of.ts";
import type { ServerOptions } from "./types.ts";

const RULES: is.Rules<ServerOptions> = {
  policy: is.policy,
  key: is.func,
  priority: is.func,
  skip: is.func,
  maxLag: is.duration,
  onRefusal: is.func,
};

/** One request and its response, on one kind of server. */
export interface Exchange {
  /** The request, as `contextOf` is given it. */
  readonly request: object;
  /** Aborts when the client leaves. */
  readonly client: Token;
  /**
   * Calls the handler, and `onHeaders` when its response begins. Settles when that has been sent,
   * with its status, or rejects with what the handler or the response failed with.
   */
  serve(source: AbortSource | undefined, onHeaders: () => void): Promise<number>;
}

export function clientLeft(): Error {
  return new DOMException("The client has left", "AbortError");
}

/** What is left to do when a request's run is over. */
export type Ending =
  /** Nothing: the response is sent, or the client has left. */
  | undefined
  /** To send this, or to break off a response that has begun. */
  | { readonly answer: Answer | Response }
  /** To treat this as the server treats a handler's error. */
  | { readonly answer?: undefined; readonly error: unknown };

/** How the policy hears of a 5xx. */
class ServerError extends Error {
  override readonly name = "ServerError";
  readonly status: number;

  constructor(status: number) {
    super(`The handler answered ${status}`);
    this.status = status;
  }
}

export class Guard<Args extends unknown[]> {
  readonly #options: ServerOptions<Args>;
  readonly #policy: Policy<unknown>;
  readonly #shedder: Shedder | undefined;
  readonly #flooders = new Flooders();
  /** Refuses a run that the loop has no time for, in the books of the policy's observers. */
  readonly #shed: Step;

  constructor(action: string, options: ServerOptions<Args>) {
    is.checkOptions(action, options, RULES);
    const { policy = new AdaptiveLimiter(), maxLag = 100 } = this.#options = { ...options };
    this.#policy = policy;
    this.#shedder = maxLag > 0 && maxLag < Infinity ? new Shedder(maxLag) : undefined;
    // One error for all, since refusing must be cheap, and a stack would say nothing.
    const overloaded = new QueueFullError(
      `Refused: the event loop is more than maxLag (${maxLag} ms) behind`,
      { retryAfterMs: 1_000 },
    );
    this.#shed = countedBy(policy, (scope) => scope.fail(overloaded));
  }

  /** The options of the request's run, or `undefined` to skip it. Throws what a user's function does. */
  read(args: Args): RunOptions | undefined {
    const { skip } = this.#options;
    const isSkipped = skip?.(...args);
    // A promise is truthy, so an async function would turn the protection off.
    if (is.hasMethods(isSkipped, "then")) is.check(SERVE, "skip(request)", isSkipped, is.boolean);
    if (isSkipped) return undefined;
    const key = this.#options.key?.(...args) ?? undefined;
    const priority = this.#options.priority?.(...args) ?? undefined;
    if (key !== undefined) is.check(SERVE, "key(request)", key, RUN_RULES.key);
    if (priority !== undefined) is.check(SERVE, "priority(request)", priority, RUN_RULES.priority);
    return { key, priority };
  }

  /** Runs the request. It never rejects. */
  async run(exchange: Exchange, { key, priority }: RunOptions, args: Args): Promise<Ending> {
    const { client, request } = exchange;
    const shedder = canWatchLoop() ? this.#shedder : undefined;
    // Under a guard further out, whose timeout is a cancellation to this one.
    const outer = contexts.get(request);
    const link = relay(outer && abortSourceOf(outer), client);
    const options = { key, priority, once: true };
    const call = new Call(exchange, shedder);
    const shed = () => this.#shed(openScope(call.task, options).fork(client));
    // A run that is aborted beforehand would be in nobody's books.
    const run = () =>
      client.aborted ? shed() : runStreaming(this.#policy, call.task, options, client);
    const go = (startAt: Verdict) => {
      if (startAt === undefined) return shed();
      call.startWork();
      // Before the policy, to which this wait would look like a slow handler.
      return startAt > 0 ? until(startAt, client).then(run) : run();
    };
    const rank = this.#flooders.has(key) ? "low" : priority ?? "normal";
    try {
      const value = await (shedder?.admit(rank, go) ?? go(0));
      return call.isSent ? undefined : standIn(value, call);
    } catch (error) {
      if (client.aborted || call.isSent) return undefined;
      if (call.failure !== undefined) return call.failure;
      if (error instanceof RateLimitError && key !== undefined) this.#flooders.add(key);
      if (error instanceof RejectedError) return { answer: await this.#refuse(error, args) };
      return error instanceof TimeoutError ? { answer: TIMED_OUT } : { error };
    } finally {
      link?.unlink();
      call.stopWork();
    }
  }

  async #refuse(error: RejectedError, args: Args): Promise<Answer | Response> {
    try {
      const own = await this.#options.onRefusal?.(error, ...args);
      if (isResponse(own)) return own;
    } catch (thrown) {
      reportToConsole(thrown);
    }
    return refusalAnswer(error);
  }
}

const SERVE = "serve request";

/** The policy returned a value in place of the handler's response, as a `Fallback` does. */
function standIn(value: unknown, call: Call): Ending {
  if (isResponse(value)) return { answer: value };
  const rule = "a policy that answers in the handler's place must return a Response";
  return call.failure ??
    { error: new TypeError(`Cannot ${SERVE}: ${rule}, got ${is.show(value)}`) };
}

/** The task of a request's run, and how far it got. */
class Call {
  readonly #exchange: Exchange;
  readonly #shedder: Shedder | undefined;
  #result: Promise<void> | undefined = undefined;
  #isWorking = false;
  #hasBegun = false;
  isSent = false;
  /** What the handler threw, before a policy wrapped it. */
  failure: { readonly error: unknown } | undefined = undefined;

  constructor(exchange: Exchange, shedder: Shedder | undefined) {
    this.#exchange = exchange;
    this.#shedder = shedder;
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
    const source = abortSourceOf(context);
    this.#hasBegun = true;
    // The request is never repeated, but the calls that its handler makes may be.
    contexts.set(this.#exchange.request, Object.assign(context, { once: false }));
    let status: number;
    try {
      status = await this.#exchange.serve(source, () => {
        commit(context);
        this.stopWork();
      });
    } catch (error) {
      if (!source?.aborted) this.failure = { error };
      throw error;
    }
    this.isSent = true;
    if (status >= 500) throw new ServerError(status);
  }
}
