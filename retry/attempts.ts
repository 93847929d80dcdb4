import { Attempt, AttemptContext } from "../internal/engine/attempt.ts";
import { ignore } from "../internal/callback.ts";
import * as is from "../internal/check.ts";
import { openScope } from "../internal/engine/open_run.ts";
import { relay } from "../internal/abort.ts";
import type { Context } from "../internal/types.ts";
import { Backoff, DEFAULT_MAX_RETRIES, DEFAULT_STRATEGY, guardStrategy } from "./_backoff.ts";
import { RETRY_RULES } from "./retry_options.ts";
import { STOP, type WaitFunc } from "./wait.ts";

/** Options for {@linkcode attempts}. */
export interface AttemptsOptions {
  /**
   * Turns of the loop after the first; `Infinity` is allowed.
   * @default {2}
   */
  readonly maxRetries?: number | undefined;
  /**
   * The waits between turns.
   * @default {`withFullJitter(exponential(200))`}
   */
  readonly retryStrategy?: WaitFunc | undefined;
  /** Aborts the turn under way, and makes the loop throw `signal.reason` in place of the next. */
  readonly signal?: AbortSignal | undefined;
}

/**
 * Retrying as a loop: leave it when an attempt succeeds. It simply ends when the retries run out.
 *
 * ```ts
 * import { attempts, constant } from "@sentinel-ts/sentinel/retry";
 *
 * for await (const { retryCount } of attempts({ maxRetries: 5, retryStrategy: constant(5) })) {
 *   const isReady = retryCount === 2;
 *   if (isReady) break;
 * }
 * ```
 */
export function attempts(options: AttemptsOptions = {}): AsyncIterableIterator<Context> {
  const { maxRetries, retryStrategy } = RETRY_RULES;
  is.checkOptions("create attempts", options, { maxRetries, retryStrategy, signal: is.signal });
  return loop({ ...options });
}

async function* loop(options: AttemptsOptions): AsyncIterableIterator<Context> {
  const { maxRetries = DEFAULT_MAX_RETRIES, retryStrategy = DEFAULT_STRATEGY, signal } = options;
  const strategy = guardStrategy(retryStrategy);
  const scope = openScope(ignore, { signal });
  const backoff = new Backoff();
  let wait: number | undefined;
  for (let retryCount = 0;;) {
    signal?.throwIfAborted();
    const attempt = new Attempt(scope.with({ retryCount }));
    const link = relay(scope.source, attempt);
    try {
      yield new AttemptContext(attempt);
    } finally {
      link?.unlink();
    }
    signal?.throwIfAborted();
    if (++retryCount > maxRetries) return;
    wait = strategy(retryCount, undefined, wait);
    if (wait === STOP) return;
    await backoff.wait(wait, scope.source);
  }
}
