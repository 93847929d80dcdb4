// One request's run. Its task calls the handler, commits at the response's headers, and ends when
// the response has been sent.

import { type Quota, QUOTA_LISTENER } from "../../circuit/rate/quota.ts";
import { type AbortToken, type Relay, relay } from "../../internal/abort.ts";
import { ignore } from "../../internal/callback.ts";
import { isObject } from "../../internal/check.ts";
import { ATTEMPT, type Attempt, type AttemptContext } from "../../internal/engine/attempt.ts";
import { commit } from "../../internal/call/commit.ts";
import { NESTED_EXIT } from "../../internal/engine/open_run.ts";
import { rankBehind } from "../../internal/call/rank.ts";
import { outcomeOf } from "../../internal/call/outcome.ts";
import { Scope } from "../../internal/engine/scope.ts";
import { nestedSettings } from "../../internal/engine/settings.ts";
import { RejectedError, TimeoutError } from "../../internal/errors/classes.ts";
import { markSymptom } from "../../internal/errors/overload.ts";
import { now } from "../../internal/time/clock.ts";
import type { Context } from "../../internal/types.ts";
import { SHOULD_RETRY_HEADER } from "../../internal/wire.ts";
import type { Shedder } from "../shedding/_shedder.ts";
import { rateLimitHeaders, type Reply } from "./_replies.ts";
import type { RouteTimes } from "./_route_times.ts";
import type { RequestHead, Terms } from "./_terms.ts";
import { currentVisit, type Visit, visits } from "./context_of.ts";

/** One request and its response, on one kind of server. */
export interface Exchange {
  readonly request: RequestHead;
  /** A framework's object for the request, by which `contextOf` finds it too. */
  readonly wrapper?: object;
  /** Aborts when the client leaves. */
  readonly client: AbortToken;
  /** Begins to watch the client. */
  open(run: RequestRun): void;
  /** Calls the handler. The run then hears `responded`, and `finish` or `fail`. It never throws. */
  serve(): void;
  /** The run is over. It never throws. */
  close(ending: Ending): void;
}

/** What is left to do when a request's run is over. */
export type Ending =
  /** Nothing: the response is sent, or the client has left. */
  | undefined
  /** To send this, or to break off a response that has begun. */
  | { readonly reply: Reply | Response }
  /** To treat this as the server treats a handler's error. */
  | { readonly reply?: undefined; readonly error: unknown };

