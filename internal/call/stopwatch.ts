import { now } from "../time/clock.ts";
import type { Caller, TaskWatcher, TimeLimit } from "../engine/scope.ts";

/** Times a call from when its task is first called, past any queue, until it delivers. */
export class Stopwatch implements TaskWatcher {
  #start: number | undefined;
  #stop: number | undefined;
  #attempt: Caller | undefined;

  get startedAt(): number | undefined {
    return this.#start;
  }

  /** The nearest timeout around the task's call. */
  get deadline(): TimeLimit | undefined {
    return this.#attempt?.scope.deadline;
  }

  get isStarted(): boolean {
    return this.#start !== undefined;
  }

  /** The clock's reading when it stopped, or now. */
  get endsAt(): number {
    return this.#stop ?? now();
  }

  get elapsed(): number {
    return this.#start === undefined ? 0 : this.endsAt - this.#start;
  }

  /** The task is called in `attempt`, or something that stands for the service has begun. */
  start(attempt?: Caller): void {
    this.#attempt = attempt;
    this.#start ??= now();
    this.#stop = undefined;
  }

  /** Leaves out a wait of `ms` that was not the call's doing. */
  skip(ms: number): void {
    if (this.#start !== undefined) this.#start += ms;
  }

  /** The task has succeeded or committed. */
  stop(): void {
    this.#stop ??= now();
  }
}
