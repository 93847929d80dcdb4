// The order of an observer's policies, and the small steps between them that keep the counters.

import { chain } from "../../internal/engine/chain.ts";
import { now } from "../../internal/time/clock.ts";
import { timed } from "../../internal/engine/deadline.ts";
import { hidingOverrides, type Overrides } from "../../internal/engine/overrides.ts";
import { leased } from "../../internal/workerd_leases.ts";
import { onWorkerd } from "../../internal/platform/runtime.ts";
import { always, type Exit, type Scope, type Step } from "../../internal/engine/scope.ts";
import type { Policy } from "../../internal/types.ts";
import { refilling } from "../../retry/retry_options.ts";
import { limitingWaits, type LoopOptions, RetryLoop } from "../../retry/retry_loop.ts";
import { immediate } from "../../retry/wait.ts";
import type { ActiveRuns } from "./_active_runs.ts";
import type { ResolvedConfig } from "./_resolved_config.ts";
import { ObservedAttempt, ObservedRun } from "./_run.ts";
import { timingQueue, timingRuns } from "./_run_times.ts";
import type { RejectedBy } from "../hooks.ts";

/** Puts a plan's steps around `last`, from the innermost outwards. What is off adds none. */
export function pipeline(
  plan: ResolvedConfig,
  runs: ActiveRuns,
  last: Step,
  within: Overrides,
): Step {
  const { config, cooperative } = plan;
  const { timeout = 0, totalTimeout = 0, policies = [] } = config;
  const { counters } = runs;
  const overridable = !within.includes("timeout");

  let step = policies.length > 0 ? hidingOverrides((next) => chain(policies, next), last) : last;
  step = timed({ ms: timeout, cooperative, overridable, of: "attempt" }, step);
  step = counted(plan, step);
  if (plan.adaptiveLimiter !== undefined) {
    step = timingQueue(counters, (next) => gate(plan, "queue", plan.adaptiveLimiter, next), step);
  }
  step = gate(plan, "rate_limit", plan.rateLimiter, step);
  step = gate(plan, "circuit", plan.circuitBreaker, step);
  step = around(plan.hedge, step);
  step = retrying(plan, step, within);
  step = timingQueue(counters, (next) => {
    return inSlot(plan, runs, around(config.semaphore, admitted(plan, runs, next)));
  }, step);
  if (totalTimeout > 0) {
    step = timed({ ms: totalTimeout, cooperative, overridable: false, of: "run" }, step);
  }

  return countingRuns(plan, runs, step);
}

/** Opens a run in the counters. A refusal by `step`, before the run has a slot, is the queue's. */
export function countingRuns(plan: ResolvedConfig, runs: ActiveRuns, step: Step): Step {
  return timingRuns(runs.counters, (scope, time = now()) => {
    const run = new ObservedRun(plan, runs, scope, time);
    // With no exit yet, nobody else holds the scope.
    const inner = (scope.frame === undefined ? scope : scope.fork()).defer(run);
    inner.source = run;
    if (onWorkerd) {
      const end = leased((isOver = false) => void (isOver || run.lapse()));
      inner.defer(always(() => end(true)));
    }
    if (plan.cooperative) inner.cooperative = true;
    return run.aborted ? inner.fail(run.reason) : step(inner, time);
  });
}

function runOf(scope: Scope, plan: ResolvedConfig): ObservedRun {
  // Without a deadline or a hedge in between, that spares the search.
  const source = scope.source as Partial<ObservedRun>;
  return source.plan === plan ? source as ObservedRun : scope.find<ObservedRun>(plan)!;
}

function around(policy: Policy | undefined, next: Step): Step {
  return policy === undefined ? next : chain([policy], next, ["timeout"]);
}

/** The run gives its slot back when it closes its counters. */
function inSlot(plan: ResolvedConfig, { slots }: ActiveRuns, next: Step): Step {
  const hold: Step = (scope, time) => {
    runOf(scope, plan).stage = 1;
    return scope.aborted ? scope.fail(scope.reason) : next(scope, time);
  };
  const wait = slots.queueing(hold, plan.config);
  return (scope, time) => slots.tryTake() ? hold(scope, time) : wait(scope);
}

function admitted(plan: ResolvedConfig, { admissions }: ActiveRuns, next: Step): Step {
  const begin: Step = (scope, time) => {
    if (scope.aborted) return scope.fail(scope.reason);
    if (plan.control === undefined) return next(scope, time);
    const run = runOf(scope, plan);
    return plan.control("newRequest") ? scope.fail(run.stopError()) : scope.proceed(next);
  };
  const hold: Step = (scope, time) => {
    if (!runOf(scope, plan).admit()) admissions.release();
    return begin(scope, time);
  };
  const wait = admissions.queueing(hold, {});
  const enter: Step = (scope, time) => admissions.tryTake() ? hold(scope, time) : wait(scope);
  if (plan.config.semaphore === undefined) return enter;
  // A user's semaphore may call its task again, and the run mustn't then queue behind itself.
  return (scope, time) => (runOf(scope, plan).stage === 2 ? begin : enter)(scope, time);
}

function retrying(plan: ResolvedConfig, next: Step, within: Overrides): Step {
  const { maxRetries = 0, retryStrategy = immediate(), retryBudget } = plan.config;
  const veto: LoopOptions["veto"] = (scope, log) => {
    const run = runOf(scope, plan);
    (run.extras ??= {}).log = log;
    return run.runs.isShutDown || plan.control?.("retry") ? run.stopError() : undefined;
  };
  const options = { ...plan.config, maxRetries, retryStrategy, veto, report: plan.report };
  let loop: RetryLoop | undefined;
  // With no retries of its own, it leaves a run's `maxRetries` to a policy further in.
  const step: Step = maxRetries === 0 && within.includes("maxRetries")
    ? next
    : (scope, time) =>
      maxRetries === 0 && !scope.settings.maxRetries
        ? next(scope, time)
        : (loop ??= new RetryLoop(options, next)).step(scope, time);
  return limitingWaits(plan.config.maxRetryAfter, refilling(retryBudget, step));
}

function gate(
  plan: ResolvedConfig,
  rejectedBy: RejectedBy,
  policy: Policy | undefined,
  next: Step,
): Step {
  if (policy === undefined) return next;
  const marker: Exit = { key: plan.gate, value: rejectedBy };
  const step = around(policy, next);
  return (scope, time) => step(scope.defer(marker), time);
}

function counted(plan: ResolvedConfig, next: Step): Step {
  return (scope, time) => {
    const run = runOf(scope, plan);
    if (run.runs.isShutDown) return scope.fail(run.stopError());
    const attempt = new ObservedAttempt(run, scope, time);
    scope.defer(attempt);
    if (plan.hooks.onAttempt !== undefined) return scope.proceed(next, attempt.start);
    return next(scope, attempt.start ?? time);
  };
}
