// One run and its attempts, as the counters and the hooks see them: an observer's numbers change here.

import { SETTLED_OUTSIDE } from "../../internal/engine/user_policy.ts";
import { now } from "../../internal/time/clock.ts";
import {
  ControlBreakerError,
  isTimeout,
  lastErrorOf,
  RecoveredPanic,
  RejectedError,
} from "../../internal/errors/classes.ts";
import { FailedValueError } from "../../internal/errors/failed_value.ts";
import { findCause } from "../../internal/errors/find.ts";
import { leased, requestEnded } from "../../internal/workerd_leases.ts";
import type { Link, List } from "../../internal/list.ts";
import type { Exit, Key, Notice, Scope } from "../../internal/engine/scope.ts";
import type { Settings } from "../../internal/engine/settings.ts";
import { fatal } from "../../internal/errors/tags.ts";
import { type AbortSource, AbortToken, follow } from "../../internal/abort.ts";
import type { FailureLog } from "../../retry/failure_log.ts";
import type { ActiveRun, ActiveRuns } from "./_active_runs.ts";
import type { ResolvedConfig } from "./_resolved_config.ts";
import type { Outcome, RejectedBy, RunEvent } from "../hooks.ts";

/** It is also the token by which its caller or a shutdown aborts the run. */
export class ObservedRun extends AbortToken implements ActiveRun, Exit {
  declare list: List<Link> | undefined;
  declare previous: Link | undefined;
  declare next: Link | undefined;
  declare readonly plan: ResolvedConfig;
  declare readonly runs: ActiveRuns;
  declare readonly settings: Settings;
  declare private readonly caller: AbortSource | undefined;
  declare private readonly start: number;
  /** 0 while it waits for a slot, 1 with one, 2 when it is admitted and so in flight. */
  declare stage: 0 | 1 | 2;
  /** In a queue or a wait, which a shutdown ends, rather than in an attempt, which it doesn't. */
  declare isWaiting: boolean;
  declare attempts: number;
  /** What few runs have: the failures before a retry, an unrecovered panic, hedges that wait. */
  declare extras: { log?: FailureLog; panic?: [unknown]; hedges?: Set<AbortToken> } | undefined;

  constructor(plan: ResolvedConfig, runs: ActiveRuns, scope: Scope, start: number) {
    super();
    this.list =
      this.previous =
      this.next =
      this.extras =
        undefined;
    this.plan = plan;
    this.runs = runs;
    this.settings = scope.settings;
    this.caller = scope.source;
    this.start = start;
    this.stage = this.attempts = 0;
    this.isWaiting = true;
    runs.counters.pending++;
    runs.push(this);
    follow(scope.source, this);
    if (runs.isShutDown) this.stopWaiting();
  }

  /** Returns false if it is in flight already, or over. */
  admit(): boolean {
    if (this.stage === 2 || this.list === undefined) return false;
    this.stage = 2;
    this.runs.counters.pending--;
    this.runs.counters.inFlight++;
    return true;
  }

  get key(): Key<ObservedRun> {
    return this.plan;
  }

  get value(): this {
    return this;
  }

  notify(notice: Notice, from: Scope): void {
    const { counters } = this.runs;
    if (notice.type === "abandon") {
      const ended = leased(() => counters.abandoned--);
      counters.abandoned++;
      notice.task.then(ended, ended);
    }
    if (notice.type === "pause") return this.setWaiting(from, true);
    if (notice.type === "resume") return this.setWaiting(from, false);
    // What else happens within an attempt is that attempt's business, and counts in how it ends.
    if (from.find<ObservedAttempt>(this, this) !== undefined) return;
    const rejectedBy = from.find(this.plan.gate, this);
    if (notice.type === "failure") {
      this.isWaiting = false;
      const isStop = notice.error instanceof ControlBreakerError;
      this.countFailure(notice.error, isStop ? "control" : this.stage < 2 ? "queue" : rejectedBy);
    } else if (notice.type === "backoff") {
      const { error, wait, retryCount } = notice;
      this.isWaiting = true;
      this.plan.hooks.onRetry?.({ ...this.event(), error, wait, retryCount });
      if (this.runs.isShutDown) this.stopWaiting();
    } else if (notice.type === "retry") {
      counters.retries++;
      delete this.extras?.hedges;
    } else if (notice.type === "hedge" && this.plan.hedge && rejectedBy === undefined) {
      if (this.runs.isShutDown) return (from.source as AbortToken).abort(this.stopError());
      this.setWaiting(from, true);
      counters.hedges!++;
    }
  }

  /** Notes whether the run, or the hedge of it that `scope` is in, waits for something. */
  setWaiting(scope: Scope, isWaiting: boolean): void {
    const hedge = scope.settings.hedge as AbortToken | undefined;
    if (hedge === undefined || hedge === this.settings.hedge) this.isWaiting = isWaiting;
    else if (isWaiting) ((this.extras ??= {}).hedges ??= new Set()).add(hedge);
    else this.extras?.hedges?.delete(hedge);
    if (isWaiting && this.runs.isShutDown) this.stopWaiting();
  }

  /** Counts an error: a refusal if `rejectedBy` tells by what. */
  countFailure(error: unknown, rejectedBy?: RejectedBy): void {
    const { counters } = this.runs;
    if (rejectedBy === undefined || !(error instanceof RejectedError)) {
      counters.errors++;
      if (findCause(error, isTimeout)) counters.timeouts++;
      return;
    }
    // A stop at "retry" follows an error that is counted, and stands in for no attempt.
    if (!(error instanceof ControlBreakerError && error.phase === "retry")) counters.errors++;
    counters.rejections[rejectedBy]++;
    this.plan.hooks.onRejected?.({ ...this.event(), error, rejectedBy });
  }

