// The order of an observer's policies, and the small steps between them that keep the counters.

import { chain } from "../../internal/engine/chain.ts";
import { now } from "../../internal/time/clock.ts";
import { timed } from "../../internal/engine/deadline.ts";
import { hidingOverrides, type Overrides } from "../../internal/engine/overrides.ts";
import { fairKeyOf, QUEUE_BOUNDS } from "../../internal/queue/fair_queue.ts";
import { leased } from "../../internal/workerd_leases.ts";
import { onWorkerd } from "../../internal/platform/runtime.ts";
import { always, type Exit, type Scope, type Step } from "../../internal/engine/scope.ts";
import type { Policy } from "../../internal/types.ts";
import { refilling } from "../../retry/retry_options.ts";
import { limitingWaits, type LoopOptions, RetryLoop } from "../../retry/retry_loop.ts";
import { immediate } from "../../retry/wait.ts";
import type { ActiveRuns } from "./_active_runs.ts";
import type { ResolvedConfig } from "../config/_resolved.ts";
import { ObservedAttempt } from "./_attempt.ts";
import { OBSERVED_RUN, ObservedRun } from "./_run.ts";
import { timingQueue, timingRuns } from "./_run_times.ts";
import type { RejectedBy } from "../hooks.ts";

/** Puts a config's steps around `last`, from the innermost outwards. What is off adds none. */
export function pipeline(
  resolved: ResolvedConfig,
  runs: ActiveRuns,
  last: Step,
  inner: Overrides,
): Step {
  const { config, cooperative } = resolved;
  const { timeout = 0, totalTimeout = 0, policies = [] } = config;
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
  step = timingQueue(counters, (next) => {
    return inSlot(resolved, runs, around(config.semaphore, admitted(resolved, runs, next)));
  }, step);
  if (totalTimeout > 0) {
    step = timed({ ms: totalTimeout, cooperative, overridable: false, of: "run", source }, step);
  }

  return countingRuns(resolved, runs, step);
}

/** Opens a run in the counters. A refusal by `step`, before the run has a slot, is the queue's. */
export function countingRuns(resolved: ResolvedConfig, runs: ActiveRuns, step: Step): Step {
  return timingRuns(runs.counters, (scope, time = now()) => {
    // With no exit yet, nobody else holds the scope.
    const inner = scope.frame === undefined ? scope : scope.fork();
    const run = new ObservedRun(resolved, runs, inner, time);
    inner.defer(run).source = run;
    if (onWorkerd) {
      const end = leased((isOver = false) => void (isOver || run.lapse()));
      inner.defer(always(() => end(true)));
    }
    if (resolved.cooperative) inner.cooperative = true;
    return run.aborted ? inner.fail(run.reason) : step(inner, time);
  });
}

function runOf(scope: Scope, resolved: ResolvedConfig): ObservedRun {
  // Without a deadline or a hedge in between, that spares the search.
  const source = scope.source as Partial<ObservedRun>;
  if (source.resolved === resolved) return source as ObservedRun;
  return scope.find(OBSERVED_RUN, undefined, (run) => run.resolved === resolved)!;
}

/** The observer's own timeout is inside each of its parts. */
function around(policy: Policy | undefined, next: Step): Step {
  return policy === undefined ? next : chain([policy], next, ["timeout"]);
}

/** The run gives its slot back when it closes. */
function inSlot(resolved: ResolvedConfig, { slots }: ActiveRuns, next: Step): Step {
  const hold: Step = (scope, time) => {
    runOf(scope, resolved).stage = "hasSlot";
    return scope.aborted ? scope.fail(scope.reason) : next(scope, time);
  };
  const wait = slots.queueing(hold, resolved.config);
  return (scope, time) =>
    slots.tryTake(fairKeyOf(scope, resolved.config)) ? hold(scope, time) : wait(scope);
}

function admitted(resolved: ResolvedConfig, { admissions }: ActiveRuns, next: Step): Step {
  const begin: Step = (scope, time) => {
    if (scope.aborted) return scope.fail(scope.reason);
    if (resolved.control === undefined) return next(scope, time);
    const run = runOf(scope, resolved);
    return resolved.control("newRequest") ? scope.fail(run.stopError()) : scope.proceed(next);
  };
  if (resolved.config.semaphore === undefined) {
    return (scope, time) => (runOf(scope, resolved).admit(), begin(scope, time));
  }
  const hold: Step = (scope, time) => {
    const run = runOf(scope, resolved);
    if (run.admit()) (run.extras ??= {}).isAdmitted = true;
    else admissions.release();
    return begin(scope, time);
  };
  const wait = admissions.queueing(hold, {});
  return (scope, time) => {
    // A user's semaphore may call its task again, and the run mustn't then queue behind itself.
    if (runOf(scope, resolved).stage === "inFlight") return begin(scope, time);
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
    const run = runOf(scope, resolved);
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
    spreadsWaits: preset !== undefined,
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
    const run = runOf(scope, resolved);
    if (run.isStopped) return scope.fail(run.stopError());
    const attempt = new ObservedAttempt(run, scope, time);
    scope.defer(attempt);
    if (resolved.hooks.onAttempt !== undefined) return scope.proceed(next, attempt.start);
    return next(scope, attempt.start ?? time);
  };
}
