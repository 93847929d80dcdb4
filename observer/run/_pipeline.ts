// The order of an observer's policies, and the small steps between them that keep the counters.

import { chain } from "../../internal/engine/chain.ts";
import { timed } from "../../internal/engine/deadline.ts";
import { hidingOverrides, type Overrides } from "../../internal/engine/overrides.ts";
import { QUEUE_BOUNDS } from "../../internal/queue/fair_queue.ts";
import type { Exit, Step } from "../../internal/engine/scope.ts";
import type { Policy } from "../../internal/types.ts";
import { refilling } from "../../retry/retry_options.ts";
import { limitingWaits, type LoopOptions, RetryLoop } from "../../retry/retry_loop.ts";
import { immediate } from "../../retry/wait.ts";
import type { ActiveRuns } from "./_active_runs.ts";
import { spreadWithin } from "../config/_preset.ts";
import type { ResolvedConfig } from "../config/_resolved.ts";
import { ObservedAttempt } from "./_attempt.ts";
import { entrance } from "./_entrance.ts";
import { ObservedRun } from "./_run.ts";
import { timingQueue } from "./_run_times.ts";
import type { RejectedBy } from "../hooks.ts";

/** Puts a config's steps around `last`, from the innermost outwards. What is off adds none. */
export function pipeline(
  resolved: ResolvedConfig,
  runs: ActiveRuns,
  last: Step,
  inner: Overrides,
): Step {
  const { config, cooperative } = resolved;
  const { timeout = 0, policies = [] } = config;
  const { counters, name: source } = runs;
  const overridable = !inner.includes("timeout");

  let step = policies.length > 0 ? hidingOverrides((next) => chain(policies, next), last) : last;
  step = timed({ ms: timeout, cooperative, overridable, of: "attempt", source }, step);
  step = counted(resolved, step);
  if (resolved.adaptiveLimiter !== undefined) {
    step = timingQueue(
      counters,
      (next) => gate(resolved, "queue", resolved.adaptiveLimiter, next),
      step,
    );
  }
  step = boundingSharedLimiter(resolved, step);
  step = gate(resolved, "rate_limit", resolved.rateLimiter, step);
  step = gate(resolved, "circuit", resolved.circuitBreaker, step);
  step = around(resolved.hedge, step);
  step = retrying(resolved, step, inner);
  step = config.semaphore === undefined
    ? admitted(resolved, runs, step)
    : timingQueue(counters, (next) =>
      around(config.semaphore, admitted(resolved, runs, next)), step);
  return entrance(resolved, runs, step);
}

/** The observer's own timeout is inside each of its parts. */
function around(policy: Policy | undefined, next: Step): Step {
  return policy === undefined ? next : chain([policy], next, ["timeout"]);
}

function admitted(resolved: ResolvedConfig, { admissions }: ActiveRuns, next: Step): Step {
  const begin: Step = (scope, time) => {
    if (scope.aborted) return scope.fail(scope.reason);
    if (resolved.control === undefined) return next(scope, time);
    const run = ObservedRun.of(scope, resolved);
    return resolved.control("newRequest") ? scope.fail(run.stopError()) : scope.proceed(next);
  };
  if (resolved.config.semaphore === undefined) {
    return (scope, time) => (ObservedRun.of(scope, resolved).admit(), begin(scope, time));
  }
  const hold: Step = (scope, time) => {
    const run = ObservedRun.of(scope, resolved);
    if (run.admit()) (run.extras ??= {}).isAdmitted = true;
    else admissions.release();
    return begin(scope, time);
  };
  const wait = admissions.queueing(hold, {});
  return (scope, time) => {
    // A user's semaphore may call its task again, and the run mustn't then queue behind itself.
    if (ObservedRun.of(scope, resolved).stage === "inFlight") return begin(scope, time);
    return admissions.tryTake() ? hold(scope, time) : wait(scope);
  };
}

/** A limiter that the observer has built has these bounds as its own options. */
function boundingSharedLimiter({ config, adaptiveLimiter }: ResolvedConfig, next: Step): Step {
  const { maxConcurrency, maxQueue, queueTimeout } = config;
  const isShared = adaptiveLimiter !== undefined && adaptiveLimiter === config.adaptiveLimiter;
  if (!isShared || maxConcurrency || (maxQueue ?? queueTimeout) === undefined) return next;
  const bounds = { maxQueue, queueTimeout };
  return (scope, time) => next(scope.provide(QUEUE_BOUNDS, bounds), time);
}

function retrying(resolved: ResolvedConfig, next: Step, inner: Overrides): Step {
  const { maxRetries = 0, retryStrategy = immediate(), preset } = resolved.config;
  const { retryBudget, report } = resolved;
  const veto: LoopOptions["veto"] = (scope, log) => {
    const run = ObservedRun.of(scope, resolved);
    (run.extras ??= {}).log = log;
    return run.isStopped || resolved.control?.("retry") ? run.stopError() : undefined;
  };
  const options = {
    ...resolved.config,
    maxRetries,
    retryStrategy,
    retryBudget,
    veto,
    report,
    spread: preset && spreadWithin(resolved.config.retryFor),
  };
  let loop: RetryLoop | undefined;
  // With no retries of its own, it leaves a run's `maxRetries` to a policy further in.
  const step: Step = maxRetries === 0 && inner.includes("maxRetries")
    ? next
    : (scope, time) =>
      maxRetries === 0 && !scope.settings.maxRetries
        ? next(scope, time)
        : (loop ??= new RetryLoop(options, next)).step(scope, time);
  return limitingWaits(resolved.config.maxRetryAfter, refilling(retryBudget, step));
}

function gate(
  resolved: ResolvedConfig,
  rejectedBy: RejectedBy,
  policy: Policy | undefined,
  next: Step,
): Step {
  if (policy === undefined) return next;
  const marker: Exit = { key: resolved.gate, value: rejectedBy };
  const step = around(policy, next);
  return (scope, time) => step(scope.defer(marker), time);
}

function counted(resolved: ResolvedConfig, next: Step): Step {
  return (scope, time) => {
    const run = ObservedRun.of(scope, resolved);
    if (run.isStopped) return scope.fail(run.stopError());
    const attempt = new ObservedAttempt(run, scope, time);
    scope.defer(attempt);
    if (resolved.hooks.onAttempt !== undefined) return scope.proceed(next, attempt.start);
    return next(scope, attempt.start ?? time);
  };
}
