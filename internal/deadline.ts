import { type Alarm, Alarms } from "./alarms.ts";
import { type Ending, withEnding } from "./attempt.ts";
import { now, timersAreFake } from "./clock.ts";
import type { Link, List } from "./list.ts";
import type { Scope, Step } from "./scope.ts";
import { follow, Token } from "./token.ts";
import { TimeoutError } from "./errors.ts";
import { findError } from "./find_error.ts";

/** A token that aborts when its time is up, or when its parent does. */
export class Deadline extends Token implements Alarm, Ending {
  list: List<Link> | undefined = undefined;
  previous: Link | undefined = undefined;
  next: Link | undefined = undefined;
  readonly ms: number;
  expired = false;
  /** The latest failure inside this deadline, to become the `cause` of its error. */
  lastError: unknown = undefined;
  readonly #start: number;
  readonly #around: Scope;
  #lastResort: Token | undefined = undefined;
  #wake: (() => void) | undefined = undefined;

  constructor(scope: Scope, ms: number, start: number) {
    super();
    this.ms = ms;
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

  /** The scope of the steps that it times. */
  enter(cooperative: boolean): Scope {
    const inner = this.#around.fork(this);
    inner.deadline = this;
    if (cooperative) inner.cooperative = true;
    else if (!inner.cooperative) inner.lastResort = this;
    else {
      // Within a cooperative policy it abandons its task only when its own time is up.
      follow(inner.lastResort, this.#lastResort = new Token());
      inner.lastResort = this.#lastResort;
    }
    return inner;
  }

  // A shared timer fires in the async context of whichever run set it, but the listeners of a
  // task's signal must see their own.
  protected override onSignalRead(): void {
    super.onSignalRead();
    if (this.list === undefined || this.#wake !== undefined || timersAreFake()) return;
    new Promise<void>((wake) => this.#wake = wake).then(() => this.#wake && this.#expireNow());
  }

  expire(): void {
    if (this.#wake === undefined) this.#expireNow();
    else this.#wake();
  }

  #expireNow(): void {
    if (!this.aborted) {
      this.expired = true;
      const cause = this.lastError === undefined ? {} : { cause: this.lastError };
      this.abort(new TimeoutError(`Timed out after ${this.ms} ms`, { timeout: this.ms, ...cause }));
    }
    this.#lastResort?.abort(this.reason);
  }

  override abort(reason: unknown): void {
    // A cooperative task may never end, and with nothing left to do the timer mustn't wait for it.
    if (this.#lastResort === undefined) this.list?.remove(this);
    super.abort(reason);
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
    this.#lastResort?.unlink();
    this.#wake = undefined;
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
    const deadline = new Deadline(scope, ms, start);
    if (ms > 0 && ms < Infinity) alarms.set(deadline, ms, start);
    return withEnding(deadline.enter(cooperative), next, deadline);
  };
}
