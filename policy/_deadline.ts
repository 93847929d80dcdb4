import { type Alarm, Alarms } from "./_alarms.ts";
import { type Ending, withEnding } from "./_attempt.ts";
import { now } from "./_clock.ts";
import type { Link, List } from "./_list.ts";
import type { Scope, Step } from "./_scope.ts";
import { Token } from "./_token.ts";
import { TimeoutError } from "./errors.ts";
import { findError } from "./find_error.ts";

/** A token that aborts when its time is up, or when its parent does. */
export class Deadline extends Token implements Alarm, Ending {
  list: List<Link> | undefined = undefined;
  previous: Link | undefined = undefined;
  next: Link | undefined = undefined;
  readonly ms: number;
  readonly cooperative: boolean;
  expired = false;
  /** The latest failure inside this deadline, to become the `cause` of its error. */
  lastError: unknown = undefined;
  readonly #start: number;
  readonly #around: Scope;

  constructor(scope: Scope, ms: number, cooperative: boolean, start: number) {
    super();
    this.ms = ms;
    this.cooperative = cooperative;
    this.#around = scope;
    this.#start = start;
    scope.source?.add(this);
  }

  get outer(): Deadline | undefined {
    return this.#around.deadline;
  }

  /** This deadline or one around it, if it would pass during a wait of `ms`. */
  passingWithin(ms: number): Deadline | undefined {
    if (this.ms > 0 && now() + ms > this.#start + this.ms) return this;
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

  succeeded(): void {
    this.#end();
  }

  failed(_scope: Scope, error: unknown): unknown {
    this.#end();
    if (this.#around.aborted) {
      this.outer?.note(error);
      return this.#around.reason;
    }
    if (!this.expired) return error;
    this.note(error);
    return this.reason;
  }

  #end(): void {
    this.list?.remove(this);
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
  return (scope, time) => {
    const ms = overridable ? scope.settings.timeout ?? usual : usual;
    if (ms === 0 && !cooperative) return next(scope);
    const start = time ?? now();
    const deadline = new Deadline(scope, ms, cooperative, start);
    if (ms > 0 && ms < Infinity) alarms.set(deadline, ms, start);
    const inner = scope.fork(deadline);
    inner.deadline = deadline;
    inner.cooperative = cooperative;
    return withEnding(inner, next, deadline);
  };
}
