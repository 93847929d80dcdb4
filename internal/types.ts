/** What a task is told about its attempt. As another run's options, it nests that run in this one. */
export interface Context {
  /** Aborts when this attempt is given up on, never when it succeeds. It is made only when read. */
  readonly signal: AbortSignal;
  /** 0 on the first attempt, 1 on the first retry. */
  readonly retryCount: number;
  /** What the attempt before this one threw. */
  readonly lastError: unknown;
  /** The run's {@linkcode RunOptions.key}. */
  readonly key: string | undefined;
  /** The run's {@linkcode RunOptions.metadata}. */
  readonly metadata: Readonly<Record<string, unknown>> | undefined;
  /** The time since the run began, in ms, as of now. Only a context of your own making lacks it. */
  readonly elapsed?: number | undefined;
  /** The time to the nearest deadline, in ms, as of now; `Infinity` if there is none. */
  readonly remaining?: number | undefined;
}

/** The work that a policy runs, sync or async. */
export type Task<T> = (context: Context) => T | PromiseLike<T>;

/** Options for one run. */
export interface RunOptions {
  /** Cancels the run, which then rejects with exactly `signal.reason`. */
  readonly signal?: AbortSignal | undefined;
  /** Picks a `perKey` allowance, a `PerKey` policy, a `fair` share, or the entry in a cache. */
  readonly key?: string | undefined;
  /** Passed to the task and to hooks as it is. */
  readonly metadata?: Readonly<Record<string, unknown>> | undefined;
  /** Replaces the timeout of each attempt, in ms; 0 is none. Nested runs don't inherit it. */
  readonly timeout?: number | undefined;
  /** Replaces the number of retries. Nested runs don't inherit it. */
  readonly maxRetries?: number | undefined;
  /** The task is not safe to repeat: no retry and no hedge, in nested runs either. */
  readonly once?: boolean | undefined;
  /** For tests: retry without waiting, in nested runs too. */
  readonly skipWaits?: boolean | undefined;
  /**
   * Who an `AdaptiveLimiter` serves first and sheds last, in nested runs too.
   * @default {"normal"}
   */
  readonly priority?: Priority | undefined;
  /**
   * What each attempt spends of a rate limit. Nested runs don't inherit it.
   * @default {1}
   */
  readonly cost?: number | undefined;
}

/** How much a run matters when there is no room for all. */
export type Priority = "high" | "normal" | "low";

/**
 * Keys a property that exists only in types, from which `compose` reads a policy's fallback type.
 * @internal
 */
export declare const fallbackType: unique symbol;

/**
 * Anything that runs a task.
 *
 * @typeParam F What the policy may return in place of the task's value, as a `Fallback` does.
 */
export interface Policy<F = never> {
  /** Runs the task. It never throws synchronously. */
  run<T>(task: Task<T>, options?: RunOptions): Promise<T | F>;
  /** @internal */
  readonly [fallbackType]?: readonly [F];
}

/**
 * What happens to a task that outlives its deadline or its caller's abort. Its signal is aborted
 * either way; with `"abandon"` the run moves on at once, with `"cooperative"` it waits for the task.
 */
export type Cancellation = "abandon" | "cooperative";
