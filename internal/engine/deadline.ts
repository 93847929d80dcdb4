import { type Alarm, Alarms } from "../time/timer_batches.ts";
import { now, timersAreFake } from "../time/clock.ts";
import { TimeoutError } from "../errors/classes.ts";
import { findError } from "../errors/find.ts";
import type { Link, List } from "../list.ts";
import { TIMEOUT_TAKER, type TimeoutTaker, timeoutTakerOf } from "./overrides.ts";
import type { Exit, Key, Notice, Run, Scope, Step, TimeLimit } from "./scope.ts";
import { AbortToken, follow } from "../abort.ts";

/** How a step is timed. */
export interface Timing {
  /** 0 is no limit. */
  readonly ms: number;
  readonly cooperative: boolean;
  /** Whether a run's own `timeout` replaces `ms`. */
  readonly overridable: boolean;
  /** What it bounds, which tells whether a commit ends it. By default, that goes by what is inside. */
  readonly of?: "attempt" | "run" | undefined;
  /** Whose timeout it is. The task sees the error before any step further out could say so. */
  readonly source?: string | undefined;
}

/** Paging by recursion nests thousands of runs. Past this many deadlines, the first is remembered. */
const LONG_WALK = 32;

/** For the error that stands in for a wait, when that would have ended. */
const waitEnds = /* @__PURE__ */ new WeakMap<Error, number>();

/** A token that aborts when its time is up, or when its parent does. */
class Deadline extends AbortToken implements Alarm, Exit, TimeLimit, TimeoutTaker {
  declare list: List<Link> | undefined;
  declare previous: Link | undefined;
  declare next: Link | undefined;
  declare readonly outer: Deadline | undefined;
  declare key: Key<TimeoutTaker> | undefined;
  declare ms: number;
  declare expired: boolean;
  /** Its steps have ended in time. */
  declare private isOver: boolean;
  declare private readonly timing: Timing & { readonly alarms: Alarms };
  declare private readonly run: Run;
  /** The result of a long walk outwards. It holds until that deadline moves. */
  declare private first: { readonly deadline: Deadline; readonly at: number } | undefined;
  /** Moves to `Infinity` when there is nothing left to time. */
  declare private start: number;
  declare private lastError: unknown;
  declare private abandonOn: AbortToken | undefined;
  declare private wake: (() => void) | undefined;

  constructor(scope: Scope, timing: Deadline["timing"], ms: number, start: number, time = start) {
    super();
    this.list =
      this.previous =
      this.next =
      this.lastError =
      this.abandonOn =
      this.wake =
      this.key =
      this.first =
        undefined;
    this.outer = scope.deadline as Deadline | undefined;
    this.run = scope.run;
    this.ms = ms;
    this.expired = this.isOver = false;
    this.timing = timing;
    this.start = start;
    if (ms > 0 && ms < Infinity) timing.alarms.set(this, Math.max(0, ms - (time - start)), time);
    scope.source?.add(this);
  }

  get at(): number {
    return this.start + (this.ms || Infinity);
  }

  get value(): this {
    return this;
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

  earliest(evenIfOver?: boolean): Deadline | undefined {
    let earliest: Deadline | undefined;
    let steps = 0;
    for (let each = this as Deadline | undefined; each; each = each.outer, steps++) {
      if (each.isOver && !evenIfOver) break;
      const { first } = each;
      const isKnown = first && first.deadline.at === first.at && !first.deadline.isOver;
      const candidate = isKnown ? first.deadline : each;
      if (earliest === undefined || candidate.at <= earliest.at) earliest = candidate;
      if (isKnown) break;
    }
    if (steps > LONG_WALK && !evenIfOver) this.first = { deadline: earliest!, at: earliest!.at };
    return earliest;
  }

  /** A copy of version 0.1 asks this of a context's deadline, and can't follow ours. */
  enclose(): undefined {}

  release(): void {
    if (this.timing.ms === this.ms || this.aborted) return;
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
    const end = now() + wait;
    if (end <= (this.earliest()?.at ?? Infinity)) return undefined;
    let passed = this as Deadline;
    while (end <= passed.at && passed.outer) passed = passed.outer;
    const timeout = passed.ms;
    const message = wait === 0
      ? `Timed out after ${timeout} ms`
      : `Timed out: the wait of ${Math.round(wait)} ms would pass the timeout of ${timeout} ms`;
    const error = passed.error(message, { cause });
    waitEnds.set(error, end);
    return error;
  }

  hasRefused(error: unknown): boolean {
    return (waitEnds.get(error as Error) ?? -Infinity) > (this.earliest()?.at ?? Infinity);
  }

  private error(message: string, options: { cause?: unknown }): TimeoutError {
    const error = new TimeoutError(message, { ...options, timeout: this.ms });
    const { source } = this.timing;
    return source === undefined ? error : Object.assign(error, { source });
  }

  private expireNow(): void {
    if (!this.aborted) {
      this.expired = true;
      const cause = this.lastError === undefined ? {} : { cause: this.lastError };
      this.abort(this.error(`Timed out after ${this.ms} ms`, cause));
    }
    this.abandonOn?.abort(this.reason);
  }

  override abort(reason: unknown): void {
    // A cooperative task may never end, and with nothing left to do the timer mustn't wait for it.
    if (this.abandonOn === undefined) this.list?.remove(this);
    super.abort(reason);
  }

  note(run: Run, error: unknown): void {
    // A task may have dealt with a nested run's failure, whose tags mustn't then steer this run.
    if (run !== this.run) return;
    // A failure that only echoes the abort is no cause of it.
    if (this.aborted && findError(error, (cause) => cause === this.reason)) return;
    this.lastError = error;
    if (this.expired) (this.reason as TimeoutError).cause = error;
    else if (this.aborted || this.ms === 0) this.outer?.note(run, error);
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
    this.isOver = !this.aborted;
  }

  failed(scope: Scope, error: unknown): void {
    this.succeeded();
    // A policy further in may have put the abort's reason in place of the last failure.
    const isEcho = error === this.reason;
    if (scope.aborted) scope.deadline?.note(scope.run, isEcho ? this.lastError ?? error : error);
    else if (!this.expired) return;
    else {
      this.note(scope.run, error);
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
    if (override !== undefined) timeoutTakerOf(scope)?.release();
    const addsNothing = scope.cooperative || !timing.cooperative;
    if (!override && timing.ms === 0 && addsNothing) return next(scope, time);
    time ??= now();
    const deadline = new Deadline(scope, timing, override ?? timing.ms, time);
    if (override !== undefined) deadline.key = TIMEOUT_TAKER;
    return next(deadline.enter(scope), time);
  };
}

/** Makes a function that gives a scope a deadline `ms` after `start`, when the clock reads `time`. */
export function deadlines(
  of: Timing["of"],
  given?: Partial<Timing>,
): (scope: Scope, ms: number, start: number, time?: number) => Scope {
  const timing = {
    ms: 0,
    cooperative: false,
    overridable: false,
    of,
    ...given,
    alarms: new Alarms(),
  };
  return (scope, ms, start, time) => new Deadline(scope, timing, ms, start, time).enter(scope);
}
