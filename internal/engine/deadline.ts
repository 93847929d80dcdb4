import { type Alarm, Alarms } from "../time/timer_batches.ts";
import { now, timersAreFake } from "../time/clock.ts";
import { TimeoutError } from "../errors/classes.ts";
import { findError } from "../errors/find.ts";
import type { Link, List } from "../list.ts";
import type { Exit, Notice, Scope, Step, TimeLimit } from "./scope.ts";
import { AbortToken, follow } from "../abort.ts";

/** How a step is timed. */
export interface Timing {
  /** 0 is no limit. */
  readonly ms: number;
  readonly cooperative: boolean;
  /** Whether a run's own `timeout` replaces `ms`. */
  readonly overridable: boolean;
  /** What it bounds, which tells whether a commit ends it. By default, that goes by what is inside. */
  readonly of?: "attempt" | "run";
}

/** A token that aborts when its time is up, or when its parent does. */
class Deadline extends AbortToken implements Alarm, Exit, TimeLimit {
  declare list: List<Link> | undefined;
  declare previous: Link | undefined;
  declare next: Link | undefined;
  declare readonly outer: TimeLimit | undefined;
  declare ms: number;
  declare expired: boolean;
  declare private readonly timing: Timing & { readonly alarms: Alarms };
  /** Moves to `Infinity` when there is nothing left to time. */
  declare private start: number;
  declare private lastError: unknown;
  declare private abandonOn: AbortToken | undefined;
  declare private wake: (() => void) | undefined;

  constructor(scope: Scope, timing: Deadline["timing"], ms: number, start: number) {
    super();
    this.list =
      this.previous =
      this.next =
      this.lastError =
      this.abandonOn =
      this.wake =
        undefined;
    this.outer = scope.deadline;
    this.ms = ms;
    this.expired = false;
    this.timing = timing;
    this.start = start;
    if (ms > 0 && ms < Infinity) timing.alarms.set(this, ms, start);
    scope.source?.add(this);
  }

  get at(): number {
    return this.start + (this.ms || Infinity);
  }

  /** The scope of the steps that it times. */
  enter(scope: Scope): Scope {
    const inner = scope.defer(this).fork(this);
    inner.deadline = this;
    if (this.timing.cooperative) inner.cooperative = true;
    else if (!inner.cooperative) inner.abandonOn = this;
    else {
      // Within a cooperative policy it abandons its task only when its own time is up.
      follow(inner.abandonOn, this.abandonOn = new AbortToken());
      inner.abandonOn = this.abandonOn;
    }
    return inner;
  }

  earliest(other?: TimeLimit): TimeLimit {
    const first = other !== undefined && other.at <= this.at ? other : this;
    return this.outer?.earliest(first) ?? first;
  }

  // Paging by recursion nests thousands of runs, and each wait would look at all their deadlines.
  // So one that can't be the first is left out. A stream's can't stand in, since a commit may end it.
  enclose(scope: Scope): Scope {
    const { enclosing } = scope.settings;
    if (enclosing === undefined || enclosing.settings.isStream) return scope;
    return enclosing.deadline!.earliest().at <= this.earliest().at ? enclosing : scope;
  }

  release(ms: number): void {
    this.outer?.release(ms);
    if (this.ms !== ms || this.timing.ms === ms || this.aborted) return;
    // Too late to keep to its own time: it would only abort a task that is about to start.
    if (now() >= this.start + (this.timing.ms || Infinity)) return;
    this.list?.remove(this);
    this.ms = this.timing.ms;
    if (this.at < Infinity) this.timing.alarms.set(this, Math.max(0, this.at - now()));
  }

  // A shared timer fires in the async context of whichever run set it, but the listeners of a
  // task's signal must see their own.
  override onSignalRead(): void {
    if (this.list === undefined || timersAreFake()) return;
    new Promise<void>((wake) => this.wake = wake).then(() => this.wake && this.expireNow());
  }

  expire(): void {
    if (this.wake === undefined) this.expireNow();
    else this.wake();
  }

  expireIfLate(): void {
    if (now() > this.at) this.expireNow();
  }

  // By the clock, since the timer may not have fired yet.
  lateError(wait: number, cause: unknown): Error | undefined {
    if (now() + wait <= this.at) return this.outer?.lateError(wait, cause);
    const timeout = this.ms;
    const message = wait === 0
      ? `Timed out after ${timeout} ms`
      : `Timed out: the wait of ${Math.round(wait)} ms would pass the timeout of ${timeout} ms`;
    return new TimeoutError(message, { timeout, cause });
  }

  private expireNow(): void {
    if (!this.aborted) {
      this.expired = true;
      const cause = this.lastError === undefined ? {} : { cause: this.lastError };
      this.abort(new TimeoutError(`Timed out after ${this.ms} ms`, { timeout: this.ms, ...cause }));
    }
    this.abandonOn?.abort(this.reason);
  }

  override abort(reason: unknown): void {
    // A cooperative task may never end, and with nothing left to do the timer mustn't wait for it.
    if (this.abandonOn === undefined) this.list?.remove(this);
    super.abort(reason);
  }

  note(error: unknown): void {
    // A failure that only echoes the abort is no cause of it.
    if (this.aborted && findError(error, (cause) => cause === this.reason)) return;
    this.lastError = error;
    if (this.expired) (this.reason as TimeoutError).cause = error;
    else if (this.aborted || this.ms === 0) this.outer?.note(error);
  }

  notify(notice: Notice): void {
    if ((this.ms || Infinity) === Infinity) return;
    if (notice.type === "resume" && this.start === Infinity) {
      this.timing.alarms.set(this, this.ms, this.start = now());
    }
    if (notice.type !== "commit" && notice.type !== "pause") return;
    const { of = notice.isAttempt ? "attempt" : "run" } = this.timing;
    notice.isAttempt = false;
    if (of === "run") return;
    this.list?.remove(this);
    this.start = Infinity;
    if (notice.type === "commit") this.wake = undefined;
  }

  succeeded(): void {
    this.list?.remove(this);
    this.unlink();
    this.abandonOn?.unlink();
    this.wake = undefined;
  }

  failed(scope: Scope, error: unknown): void {
    this.succeeded();
    // A policy further in may have put the abort's reason in place of the last failure.
    const isEcho = error === this.reason;
    if (scope.aborted) scope.deadline?.note(isEcho ? this.lastError ?? error : error);
    else if (!this.expired) return;
    else {
      this.note(error);
      scope.report({ type: "failure", error: this.reason });
    }
    const reason = scope.aborted ? scope.reason : this.reason;
    if (error !== reason) throw reason;
  }
}

/** Runs `next` under a deadline. */
export function timed(given: Timing, next: Step): Step {
  const timing = { ...given, alarms: new Alarms() };
  return (scope, time) => {
    const override = timing.overridable ? scope.settings.timeout : undefined;
    // A timeout further out can't see this one through a user's policy, and has taken it too.
    if (override !== undefined) scope.deadline?.release(override);
    const addsNothing = scope.cooperative || !timing.cooperative;
    if (!override && timing.ms === 0 && addsNothing) return next(scope, time);
    time ??= now();
    return next(new Deadline(scope, timing, override ?? timing.ms, time).enter(scope), time);
  };
}
