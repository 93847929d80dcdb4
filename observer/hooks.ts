import { guard, type Report, reportToConsole } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import type { RetryEvent } from "../retry/retry_options.ts";

/** How a run or an attempt ended. An attempt is `"cancelled"` when it was cut short from outside. */
export type Outcome = "success" | "failure" | "cancelled";

/** What refused a run or an attempt: the values of the `rejected_by` label. */
export type RejectedBy = "control" | "queue" | "rate_limit" | "circuit";

/** What every hook is told. */
export interface RunEvent {
  /** The observer's name, as in its metrics, if it has a `namespace` or a `subsystem`. */
  readonly source?: string | undefined;
  /** The observer's labels, constant ones included. */
  readonly labels: Readonly<Record<string, string>>;
  /** The run's key. */
  readonly key: string | undefined;
  /** The run's metadata. */
  readonly metadata: Readonly<Record<string, unknown>> | undefined;
}

/** An attempt begins. */
export interface AttemptEvent extends RunEvent {
  /** Which of the run's attempts this is, from 1, hedges included. */
  readonly attempt: number;
  /** 0 before the first retry. */
  readonly retryCount: number;
}

/** An attempt has ended. */
export interface AttemptEndEvent extends AttemptEvent {
  /** How it ended. */
  readonly outcome: Outcome;
  /** What it failed with. */
  readonly error: unknown;
  /** How long it took, in ms. */
  readonly duration: number;
}

/** A run or an attempt was refused. */
export interface RejectedEvent extends RunEvent {
  /** The refusal. */
  readonly error: unknown;
  /** What refused it. */
  readonly rejectedBy: RejectedBy;
}

/** A run has ended. */
export interface SettledEvent extends RunEvent {
  /** How it ended. */
  readonly outcome: Outcome;
  /** What it failed with, or the reason that it was cancelled. */
  readonly error: unknown;
  /** How many attempts it made. */
  readonly attempts: number;
  /** When it began, in ms since the Unix epoch. */
  readonly start: number;
  /** How long it took, in ms, with queueing and waits. */
  readonly duration: number;
  /** How much of that it spent in queues, those of rate limits and quotas included, in ms. */
  readonly queued?: number | undefined;
  /** How much of that it spent in the waits between attempts, in ms. */
  readonly waited?: number | undefined;
}

/** Callbacks on the life of a run. They are not awaited, and one that throws changes nothing. */
export interface Hooks {
  /** Before each attempt. */
  onAttempt?: ((event: AttemptEvent) => void) | undefined;
  /** After each attempt. */
  onAttemptEnd?: ((event: AttemptEndEvent) => void) | undefined;
  /** Before the wait of each retry. */
  onRetry?: ((event: RetryEvent & RunEvent) => void) | undefined;
  /** At each refusal by this observer. */
  onRejected?: ((event: RejectedEvent) => void) | undefined;
  /** Once for each run. */
  onSettled?: ((event: SettledEvent) => void) | undefined;
  /**
   * Gets what any of the config's callbacks throws.
   * @default {`console.error`}
   */
  onCallbackError?: ((error: unknown) => void) | undefined;
}

const RULES: is.Rules<Hooks> = {
  onAttempt: is.func,
  onAttemptEnd: is.func,
  onRetry: is.func,
  onRejected: is.func,
  onSettled: is.func,
  onCallbackError: is.func,
};

/** Several sets of hooks as one that never throws. A hook that nobody has stays absent. */
export function mergeHooks(
  action: string,
  given: Hooks | readonly Hooks[] = [],
): Hooks & { onCallbackError: Report } {
  const sets = [given].flat();
  for (const set of sets) {
    // An instance of a class may well have fields of its own; in a plain object they are typos.
    const isPlain = Object.getPrototypeOf(set) === Object.prototype;
    const names = Object.keys(RULES) as (keyof Hooks)[];
    const hooks = isPlain ? set : Object.fromEntries(names.map((name) => [name, set[name]]));
    is.checkOptions(`${action} with these "hooks"`, hooks, RULES);
  }
  const merge = (name: keyof Hooks, report: Report) => {
    const hooks = sets.filter((set) => set[name]).map((set) =>
      guard((event: unknown) => set[name]!(event as never), undefined, report)
    );
    return hooks.length === 0
      ? undefined
      : (event: unknown) => hooks.forEach((hook) => hook(event));
  };
  const report = merge("onCallbackError", reportToConsole) ?? reportToConsole;
  return {
    onAttempt: merge("onAttempt", report),
    onAttemptEnd: merge("onAttemptEnd", report),
    onRetry: merge("onRetry", report),
    onRejected: merge("onRejected", report),
    onSettled: merge("onSettled", report),
    onCallbackError: report,
  };
}
