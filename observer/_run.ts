import { now } from "../internal/clock.ts";
import type { Link, List } from "../internal/list.ts";
import type { Scope, Settings } from "../internal/scope.ts";
import { fatal } from "../internal/tags.ts";
import { type AbortSource, follow, Token } from "../internal/token.ts";
import {
  ControlBreakerError,
  read,
  RecoveredPanic,
  RejectedError,
  TimeoutError,
} from "../internal/errors.ts";
import { findCause } from "../internal/find_error.ts";
import type { FailureLog } from "../retry/failure_log.ts";
import type { Books } from "./_books.ts";
import { FailedValueError } from "./_failed_value.ts";
import type { Plan } from "./_plan.ts";
import type { Roster } from "./_roster.ts";
import type { Outcome, RejectedBy, RunEvent } from "./hooks.ts";

/** What a run needs to remember only once something has gone wrong. */
class Trouble {
  /** The errors of the current try, with its hedges, that are in the books already. */
  counted: unknown[] = [];
  /** The failures so far, from the first retry on. */
  log: FailureLog | undefined;
  /** A panic that is not to be recovered. */
  panic: { readonly thrown: unknown } | undefined;
  /** Why an attempt was last cut short from outside. */
  interruption: unknown;
  /** How many attempts have failed or were cut short. */
  ended = 0;
  /** What aborts each hedge of the current try. */
  hedges: Token[] = [];
}

export function runOf(scope: Scope): ObservedRun {
  return scope.owner as ObservedRun;
}

/**
 * One run, as the books and the hooks see it: the numbers that an observer reports change here.
 * It is also the token by which its caller or a shutdown aborts it.
 */
export class ObservedRun extends Token implements Link {
  list: List<Link> | undefined = undefined;
  previous: Link | undefined = undefined;
  next: Link | undefined = undefined;
  readonly plan: Plan;
  readonly books: Books;
  readonly #roster: Roster;
  readonly #settings: Settings;
  readonly #caller: AbortSource | undefined;
  readonly #start: { readonly epoch: number; readonly time: number } | undefined;
  #trouble: Trouble | undefined = undefined;
  #gauge: "pending" | "inFlight" | undefined = "pending";
  hasSlot = false;
  /** In a queue or a wait, which a shutdown ends, rather than in an attempt, which it doesn't. */
  isWaiting = true;
  /** Whether the current try has begun, so that anything more is a hedge. */
  isTrying = false;
  attempts = 0;

  constructor(plan: Plan, roster: Roster, scope: Scope) {
    super();
    this.plan = plan;
    this.books = roster.books;
    this.#roster = roster;
    this.#settings = scope.settings;
    this.#caller = scope.source;
    this.#start = plan.hooks.onSettled && { epoch: Date.now(), time: now() };
    this.books.pending++;
    roster.push(this);
    follow(scope.source, this);
    if (roster.isShutDown) this.abort(this.stopError());
  }

  get isShutDown(): boolean {
    return this.#roster.isShutDown;
  }

