// What a call tells a circuit breaker, local or shared.

import { untilAborted } from "../../internal/abort.ts";
import { guard, ignore } from "../../internal/callback.ts";
import { outcomeOf } from "../../internal/call/outcome.ts";
import {
  deadlineAt,
  type Exit,
  type Notice,
  type Scope,
  type Step,
  timedBy,
} from "../../internal/engine/scope.ts";
import { Stopwatch } from "../../internal/call/stopwatch.ts";
import { isTimeout } from "../../internal/errors/classes.ts";
import { failoverOf } from "../../internal/errors/failover.ts";
import {
  hasStatus,
  hasSymptom,
  isBusy,
  isCausedByTimeout,
} from "../../internal/errors/overload.ts";
import { CircuitHistory } from "./history.ts";
import { type CircuitBreakerOptions, standard, type StandardOptions } from "./options.ts";

/** `"none"` is a call that was cancelled, refused further in, or ignored by `shouldTrip`. */
export type Verdict = "success" | "failure" | "none";

/** A call's admission. If `record` returns a promise, the call waits for it unless it is aborted. */
export interface Ticket {
  /** Makes the call's stopwatch, if the breaker wants one of its own back. */
  watch?(): Stopwatch | undefined;
  /** The call's stream has begun, which shows that the service is up. Its verdict is still to come. */
  delivered?(stopwatch: Stopwatch | undefined): void;
  record(verdict: Verdict, stopwatch?: Stopwatch): Promise<unknown> | undefined;
}

/** Fitted: how many times longer than nearly all successes a call must run to look hung. */
const OVERDUE_FACTOR = 2;
/** In ms. Fitted: a pause of the event loop explains less, however quick the successes are. */
const MIN_OVERDUE = 50;
/** In ms. Fitted: until a call has succeeded. */
const FIRST_OVERDUE = 400;
/** A call that has had this share of its own timeout was hardly cut short. Fitted. */
const NEARLY_TIMED_OUT = 0.9;
/** Derived: nearly all successes are within this many mean deviations of the mean. */
const DEVIATIONS = 4;
/** The weight of one success in the moving averages, as in TCP's estimate of a round trip. */
const SMOOTHING = 1 / 8;

/** Judges one breaker's calls. */
export class Judge {
  readonly history = new CircuitHistory();
  #options!: StandardOptions;
  #shouldTrip!: (error: unknown) => boolean;
  #latency: number | undefined;
  #deviation = 0;

  constructor(options: CircuitBreakerOptions) {
    this.use(options);
  }

  use(options: CircuitBreakerOptions): void {
    this.#options = options;
    this.#shouldTrip = options.shouldTrip ? guard(options.shouldTrip, true) : () => true;
  }

  /** If the last call timed out, how long another must have run to look hung too. */
  get hungAfter(): number | undefined {
    const error = this.history.lastFailure?.error;
    return isCausedByTimeout(error) || hasStatus(error, 504) ? this.#overdueAfter : undefined;
  }