  /** What a stop by a control or a shutdown rejects with at this point. */
  stopError(): ControlBreakerError {
    const log = this.extras?.log;
    const code = this.runs.isShutDown ? "SHUTTING_DOWN" : undefined;
    return log === undefined
      ? new ControlBreakerError("newRequest", { code })
      : new ControlBreakerError("retry", { code, cause: log.toError("stopped") });
  }

  stopWaiting(): void {
    if (this.isWaiting) return this.abort(this.stopError());
    for (const token of this.extras?.hedges ?? []) token.abort(this.stopError());
  }

  /** Closes the counters of a run whose request has ended, on workerd, where it takes no exit. */
  lapse(): void {
    const reason = requestEnded();
    this.abort(reason);
    this.runs.counters.cancellations++;
    this.close("cancelled", reason);
  }

  succeeded(): void {
    if (this.list === undefined) return;
    this.runs.counters.successes++;
    this.close("success", undefined);
  }

  failed(scope: Scope, thrown: unknown): void {
    if (this.list === undefined) return;
    let error = thrown;
    if (this.caller?.aborted) {
      scope.deadline?.note(scope.run, thrown);
      this.runs.counters.cancellations++;
      this.close("cancelled", error = this.caller.reason);
    } else {
      if (this.extras?.panic) error = this.extras.panic[0];
      else if (this.aborted) {
        // A shutdown: to the policies around this observer, and to its own counters, a failure of ours.
        this.countFailure(error = this.reason, "control");
        scope.report({ type: "failure", error });
      } else if (this.plan.config.throwLastError) error = lastErrorOf(thrown);
      this.runs.counters.failures++;
      this.close("failure", error);
    }
    if (error !== thrown) throw error;
  }

  private close(outcome: Outcome, error: unknown): void {
    const { runs, stage, attempts } = this;
    if (stage === 2) runs.counters.inFlight--;
    else runs.counters.pending--;
    this.unlink();
    runs.remove(this);
    // Only now, so that the next run never sees more in flight than the limit.
    if (stage === 2) runs.admissions.release();
    if (stage > 0) runs.slots.release();
    if (this.plan.hooks.onSettled === undefined) return;
    const duration = now() - this.start;
    const start = Date.now() - Math.round(duration);
    this.plan.hooks.onSettled({ ...this.event(), outcome, error, attempts, start, duration });
  }

  event(): RunEvent {
    const { key, metadata } = this.settings;
    return { labels: this.runs.counters.labels, key, metadata };
  }
}

export class ObservedAttempt implements Exit {
  declare readonly run: ObservedRun;
  /** The clock's reading when it began, if anybody wants its duration. */
  declare start: number | undefined;
  declare private readonly attempt: number;
  declare private duration: number | undefined;

  constructor(run: ObservedRun, scope: Scope, time: number | undefined) {
    const { onAttempt, onAttemptEnd } = run.plan.hooks;
    const attempt = ++run.attempts;
    run.isWaiting = false;
    if (run.extras !== undefined) run.setWaiting(scope, false);
    onAttempt?.({ ...run.event(), attempt, retryCount: scope.settings.retryCount ?? 0 });
    if (onAttempt !== undefined) time = undefined;
    this.run = run;
    this.start = run.runs.counters.durations || onAttemptEnd ? time ?? now() : undefined;
    this.attempt = attempt;
    this.duration = undefined;
  }

  get key(): Key<ObservedAttempt> {
    return this.run;
  }

  get value(): this {
    return this;
  }

  notify(notice: Notice): void {
    if (notice.type === "commit") this.measure();
    else if (notice.type === "resume" && this.start !== undefined) this.start += notice.ms;
  }

  succeeded(scope: Scope): void {
    this.end(scope, "success", undefined);
  }

  failed(scope: Scope, thrown: unknown): void {
    if (scope.aborted) return this.end(scope, "cancelled", thrown);
    const { run } = this;
    const recovers = run.plan.config.recoverPanics !== false;
    let error = thrown;
    if (!(thrown instanceof FailedValueError) && run.plan.isPanic(thrown)) {
      run.runs.counters.panics++;
      if (!recovers) (run.extras ??= {}).panic = [thrown];
      // A wrapper takes the tag that ends the run, so that what is rethrown stays untouched.
      if (!recovers) error = fatal(new RecoveredPanic(thrown));
      else if (!(thrown instanceof RecoveredPanic)) error = new RecoveredPanic(thrown);
    }
    // A user's policy that has failed this attempt already was counted in its place.
    if (scope.find(SETTLED_OUTSIDE, run) !== "failure") run.countFailure(error);
    this.end(scope, "failure", recovers ? error : thrown);
    if (error !== thrown) throw error;
  }

  private measure(): void {
    if (this.start === undefined || this.duration !== undefined) return;
    this.duration = now() - this.start;
    this.run.runs.counters.durations?.observe(this.duration);
  }

  private end(scope: Scope, outcome: Outcome, error: unknown): void {
    this.measure();
    this.run.plan.hooks.onAttemptEnd?.({
      ...this.run.event(),
      attempt: this.attempt,
      retryCount: scope.settings.retryCount ?? 0,
      outcome,
      error,
      duration: this.duration!,
    });
  }
}