  /** The run has its slot. */
  admit(): void {
    if (this.#gauge !== "pending") return;
    this.#gauge = "inFlight";
    this.books.pending--;
    this.books.inFlight++;
  }

  /** Returns the attempt's start, if anybody wants its duration. */
  beginAttempt(scope: Scope): number | undefined {
    const { hooks } = this.plan;
    this.isWaiting = false;
    const attempt = ++this.attempts;
    hooks.onAttempt?.({ ...this.#event(), attempt, retryCount: scope.retryCount });
    return this.books.durations || hooks.onAttemptEnd ? now() : undefined;
  }

  attemptSucceeded(scope: Scope, attempt: number, start: number | undefined): void {
    if (start !== undefined) this.#endAttempt(scope, attempt, start, "success", undefined);
  }

  /** Returns the error that goes outwards in place of what was thrown. */
  attemptFailed(
    scope: Scope,
    attempt: number,
    start: number | undefined,
    thrown: unknown,
  ): unknown {
    const trouble = this.#trouble ??= new Trouble();
    let error = thrown;
    if (scope.aborted) {
      trouble.interruption = scope.reason;
    } else {
      if (!(thrown instanceof FailedValueError) && this.plan.isPanic(thrown)) {
        error = this.#recover(thrown, trouble);
      }
      this.#countError(error);
    }
    if (start !== undefined) {
      const told = this.plan.config.recoverPanics === false ? thrown : error;
      this.#endAttempt(scope, attempt, start, scope.aborted ? "cancelled" : "failure", told);
    }
    trouble.ended++;
    if (this.isShutDown) this.dropWaitingHedges();
    return error;
  }

  #recover(thrown: unknown, trouble: Trouble): unknown {
    this.books.panics++;
    if (this.plan.config.recoverPanics !== false) {
      return thrown instanceof RecoveredPanic ? thrown : new RecoveredPanic(thrown);
    }
    // A wrapper takes the tag that ends the run, so that what is rethrown stays untouched.
    trouble.panic = { thrown };
    return fatal(new RecoveredPanic(thrown));
  }

  #endAttempt(
    scope: Scope,
    attempt: number,
    start: number,
    outcome: Outcome,
    error: unknown,
  ): void {
    const duration = now() - start;
    this.books.durations?.observe(duration);
    const { retryCount } = scope;
    this.plan.hooks.onAttemptEnd?.({
      ...this.#event(),
      attempt,
      retryCount,
      outcome,
      error,
      duration,
    });
  }

  #countError(error: unknown): void {
    (this.#trouble ??= new Trouble()).counted.push(error);
    this.books.errors++;
    if (findCause(error, (cause) => read(cause, "name") === "TimeoutError")) this.books.timeouts++;
  }

  isCounted(error: unknown): boolean {
    return this.#trouble !== undefined && this.#trouble.counted.includes(error);
  }

  /** Something other than the task failed the run or an attempt. */
  refused(rejectedBy: RejectedBy, error: unknown): void {
    if (!(error instanceof RejectedError)) return this.#countError(error);
    (this.#trouble ??= new Trouble()).counted.push(error);
    // A stop at "retry" follows an error that is counted, and stands in for no attempt.
    if (!(error instanceof ControlBreakerError && error.phase === "retry")) this.books.errors++;
    this.books.rejections[rejectedBy]++;
    this.plan.hooks.onRejected?.({ ...this.#event(), error, rejectedBy });
  }

  /** Throws if a shutdown or the control stops the retry after these failures. */
  allowRetry(log: FailureLog): void {
    (this.#trouble ??= new Trouble()).log = log;
    if (this.isShutDown || this.plan.control?.("retry")) throw this.stopError();
  }

  awaitRetry(retry: { error: unknown; wait: number; retryCount: number }): void {
    this.isWaiting = true;
    this.plan.hooks.onRetry?.({ ...this.#event(), ...retry });
  }

  beginRetry(): void {
    this.#trouble!.counted = [];
    this.#trouble!.hedges = [];
    this.isTrying = false;
    this.books.retries++;
  }

  beginHedge(scope: Scope): void {
    (this.#trouble ??= new Trouble()).hedges.push(scope.source as Token);
    this.books.hedges!++;
  }

  /** With no attempt running, a hedge is only waiting for a rate token, and a shutdown ends that. */
  dropWaitingHedges(): void {
    if (this.#trouble?.ended !== this.attempts) return;
    for (const hedge of this.#trouble.hedges) hedge.abort(this.stopError());
  }

  /** What a stop at this point rejects with. */
  stopError(): ControlBreakerError {
    const log = this.#trouble?.log;
    return log === undefined
      ? new ControlBreakerError("newRequest")
      : new ControlBreakerError("retry", { cause: log.toError("stopped") });
  }

  succeed(): void {
    this.books.successes++;
    this.#close("success", undefined);
  }

  /** Returns what the run rejects with. */
  fail(error: unknown): unknown {
    if (this.#caller?.aborted) {
      this.books.cancellations++;
      return this.#close("cancelled", this.#caller.reason);
    }
    const trouble = this.#trouble;
    // A shutdown overtakes what isn't in the books yet: a refusal, or a cooperative task's error.
    if (this.aborted && !this.isCounted(error)) error = this.reason;
    if (trouble?.panic !== undefined) error = trouble.panic.thrown;
    else if (!this.isCounted(error)) this.#countRunError(error);
    this.books.failures++;
    return this.#close("failure", error);
  }

  /** Counts what ended the run from outside its attempts. A `RetryError` only sums those up. */
  #countRunError(error: unknown): void {
    if (error instanceof ControlBreakerError) this.refused("control", error);
    else if (this.#gauge === "pending") this.refused("queue", error);
    else if (error instanceof TimeoutError || error === this.#trouble?.interruption) {
      this.#countError(error);
    }
  }

  #close(outcome: Outcome, error: unknown): unknown {
    if (this.#gauge === "inFlight") this.books.inFlight--;
    else this.books.pending--;
    this.#gauge = undefined;
    this.unlink();
    this.#roster.remove(this);
    // Only now, so that the next run never sees more in flight than the limit.
    if (this.hasSlot) this.#roster.slots.release();
    this.plan.hooks.onSettled?.({
      ...this.#event(),
      outcome,
      error,
      attempts: this.attempts,
      start: this.#start!.epoch,
      duration: now() - this.#start!.time,
    });
    return error;
  }

  #event(): RunEvent {
    return {
      labels: this.books.labels,
      key: this.#settings.key,
      metadata: this.#settings.metadata,
    };
  }
}
