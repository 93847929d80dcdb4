import { type Alarm, Alarms } from "./_alarms.ts";
import { now } from "./_clock.ts";
import type { Scope, Step } from "./_scope.ts";
import { Token } from "./_token.ts";
import { TimeoutError } from "./errors.ts";
import { findError } from "./find_error.ts";

/** A token that aborts when its time is up, or when its parent does. */
export class Deadline extends Token {
  readonly ms: number;
  readonly cooperative: boolean;
  readonly outer: Deadline | undefined;
  expired = false;
  /** The latest failure inside this deadline, to become the `cause` of its error. */
  lastError: unknown = undefined;
  readonly #alarm: Alarm | undefined;

  constructor(scope: Scope, ms: number, cooperative: boolean, alarms: Alarms) {
    super();
    this.ms = ms;
    this.cooperative = cooperative;
    this.outer = scope.deadline;
    this.#alarm = alarms.set(ms, this);
    scope.source?.push(this);
  }

  /** This deadline or one around it, if it would pass during a wait of `ms`. */
  passingWithin(ms: number): Deadline | undefined {
    if (this.#alarm !== undefined && now() + ms > this.#alarm.due) return this;
    return this.outer?.passingWithin(ms);
  }

  /** This deadline or the nearest around it that doesn't wait for its task. */
  get abandoning(): Deadline | undefined {
    return this.cooperative ? this.outer?.abandoning : this;
  }

  expire(): void {
    if (this.aborted) return;
    this.expired = true;
    const cause = this.lastError === undefined ? {} : { cause: this.lastError };
    this.abort(new TimeoutError(`Timed out after ${this.ms} ms`, { timeout: this.ms, ...cause }));
  }

  /** Keeps a failure from inside, unless it only echoes this deadline's own abort. */
  note(error: unknown): void {
    if (this.aborted && findError(error, (cause) => cause === this.reason)) return;
    this.lastError = error;
    if (this.expired) (this.reason as TimeoutError).cause = error;
  }

  end(): void {
    this.#alarm?.unlink();
    this.unlink();
  }
}

/** How a step is timed. */
export interface Timing {
  /** 0 is no limit. */
  readonly ms: number;
  readonly cooperative: boolean;
  /** Whether a run's own `timeout` replaces `ms`. */
  readonly overridable: boolean;
}

/** Runs `next` under a deadline. */
export function timed({ ms: usual, cooperative, overridable }: Timing, next: Step): Step {
  const alarms = new Alarms();
  return (scope) => {
    const ms = overridable ? scope.settings.timeout ?? usual : usual;
    if (ms === 0 && !cooperative) return next(scope);
    const deadline = new Deadline(scope, ms, cooperative, alarms);
    const inner = scope.fork(deadline);
    inner.deadline = deadline;
    inner.cooperative = cooperative;
    return next(inner).then((value) => {
      deadline.end();
      return value;
    }, (error) => {
      deadline.end();
      if (scope.aborted) {
        scope.deadline?.note(error);
        throw scope.reason;
      }
      if (!deadline.expired) throw error;
      deadline.note(error);
      throw deadline.reason;
    });
  };
}
