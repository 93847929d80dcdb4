// Takes a run across a policy that a user wrote. The policy is called as a task is, so it can't throw
// or outstay an abort, and its own task is the rest of the chain.
//
// A run that the policy opens with that task or with its options continues ours: it has the same
// deadlines and exits. Any other is foreign, like another library's, and only its abort is followed.

import { RejectedError } from "../errors/classes.ts";
import type { Context, Policy } from "../types.ts";
import { ATTEMPT, Attempt, CONTINUATION, withValueRead } from "./attempt.ts";
import {
  abortSourceOf,
  alsoAbortedBy,
  type ContinueRun,
  type OptionsOrContext,
} from "./open_run.ts";
import type { Overrides } from "./overrides.ts";
import { deadlineAt, type Exit, type Key, type Notice, type Scope, type Step } from "./scope.ts";
import { continuedSettings, resumedSettings } from "./settings.ts";

type Settlement = "success" | "failure";

/** Found by the steps that a policy has left running after it settled the run without them. */
export const SETTLED_OUTSIDE: Key<Settlement> = Symbol.for("sentinel.settledOutside");

export function acrossUserPolicy(policy: Policy<unknown>, next: Step, inner: Overrides): Step {
  const leavesTimeout = inner.includes("timeout");
  const continueRun: ContinueRun = (opened, outer) => {
    const scope = alsoAbortedBy(outer.scope.branch(outer), opened.source);
    const settings = scope.settings = continuedSettings(outer.scope.settings, opened.settings);
    if (leavesTimeout && settings.timeout === outer.scope.settings.timeout) {
      settings.timeout = undefined;
    }
    scope.task = opened.task;
    scope.stopwatches = undefined;
    return scope.defer(new NestedStepsExit(outer));
  };
  return (scope) => new UserPolicyCall(scope, scope.with({ continueRun }), next).run(policy);
}

class UserPolicyCall implements Exit {
  key: Key<Settlement> | undefined;
  value: Settlement | undefined;
  readonly #outer: Scope;
  readonly #attempt: Attempt;
  readonly #next: Step;
  #calls = 0;
  /** The outcome of the call that has committed, which any later call gets too. */
  #committed: (() => Promise<unknown>) | undefined;

  constructor(outer: Scope, scope: Scope, next: Step) {
    this.#outer = outer;
    this.#attempt = new Attempt(scope.defer(this));
    this.#next = next;
  }

  run(policy: Policy<unknown>): Promise<unknown> {
    const { timeout, maxRetries, once, skipWaits, priority, cost } = this.#outer.settings;
    return this.#attempt.call(
      withValueRead(this.#outer, (context) => {
        const task = (given?: Context) => this.#resume(given ?? context);
        return policy.run(
          Object.assign(task, { [CONTINUATION]: this.#attempt }),
          Object.assign(context, { timeout, maxRetries, once, skipWaits, priority, cost }),
        );
      }),
      false,
    );
  }

  succeeded(): void {
    this.#settle("success");
  }

  /** The policy can't report its own refusals, so that is done for it. */
  failed(scope: Scope, error: unknown): void {
    const { failure } = this.#attempt;
    if (scope.aborted) return;
    this.#settle("failure");
    if (failure === undefined || (failure.error !== error && error instanceof RejectedError)) {
      scope.report({ type: "failure", error });
    }
  }

  #settle(settlement: Settlement): void {
    this.key = SETTLED_OUTSIDE;
    this.value = settlement;
  }

  /** Goes on inwards with the context that the policy gave to its task. */
  #resume(given: OptionsOrContext): Promise<unknown> {
    if (this.#committed !== undefined) return this.#committed();
    const scope = this.#innerScope(given);
    // Its own exit has been taken by then, so the steps inside wouldn't find that.
    if (this.value !== undefined) scope.provide(SETTLED_OUTSIDE, this.value);
    let outcome: Promise<unknown> | undefined = undefined;
    const notify = ({ type }: Notice) => type === "commit" && (this.#committed = () => outcome!);
    return outcome = scope.defer({ notify }).expireLateDeadlines().proceed(this.#next);
  }

  #innerScope(given: OptionsOrContext): Scope {
    const own = this.#attempt;
    const outer = this.#outer.settings;
    const caller = given[ATTEMPT] ?? own;
    const via = caller.scope.settings;
    const isContinued = caller.scope.run === own.scope.run;
    const parent = isContinued ? caller : own;
    // A policy can't say why it calls its task again. It counts as a hedge, unless a Hedge has said so.
    const isHedge = this.#calls++ > 0 && !(isContinued && via.hedge !== outer.hedge);

    const scope = alsoAbortedBy(parent.scope.branch(parent), abortSourceOf(given), isHedge);
    scope.defer(new NestedStepsExit(parent));
    scope.task = this.#outer.task;
    if (parent !== own && own.scope.stopwatches) {
      scope.stopwatches = [...own.scope.stopwatches, ...scope.stopwatches ?? []];
    }
    if (deadlineAt(caller.scope) < deadlineAt(scope)) {
      scope.deadline = caller.scope.deadline;
    }

    const settings = scope.settings = resumedSettings(outer, given, via);
    // A retry in the policy starts afresh, with no last error, and uses up the run's `maxRetries`.
    if (isContinued && ATTEMPT in given) settings.lastError = given.lastError;
    if (outer.maxRetries && via.maxRetries === 0) settings.maxRetries = 0;
    settings.hedge = via.hedge ?? outer.hedge;
    if (isHedge) scope.report({ type: "hedge" });
    return scope;
  }
}

/** The exit of steps that go on inside an attempt, and abort when it does. */
class NestedStepsExit implements Exit {
  readonly #attempt: Attempt;

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
    attempt.inside++;
    attempt.failure = undefined;
  }

  succeeded(inner: Scope): void {
    this.#attempt.inside--;
    // Only a cooperative step succeeds after an abort, and a late success is a success.
    if (inner.aborted) this.#attempt.abandoned = undefined;
  }

  failed(inner: Scope, error: unknown): void {
    const attempt = this.#attempt;
    attempt.inside--;
    if (!inner.aborted) attempt.failure = { error };
    if (attempt.abandoned !== undefined) attempt.abandon(attempt.abandoned.reason);
  }
}
