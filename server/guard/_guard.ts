// What the three adapters share: the options, and a request's way through the shedder and the policy.

import { reportToConsole } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import {
  QueueFullError,
  RateLimitError,
  RejectedError,
  TimeoutError,
} from "../../internal/errors/classes.ts";
import { countedBy } from "../../internal/engine/layer.ts";
import { openScope, RUN_RULES } from "../../internal/engine/open_run.ts";
import type { Step } from "../../internal/engine/scope.ts";
import { runStreaming } from "../../internal/engine/commit.ts";
import { type AbortSource, relay } from "../../internal/abort.ts";
import type { Policy, RunOptions } from "../../internal/types.ts";
import { type Answer, isResponse, refusalAnswer, TIMED_OUT } from "./_replies.ts";
import { Call, type Exchange, LET_GO } from "./_request_task.ts";
import { DefaultLimit } from "./_default_limit.ts";
import { Flooders } from "../shedding/_limited_keys.ts";
import { canWatchLoop, until } from "../shedding/_lag_monitor.ts";
import { Shedder, type Verdict } from "../shedding/_shedder.ts";
import type { ServerOptions } from "../types.ts";

const RULES: is.Rules<ServerOptions> = {
  policy: is.policy,
  key: is.func,
  priority: is.func,
  skip: is.func,
  maxLag: is.duration,
  onRefusal: is.func,
};

/** What is left to do when a request's run is over. */
export type Ending =
  /** Nothing: the response is sent, or the client has left. */
  | undefined
  /** To send this, or to break off a response that has begun. */
  | { readonly answer: Answer | Response }
  /** To treat this as the server treats a handler's error. */
  | { readonly answer?: undefined; readonly error: unknown };

/** The innermost run of each request that is under way. */
const serving = new WeakMap<object, { readonly guard: object; readonly call: Call }>();

export class Guard<Args extends unknown[]> {
  readonly #options: ServerOptions<Args>;
  readonly #policy: Policy<unknown>;
  readonly #limit: DefaultLimit | undefined = undefined;
  readonly #shedder: Shedder | undefined;
  readonly #flooders = new Flooders();
  /** Refuses a run that the loop has no time for, in the books of the policy's observers. */
  readonly #shed: Step;

  constructor(action: string, options: ServerOptions<Args>) {
    is.checkOptions(action, options, RULES);
    const { maxLag = 100 } = this.#options = { ...options };
    const policy = this.#policy = options.policy ?? (this.#limit = new DefaultLimit()).limiter;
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
    // The timeout of a guard further out is a cancellation to this one.
    const outer = serving.get(request);
    const link = outer?.guard === this ? undefined : relay(outer?.call.source, client);
    const options = { key, priority, once: true };
    const call = new Call(exchange, shedder, this.#limit);
    serving.set(request, { guard: this, call });
    const shed = () => this.#shed(openScope(call.task, options).fork(client));
    const run = () => {
      // A run that is aborted beforehand would be in nobody's books.
      if (client.aborted) return shed();
      this.#limit?.makeRoom();
      return runStreaming(this.#policy, call.task, options, client);
    };
    const go = (startAt: Verdict) => {
      if (startAt === undefined) return shed();
      call.startWork();
      // Before the policy, to which this wait would look like a slow handler.
      return startAt > 0 ? until(startAt, client).then(run) : run();
    };
    const rank = this.#flooders.has(key) ? "flood" : priority ?? "normal";
    try {
      const value = await (shedder?.admit(rank, go) ?? go(0));
      return call.isSent ? await restOf(call, client) : standIn(value, call);
    } catch (error) {
      if (client.aborted) return undefined;
      if (call.isSent || error === LET_GO) return await restOf(call, client);
      if (call.failure !== undefined) return call.failure;
      if (error instanceof RateLimitError && key !== undefined) this.#flooders.add(key);
      if (error instanceof RejectedError) return { answer: await this.#refuse(error, args) };
      return error instanceof TimeoutError ? { answer: TIMED_OUT } : { error };
    } finally {
      call.stopWork();
      serving.delete(request);
      link?.unlink();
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

/** How a response ends that may outlast its run, as under the default policy. */
async function restOf(call: Call, client: AbortSource): Promise<Ending> {
  try {
    await call.rest;
  } catch (error) {
    if (!client.aborted) return { error };
  }
}

/** The policy returned a value in place of the handler's response, as a `Fallback` does. */
function standIn(value: unknown, call: Call): Ending {
  if (isResponse(value)) return { answer: value };
  const rule = "a policy that answers in the handler's place must return a Response";
  return call.failure ??
    { error: new TypeError(`Cannot ${SERVE}: ${rule}, got ${is.show(value)}`) };
}
