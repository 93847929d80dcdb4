// One attempt, as an observer's counters and hooks see it.

import type { Exit, Key, Notice, Scope } from "../../internal/engine/scope.ts";
import { SETTLED_OUTSIDE } from "../../internal/engine/user_policy.ts";
import { claim, RecoveredPanic, RetryError } from "../../internal/errors/classes.ts";
import { FailedValueError } from "../../internal/errors/failed_value.ts";
import { fatal } from "../../internal/errors/tags.ts";
import { now } from "../../internal/time/clock.ts";
import type { Outcome } from "../hooks.ts";
import type { ObservedRun } from "./_run.ts";

export class ObservedAttempt implements Exit {
  declare readonly run: ObservedRun;
  /** The clock's reading when it began, if anybody wants its duration. */
  declare start: number | undefined;
  declare private readonly attempt: number;
  declare private duration: number | undefined;
  declare private isPaused: boolean;
  /** One of the observer's `policies` has repeated the task. */
  declare private hasRepeated: boolean;

  constructor(run: ObservedRun, scope: Scope, time: number | undefined) {
    const { onAttempt, onAttemptEnd } = run.resolved.hooks;
    const attempt = ++run.attempts;
    run.isWaiting = false;
    if (run.extras !== undefined) run.setWaiting(scope, false);
    onAttempt?.({ ...run.event(), attempt, retryCount: scope.settings.retryCount ?? 0 });
    if (onAttempt !== undefined) time = undefined;
    this.run = run;
    this.start = run.runs.counters.durations || onAttemptEnd ? time ?? now() : undefined;
    this.attempt = attempt;
    this.duration = undefined;
    this.isPaused = this.hasRepeated = false;
    run.phases?.advance(1);
  }

  get key(): Key<ObservedAttempt> {
    return this.run;
  }

  get value(): this {
    return this;
  }

  notify(notice: Notice): void {
    if (notice.type === "commit") this.measure();
    if (notice.type === "retry" || notice.type === "hedge") this.hasRepeated = true;
    if (notice.type !== "pause" && notice.type !== "resume") return;
    this.isPaused = notice.type === "pause";
    this.run.phases?.advance(this.isPaused ? -1 : 1);
    if (notice.type === "resume" && this.start !== undefined) this.start += notice.ms;
  }

  succeeded(scope: Scope): void {
    this.end(scope, "success", undefined);
  }

  failed(scope: Scope, thrown: unknown): void {
    if (scope.aborted) return this.end(scope, "cancelled", thrown);
    const { run } = this;
    const recovers = run.resolved.config.recoverPanics !== false;
    let error = thrown;
    if (!(thrown instanceof FailedValueError) && run.resolved.isPanic(thrown)) {
      run.runs.counters.panics++;
      if (!recovers) (run.extras ??= {}).panic = [thrown];
      // A wrapper takes the tag that ends the run, so that what is rethrown stays untouched.
      if (!recovers) error = fatal(new RecoveredPanic(thrown));
      else if (!(thrown instanceof RecoveredPanic)) error = new RecoveredPanic(thrown);
      claim(error, run.runs.name);
    }
    if (thrown instanceof FailedValueError || (this.hasRepeated && thrown instanceof RetryError)) {
      claim(thrown, run.runs.name);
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
    if (!this.isPaused) this.run.phases?.advance(-1);
    this.run.resolved.hooks.onAttemptEnd?.({
      ...this.run.event(),
      attempt: this.attempt,
      retryCount: scope.settings.retryCount ?? 0,
      outcome,
      error,
      duration: this.duration!,
    });
  }
}
