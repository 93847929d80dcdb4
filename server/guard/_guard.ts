// What all the adapters share: the options, and a request's way through the shedder and the policy.

import { AdaptiveLimiter, freeSlotsEarly } from "../../circuit/adaptive/adaptive_limiter.ts";
import { reportToConsole } from "../../internal/callback.ts";
import * as is from "../../internal/check.ts";
import { callTask } from "../../internal/engine/attempt.ts";
import { chain } from "../../internal/engine/chain.ts";
import { deadlines } from "../../internal/engine/deadline.ts";
import { countedBy } from "../../internal/engine/layer.ts";
import type { Scope, Step } from "../../internal/engine/scope.ts";
import {
  QueueFullError,
  RateLimitError,
  type RejectedError,
  TimeoutError,
} from "../../internal/errors/classes.ts";
import type { Priority } from "../../internal/types.ts";
import { canWatchLoop, sleepOnLoop } from "../shedding/_lag_monitor.ts";
import { RateLimitedKeys } from "../shedding/_limited_keys.ts";
import { type Admission, AT_ONCE, Shedder } from "../shedding/_shedder.ts";
import type { ServerOptions } from "../types.ts";
import { HeavyKeys } from "./_heavy_keys.ts";
import { isResponse, replyForNested, replyForRefusal, TIMED_OUT } from "./_replies.ts";
import { type Ending, type Exchange, RequestRun } from "./_request_run.ts";
import { Routes } from "./_route_times.ts";
import { readTerms, SERVE, SERVER_RULES } from "./_terms.ts";

/** A busy loop looks like a slow service, and a lower limit would leave it idle while handlers await. */
const MIN_LIMIT = 10;

export class Guard<Args extends unknown[]> {
  readonly #options: ServerOptions<Args>;
  readonly #shedder: Shedder | undefined;
  readonly #limitedKeys = new RateLimitedKeys();
  readonly #heavyKeys = new HeavyKeys();
  /** A deadline ends at the headers, as the caller's timeout does, and so cuts no stream. */
  readonly #withDeadline = deadlines("attempt");
  /** Only a guard that may meet deadlines learns how long its routes take. */
  readonly #routes: Routes | undefined;
  readonly #runPolicy: Step;
  /** Ends a run that the policy is not to see, in the counters of its observers. */
  readonly #shed: Step;

  constructor(action: string, options: ServerOptions<Args>) {
    is.checkOptions(action, options, SERVER_RULES);
    const { maxLag = 100, key, trust, deadline } = this.#options = { ...options };
    const policy = options.policy ??
      new AdaptiveLimiter({ minLimit: MIN_LIMIT, fair: key !== undefined })[freeSlotsEarly]();
    this.#shedder = maxLag > 0 && maxLag < Infinity ? new Shedder(maxLag) : undefined;
    this.#routes = trust || deadline ? new Routes() : undefined;
    // One error for all, since refusing must be cheap, and a stack would say nothing.
    const overloaded = new QueueFullError(
      `Refused: the event loop is more than maxLag (${maxLag} ms) behind`,
      { retryAfterMs: 1_000, code: "EVENT_LOOP_BUSY" },
    );
    this.#runPolicy = chain([policy], callTask);
    this.#shed = countedBy(policy, (scope) => scope.fail(overloaded));
  }

  /** Runs the request, or returns false to skip it. Throws only what an option's function does. */
  serve(exchange: Exchange, args: Args): boolean {
    const terms = readTerms(this.#options, exchange.request, args);
    if (terms === undefined) return false;
    const shedder = canWatchLoop() ? this.#shedder : undefined;
    const run = new RequestRun(this, exchange, terms, shedder, this.#routes?.of(exchange.request));
    const scope = run.open(this.#withDeadline);
    const go = (admission: Admission) => {
      if (admission.reject) return this.#shed(scope);
      run.startWork();
      // Before the policy, to which this wait would look like a slow handler.
      if (admission.delay === 0) return this.#enter(scope);
      return sleepOnLoop(admission.delay, scope.source!).then(() => this.#enter(scope));
    };
    const outcome = scope.aborted
      ? this.#shed(scope)
      : shedder?.admit(this.#standingOf(scope), go) ?? go(AT_ONCE);
    outcome.then(
      (value) => run.close(run.isSent ? undefined : this.#standIn(run, value)),
      (error) => {
        if (!run.isRefusedBy(error)) return run.close(this.#endingOf(run, error));
        return this.#refuse(run, error, args);
      },
    );
    return true;
  }

  /** Who the shedder serves first. */
  #standingOf({ settings: { key, priority = "normal" }, run }: Scope): Priority | "flood" {
    if (key === undefined) return priority;
    if (this.#limitedKeys.has(key)) return "flood";
    return this.#heavyKeys.count(key, run.start) && priority === "normal" ? "low" : priority;
  }

  /** A run that is aborted beforehand would be in nobody's counters. */
  #enter(scope: Scope): Promise<unknown> {
    return scope.expireLateDeadlines().aborted ? this.#shed(scope) : this.#runPolicy(scope);
  }

  #endingOf(run: RequestRun, error: unknown): Ending {
    if (run.isSent) return undefined;
    if (run.isAborted) return run.mustAnswerAbort ? { reply: TIMED_OUT } : undefined;
    if (run.failure !== undefined) return this.#handlerFailed(run.failure.error);
    return error instanceof TimeoutError ? { reply: TIMED_OUT } : { error };
  }

  /** A server that is part of a system of services passes overload on as overload, and not as a bug. */
  #handlerFailed(error: unknown): Ending {
    const reply = this.#routes && replyForNested(error);
    return reply ? { reply } : { error };
  }

  /** The policy returned a value in place of the handler's response, as a `Fallback` does. */
  #standIn(run: RequestRun, value: unknown): Ending {
    if (isResponse(value)) return { reply: value };
    if (run.failure !== undefined) return this.#handlerFailed(run.failure.error);
    const rule = "a policy that answers in the handler's place must return a Response";
    return { error: new TypeError(`Cannot ${SERVE}: ${rule}, got ${is.show(value)}`) };
  }

  async #refuse(run: RequestRun, error: RejectedError, args: Args): Promise<void> {
    const { key } = run.terms;
    if (error instanceof RateLimitError && key !== undefined) this.#limitedKeys.add(key);
    run.refused(error);
    let own: unknown;
    try {
      own = await this.#options.onRefusal?.(error, ...args);
    } catch (thrown) {
      reportToConsole(thrown);
    }
    run.close({ reply: isResponse(own) ? own : replyForRefusal(error) });
  }
}