function clientLeft(): Error {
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

export class RequestRun implements Visit {
  readonly guard: object;
  readonly terms: Terms;
  readonly outer: RequestRun | undefined;
  context: AttemptContext | undefined = undefined;
  hasReturned = false;
  isOver = false;
  isSent = false;
  /** What the handler threw, before a policy wrapped it. */
  failure: { readonly error: unknown } | undefined = undefined;

  readonly #exchange: Exchange;
  readonly #shedder: Shedder | undefined;
  readonly #times: RouteTimes | undefined;
  /** Aborts when the client leaves, the deadline passes or a guard further out gives up. */
  #token: AbortToken;
  #outerLink: Relay | undefined = undefined;
  #deadlineAt = Infinity;
  #calledAt = 0;
  #isProbe = false;
  #isWorking = false;
  #result: Promise<void> | undefined = undefined;
  #resolve: () => void = ignore;
  #reject: (error: unknown) => void = ignore;
  #isSettled = false;
  #isAbandoned = false;
  #hasNestedFailure = false;
  #quota: Quota | undefined = undefined;
  #refusal: RejectedError | undefined = undefined;

  constructor(
    guard: object,
    exchange: Exchange,
    terms: Terms,
    shedder: Shedder | undefined,
    times: RouteTimes | undefined,
  ) {
    const { request, wrapper, client } = exchange;
    this.guard = guard;
    this.terms = terms;
    this.#exchange = exchange;
    this.#shedder = shedder;
    this.#times = times;
    if (times !== undefined) times.underWay++;
    this.#token = client;
    let outer = currentVisit(visits.get(wrapper) ?? visits.get(request));
    // One Request may be given to one guard several times at once, as tests do.
    if (outer?.guard === guard) outer = outer.outer;
    this.outer = outer?.context && !outer.isOver ? outer as RequestRun : undefined;
    visits.set(request, this);
    if (wrapper !== undefined) visits.set(wrapper, this);
  }

  /** Makes the scope that the run starts in: nested in the outer guard's, and under its deadline. */
  open(withDeadline: (scope: Scope, ms: number, time: number) => Scope): Scope {
    const { key, priority, cost, rank, timeLeft, showsQuota } = this.terms;
    const { client } = this.#exchange;
    const parent = this.outer?.source;
    const start = now();
    const own = { key, identityKey: key, priority, cost, once: true, isStream: true };
    const settings = nestedSettings(own, undefined, parent?.scope.settings);
    // A user's policy may not heed `once`, and is then given the same result again.
    const task = (context: Context) => this.#result ??= this.#serve(context as AttemptContext);
    let scope = new Scope(task, settings, { start, parent, rank, committed: undefined }, client);
    scope.deadline = parent?.scope.deadline;
    // A fair policy ranks by the key instead.
    if (this.#times !== undefined && key === undefined) rankBehind(scope, this.#times.underWay);
    this.#exchange.open(this);
    this.#outerLink = relay(parent, client);

    if (timeLeft < Infinity && !client.aborted) {
      scope = withDeadline(scope, timeLeft, start);
      // To the policy it is a caller's abort, so one that is cooperative keeps its permits.
      scope.abandonOn = undefined;
      this.#token = scope.source as AbortToken;
      this.#deadlineAt = start + timeLeft;
      this.#giveUpIfHopeless(start);
    }
    scope.provide(NESTED_EXIT, {
      failed: (nested, error) => {
        const outcome = outcomeOf(nested, error);
        if (outcome === "failure" || outcome === "notCalled") this.#nestedRunFailed();
      },
    });
    if (showsQuota || parent) scope.provide(QUOTA_LISTENER, (quota) => this.#noteQuota(quota));
    return scope;
  }

  #giveUpIfHopeless(time: number): void {
    const timeLeft = this.#deadlineAt - time;
    if (timeLeft === Infinity || (timeLeft > 0 && !this.#times!.isHopeless(timeLeft, time))) return;
    if (timeLeft > 0 && (this.#isProbe ||= this.#times!.takeProbe())) return;
    const message = `Timed out: the request can't finish in the ${Math.floor(timeLeft)} ms left`;
    this.#token.abort(new TimeoutError(message, { timeout: this.terms.timeLeft }));
  }

  #nestedRunFailed(): void {
    this.#hasNestedFailure = true;
    if (this.outer) this.outer.#nestedRunFailed();
  }

  /** Keeps the tightest of the rate limits. */
  #noteQuota(quota: Quota): void {
    const { remaining = Infinity, nextMs = 0 } = this.#quota ?? {};
    if ((remaining - quota.remaining || quota.nextMs - nextMs) > 0) this.#quota = quota;
    if (this.outer) this.outer.#noteQuota(quota);
  }

  /** The shedder has let it in. */
  startWork(): void {
    this.#isWorking = true;
    this.#shedder?.began();
  }

  #stopWork(): void {
    if (!this.#isWorking) return;
    this.#isWorking = false;
    this.#shedder?.ended(this.context !== undefined);
  }

  #serve(context: AttemptContext): Promise<void> {
    if (this.#times !== undefined) this.#giveUpIfHopeless(this.#calledAt = now());
    if (this.#token.aborted) return Promise.reject(this.#token.reason);
    // The request is never repeated, but the calls that its handler makes may be.
    this.context = Object.assign(context, { once: false });
    this.#shedder?.called();
    const result = new Promise<void>((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#exchange.serve();
    return result;
  }

  /** Aborts when the handler, which has been called, is given up on. */
  get source(): Attempt {
    return this.context![ATTEMPT];
  }

  get isCooperative(): boolean {
    return this.source.scope.cooperative;
  }

  /** Whether a caller that heeds it is to be told not to retry a 5xx. */
  get isRetriedAlready(): boolean {
    return this.terms.isTrusted && this.#hasNestedFailure && this.#refusal === undefined;
  }

  /** What the guard adds to a response of this status, whoever makes it. */
  extraHeaders(status: number): Record<string, string> | undefined {
    const refusal = this.#refusal;
    const quota = this.terms.showsQuota ? this.#quota : undefined;
    let headers = quota && rateLimitHeaders(quota, this.terms.cost, refusal);
    if (status >= 500 && this.isRetriedAlready) (headers ??= {})[SHOULD_RETRY_HEADER] = "false";
    // A client that keeps its connection busy would keep the process alive.
    if (refusal?.code === "SHUTTING_DOWN") (headers ??= {}).connection = "close";
    return headers;
  }

  /** The handler's response has begun. */
  responded(status: number): void {
    commit(this.context!, status >= 500);
    this.#stopWork();
    if (this.#times === undefined || status >= 400) return;
    const time = now();
    this.#times.record(time - this.#calledAt, this.#deadlineAt - this.#calledAt, time);
  }

  /** The handler's response has been sent. */
  finish(status: number): void {
    if (this.#isSettled) return;
    this.#isSettled = this.isSent = true;
    if (status < 500) return this.#resolve();
    this.#rejectWith(new ServerError(status));
  }

  /** The handler has thrown, or its response has broken off. */
  fail(error: unknown): void {
    if (this.#isSettled) return;
    this.#isSettled = true;
    if (!this.source.aborted) this.failure = { error };
    this.#rejectWith(error);
  }

  #rejectWith(error: unknown): void {
    // One route's overloaded backend is no reason for this server's limiter to refuse the others.
    if (this.#hasNestedFailure && !this.source.aborted && isObject(error)) {
      markSymptom(error, "passedOn");
    }
    this.#reject(error);
  }

  /** The client is gone. If the outcome is known already, only the handler's signal hears of it. */
  abandon(): void {
    this.#isAbandoned = true;
    if (!this.#isSettled) this.#exchange.client.abort(clientLeft());
    else if (this.isOver) this.source.abort(clientLeft());
  }

  get isAborted(): boolean {
    return this.#token.aborted;
  }

  /** After an abort, whether the client is still there, and no guard further out will answer it. */
  get mustAnswerAbort(): boolean {
    const { aborted, reason } = this.#exchange.client;
    return !aborted || (reason instanceof TimeoutError && this.outer?.isCooperative === true);
  }

  isRefusedBy(error: unknown): error is RejectedError {
    return error instanceof RejectedError && !this.isAborted && !this.isSent && !this.failure;
  }

  refused(error: RejectedError): void {
    this.#refusal = error;
    this.#stopWork();
  }

  close(ending: Ending): void {
    this.isOver = true;
    if (this.#times !== undefined) this.#times.underWay--;
    this.#stopWork();
    this.#outerLink?.unlink();
    if (this.#isAbandoned) this.abandon();
    this.#exchange.close(ending);
  }
}
