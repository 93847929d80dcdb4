// The order of an observer's policies, and the small steps between them that keep the books.

import { callTask, type Ending, withEnding } from "../internal/attempt.ts";
import { chain } from "../internal/chain.ts";
import { timed } from "../internal/deadline.ts";
import { rejected } from "../internal/rejected.ts";
import { hasOverrides } from "../internal/run_options.ts";
import type { Scope, Step } from "../internal/scope.ts";
import { ControlBreakerError, RejectedError } from "../internal/errors.ts";
import type { Policy } from "../internal/types.ts";
import { RetryLoop, type Supervisor } from "../retry/retry_loop.ts";
import { immediate } from "../retry/wait.ts";
import { inSlot, opened, openedInSlot } from "./_entrance.ts";
import type { Plan } from "./_plan.ts";
import type { Roster } from "./_roster.ts";
import { runOf } from "./_run.ts";
import type { RejectedBy } from "./hooks.ts";

type Stage = (next: Step) => Step;

/**
 * Builds the step that runs a task from start to end, of only what is configured. With
 * `forOverrides` it also has a timeout and a retry loop for a run to turn on.
 */
export function pipeline(plan: Plan, roster: Roster, forOverrides: boolean): Step {
  const { config, cooperative } = plan;
  const { timeout = 0, totalTimeout = 0, semaphore, policies = [] } = config;
  const retries = forOverrides || config.maxRetries || config.retryBudget;
  const isLimited = plan.maxConcurrency < Infinity;
  const isWaitTimed = totalTimeout > 0 || plan.hooks.onSettled !== undefined;

  const beforeSlot = stages(
    totalTimeout > 0 &&
      ((next) => timed({ ms: totalTimeout, cooperative, overridable: false }, next)),
    isLimited && isWaitTimed && ((next) => inSlot(plan, roster, next)),
    semaphore && ((next) => chain([semaphore], next)),
  );
  const beforeAttempt = stages(
    plan.control && controlled,
    retries && ((next) => retrying(plan).around(next)),
    plan.hedge && ((next) => chain([plan.hedge!], countHedges(next))),
    plan.circuitBreaker && ((next) => gate("circuit", plan.circuitBreaker!, next)),
    plan.rateLimiter && ((next) => gate("rate_limit", plan.rateLimiter!, next)),
  );
  const inAttempt = stages(
    (forOverrides || timeout > 0) &&
      ((next) => timed({ ms: timeout, cooperative, overridable: true }, next)),
    policies.length > 0 && ((next) => withoutOverrides(chain(policies, next))),
  );

  const isBare = beforeSlot.length + beforeAttempt.length + inAttempt.length === 0;
  const step = isBare && config.hooks === undefined
    ? bare
    : [settled, ...beforeSlot, admitted, ...beforeAttempt, counted, ...inAttempt]
      .reduceRight((next: Step, stage) => stage(next), callTask);
  return (isLimited && !isWaitTimed ? openedInSlot : opened)(plan, roster, step);
}

function stages(...candidates: (Stage | false | 0 | undefined)[]): Stage[] {
  return candidates.filter((stage) => typeof stage === "function");
}

function settled(next: Step): Step {
  return (scope) => {
    const run = runOf(scope);
    return scope.proceed(next).then((value) => {
      run.succeed();
      return value;
    }, (error) => {
      throw run.fail(error);
    });
  };
}

function admitted(next: Step): Step {
  return (scope) => {
    runOf(scope).admit();
    return next(scope);
  };
}

function controlled(next: Step): Step {
  return (scope) => {
    const run = runOf(scope);
    return run.plan.control!("newRequest") ? rejected(run.stopError()) : scope.proceed(next);
  };
}

const SUPERVISOR: Supervisor = {
  allow: (scope, log) => runOf(scope).allowRetry(log),
  onWait: (scope, retry) => runOf(scope).awaitRetry(retry),
  onStart: (scope) => runOf(scope).beginRetry(),
};

function retrying({ config, report }: Plan): RetryLoop {
  const { maxRetries = 0, retryStrategy = immediate() } = config;
  return new RetryLoop({ ...config, maxRetries, retryStrategy }, SUPERVISOR, report);
}

function countHedges(next: Step): Step {
  return (scope) => {
    const run = runOf(scope);
    if (run.isShutDown && run.isTrying) return rejected(run.stopError());
    if (run.isTrying) run.beginHedge(scope);
    run.isTrying = true;
    return next(scope);
  };
}

/** Counts the refusals of a policy that stands before each attempt. */
function gate(rejectedBy: RejectedBy, policy: Policy, next: Step): Step {
  const step = chain([policy], next);
  return (scope) => {
    const run = runOf(scope);
    const { attempts } = run;
    const result = step(scope);
    // An attempt that began at once was not refused.
    if (run.attempts > attempts) return result;
    return result.catch((error) => {
      const isRefusal = error instanceof RejectedError || run.attempts === attempts;
      const isOurs = !scope.aborted && !(error instanceof ControlBreakerError);
      if (isRefusal && isOurs && !run.isCounted(error)) run.refused(rejectedBy, error);
      throw error;
    });
  };
}

function counted(next: Step): Step {
  return (scope) => {
    const run = runOf(scope);
    // Only a hedge that was waiting for a rate token can get this far after a shutdown.
    if (run.isShutDown) return rejected(run.stopError());
    const start = run.beginAttempt(scope);
    const attempt = run.attempts;
    return scope.proceed(next, start).then((value) => {
      run.attemptSucceeded(scope, attempt, start);
      return value;
    }, (thrown) => {
      throw run.attemptFailed(scope, attempt, start, thrown);
    });
  };
}

/** A run's `timeout` and `maxRetries` are for the observer, not also for the policies inside it. */
function withoutOverrides(next: Step): Step {
  return (scope) => {
    if (!hasOverrides(scope.settings)) return next(scope);
    const inner = scope.fork();
    inner.settings = { ...scope.settings, timeout: undefined, maxRetries: undefined };
    return next(inner);
  };
}

/** The ending of a run that is one attempt and nothing else. */
class BareEnding implements Ending {
  readonly #start: number | undefined;

  constructor(start: number | undefined) {
    this.#start = start;
  }

  succeeded(scope: Scope): void {
    runOf(scope).attemptSucceeded(scope, 1, this.#start);
    runOf(scope).succeed();
  }

  failed(scope: Scope, thrown: unknown): unknown {
    return runOf(scope).fail(runOf(scope).attemptFailed(scope, 1, this.#start, thrown));
  }
}

const SPELT_OUT = settled(admitted(counted(callTask)));

/** {@linkcode SPELT_OUT} for an observer that only counts and limits, in one promise rather than three. */
const bare: Step = (scope) => {
  if (scope.aborted) return SPELT_OUT(scope);
  runOf(scope).admit();
  return withEnding(scope, callTask, new BareEnding(runOf(scope).beginAttempt(scope)));
};