  /** A call that has run for this many ms has run far longer than successes do. */
  get #overdueAfter(): number {
    if (this.#latency === undefined) return FIRST_OVERDUE;
    return Math.max(MIN_OVERDUE, OVERDUE_FACTOR * (this.#latency + DEVIATIONS * this.#deviation));
  }

  /** Makes a function that runs `next` for an admitted call, and records how it went. */
  around(next: Step): (scope: Scope, ticket: Ticket, time?: number) => Promise<unknown> {
    return (scope, ticket, time) => {
      const options = this.#options;
      const isTimed = options[standard] || options.slowCallAfter || options.tripOnCallerTimeout;
      const stopwatch = ticket.watch?.() ?? (isTimed ? new Stopwatch() : undefined);
      scope.defer(new JudgedCall(this, ticket, stopwatch));
      return (stopwatch ? timedBy(scope, stopwatch) : scope).proceed(next, time);
    };
  }

  ofAnswer(stopwatch: Stopwatch | undefined): Verdict {
    this.history.lastFailure = undefined;
    if (stopwatch === undefined) return "success";
    const { elapsed } = stopwatch;
    const { slowCallAfter = Infinity } = this.#options;
    if (elapsed > slowCallAfter) {
      const took = Math.round(elapsed);
      const message = `Took ${took} ms, more than slowCallAfter (${slowCallAfter} ms)`;
      this.history.lastFailure = { error: { name: "SlowCall", message } };
      return "failure";
    }
    const latency = this.#latency ??= elapsed;
    this.#deviation += SMOOTHING * (Math.abs(elapsed - latency) - this.#deviation);
    this.#latency += SMOOTHING * (elapsed - latency);
    return "success";
  }

  ofError(scope: Scope, error: unknown, stopwatch: Stopwatch | undefined): Verdict {
    const outcome = outcomeOf(scope, error);
    if (outcome === "success") return this.ofAnswer(stopwatch);
    if (outcome === "notCalled") return "none";
    if (outcome === "cancelled") {
      return isTimeout(scope.reason) ? this.#ofCutShort(scope, scope.reason, stopwatch) : "none";
    }
    // A service that is told the caller's deadline answers 504 just before it, or at once.
    const isCutShort = this.#options[standard] && hasStatus(error, 504) &&
      deadlineAt(scope) < Infinity &&
      deadlineAt(scope) <= (stopwatch?.deadline?.earliest()?.at ?? Infinity);
    return isCutShort ? this.#ofCutShort(scope, error, stopwatch) : this.#ofFailure(error);
  }

  /** A call that timed out before it reached the service says nothing about that. */
  #ofCutShort(scope: Scope, error: unknown, stopwatch: Stopwatch | undefined): Verdict {
    if (!stopwatch?.isStarted) return "none";
    const { deadline, elapsed } = stopwatch;
    const timeout = deadline !== scope.deadline && deadline?.ms || Infinity;
    const counts = this.#options.tripOnCallerTimeout ??
      (this.#options[standard] &&
        elapsed >= Math.min(this.#overdueAfter, timeout * NEARLY_TIMED_OUT));
    return counts ? this.#ofFailure(error) : "none";
  }

  #ofFailure(error: unknown): Verdict {
    const isExcused = this.#options.tripOnOverload === false &&
      (isBusy(error) || hasSymptom(error, "passedOn"));
    if (isExcused || failoverOf(error) || !this.#shouldTrip(error)) return "none";
    this.history.lastFailure = { error };
    return "failure";
  }
}

class JudgedCall implements Exit {
  declare private readonly judge: Judge;
  declare private readonly ticket: Ticket;
  declare private readonly stopwatch: Stopwatch | undefined;

  constructor(judge: Judge, ticket: Ticket, stopwatch: Stopwatch | undefined) {
    this.judge = judge;
    this.ticket = ticket;
    this.stopwatch = stopwatch;
  }

  notify(notice: Notice): void {
    if (notice.type === "commit" && !notice.isFailure) this.ticket.delivered?.(this.stopwatch);
  }

  succeeded(scope: Scope, value: unknown): Promise<unknown> | undefined {
    const { judge, stopwatch } = this;
    const verdict = scope.aborted
      ? judge.ofError(scope, scope.reason, stopwatch)
      : judge.ofAnswer(stopwatch);
    const recording = this.ticket.record(verdict, stopwatch);
    return recording && recorded(scope, recording).then(() => value);
  }

  failed(scope: Scope, error: unknown): Promise<unknown> | undefined {
    const { judge, stopwatch } = this;
    const recording = this.ticket.record(judge.ofError(scope, error, stopwatch), stopwatch);
    return recording && recorded(scope, recording).then(() => {
      throw scope.aborted ? scope.reason : error;
    });
  }
}

function recorded(scope: Scope, recording: Promise<unknown>): Promise<unknown> {
  return untilAborted(scope.source, recording).catch(ignore);
}
