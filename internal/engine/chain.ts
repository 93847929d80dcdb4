// Nesting policies, and taking a run across one that a user wrote.

import { ATTEMPT, Attempt, CONTINUATION } from "./attempt.ts";
import { RejectedError } from "../errors/classes.ts";
import { around, type Layer, type Overrides, takenBy } from "./layer.ts";
import { abortSourceOf, alsoAbortedBy, type OptionsOrContext } from "./open_run.ts";
import { type Exit, findExit, type Frame, type Notice, type Scope, type Step } from "./scope.ts";
import type { Context, Policy } from "../types.ts";

/** Nests policies, outermost first, around a last step. */
export function chain(
  policies: readonly Policy<unknown>[],
  last: Step,
  within: Overrides = [],
): Step {
  return policies.reduceRight((next: Step, policy) => {
    const isTimedWithin = within.includes("timeout");
    const crossing = { join: (run: Scope, outer: Attempt) => join(run, outer, isTimedWithin) };
    const step: Step = isOurs(policy)
      ? policy[around](next, within)
      : (scope) => new Crossing(scope, scope.with({ crossing }), next).run(policy);
    within = [...within, ...takenBy(policy)];
    return step;
  }, last);
}

/** A subclass or a spy that replaces `run` must be called through it, like any user's policy. */
function isOurs(policy: Policy<unknown>): policy is Layer<unknown> {
  let holder: object | null = policy;
  while (holder && !Object.hasOwn(holder, "run")) holder = Object.getPrototypeOf(holder);
  return holder !== null && Object.hasOwn(holder, around);
}

/** One run in a user's policy, which is called as a task is: it can't throw or outstay an abort. */
export class Crossing implements Exit {
  readonly #outer: Scope;
  readonly #attempt: Attempt;
  readonly #next: Step;
  #calls = 0;
  /** The outcome of the call that has committed, which any later call gets too. */
  #committed: (() => Promise<unknown>) | undefined;
  /** Set when the policy has settled the run, so that nobody waits for what it left running. */
  endedIn: "success" | "failure" | undefined;

  constructor(outer: Scope, scope: Scope, next: Step) {
    this.#outer = outer;
    this.#attempt = new Attempt(scope.defer(this));
    this.#next = next;
  }

  run(policy: Policy<unknown>): Promise<unknown> {
    const { timeout, maxRetries, once, skipWaits, priority, cost } = this.#outer.settings;
    return this.#attempt.call((own) => {
      const task = Object.assign((given?: Context) => this.#resume(given ?? own), {
        [CONTINUATION]: true,
      });
      const options = { timeout, maxRetries, once, skipWaits, priority, cost };
      return policy.run(task, Object.assign(own, options));
    }, false);
  }

  succeeded(): void {
    this.endedIn = "success";
  }

  /** The policy can't report its own refusals, so that is done for it. */
  failed(scope: Scope, error: unknown): void {
    const { failure } = this.#attempt;
    if (scope.aborted) return;
    this.endedIn = "failure";
    if (failure === undefined || (failure.error !== error && error instanceof RejectedError)) {
      scope.report({ type: "failure", error });
    }
  }

  /** Goes on inwards with the context that the policy gave to its task. */
  #resume(given: OptionsOrContext): Promise<unknown> {
    if (this.#committed !== undefined) return this.#committed();
    const [own, ours] = [this.#attempt, this.#outer.settings];
    const theirs = given[ATTEMPT] ?? own;
    const via = theirs.scope.settings;
    // A policy that passed its options on made runs that are part of ours, and abort with it.
    const isJoined = theirs === own ||
      findExit<Inside>(theirs.scope, (exit) => exit.attempt === own) !== undefined;
    const isHedge = this.#calls++ > 0 && !(isJoined && via.hedge !== ours.hedge);
    let inner = (isJoined ? theirs.scope : graft(theirs.scope, own.scope)).branch(theirs);
    inner = alsoAbortedBy(inner, abortSourceOf(given), isHedge);
    if (!isJoined) inner = alsoAbortedBy(inner, own).defer(new Inside(own));
    inner.defer(new Inside(theirs));

    inner.task = this.#outer.task;
    if (theirs !== own && own.scope.stopwatches) {
      inner.stopwatches = [...own.scope.stopwatches, ...inner.stopwatches ?? []];
    }
    inner.settings = {
      ...ours,
      key: given.key ?? ours.key,
      metadata: given.metadata ?? ours.metadata,
      once: ours.once || given.once || via.once,
      skipWaits: ours.skipWaits || given.skipWaits || via.skipWaits,
      priority: given.priority ?? via.priority ?? ours.priority,
      cost: given.cost ?? via.cost ?? ours.cost,
      retryCount: given.retryCount ?? ours.retryCount,
      // A retry in the policy starts afresh, with no last error.
      lastError: isJoined && ATTEMPT in given ? given.lastError : given.lastError ?? ours.lastError,
      maxRetries: ours.maxRetries && via.maxRetries === 0 ? 0 : ours.maxRetries,
      hedge: via.hedge ?? ours.hedge,
      enclosing: via.enclosing,
    };
    if (isHedge) inner.report({ type: "hedge" });
    let outcome: Promise<unknown> | undefined = undefined;
    const notify = ({ type }: Notice) => type === "commit" && (this.#committed = () => outcome!);
    // A policy that has settled is no longer among the exits, where a commit must find it.
    const exit = { notify, endedIn: this.endedIn };
    return outcome = inner.defer(exit).expireLateDeadlines().proceed(this.#next);
  }
}

/** A run that is opened within a user's policy is no new one: it has the same deadlines and listeners. */
function join({ task, settings, source }: Scope, outer: Attempt, isTimedWithin: boolean): Scope {
  const { timeout, enclosing } = outer.scope.settings;
  const scope = alsoAbortedBy(outer.scope.branch(outer), source);
  const leavesTimeout = isTimedWithin && settings.timeout === timeout;
  scope.settings = { ...outer.scope.settings, ...settings, enclosing };
  if (leavesTimeout) scope.settings = { ...scope.settings, timeout: undefined };
  scope.task = task;
  scope.stopwatches = undefined;
  return scope.defer(new Inside(outer));
}

/** The exit of steps that go on inside an attempt, and abort when it does. */
class Inside implements Exit {
  readonly attempt: Attempt;

  constructor(attempt: Attempt) {
    this.attempt = attempt;
    attempt.inside++;
    attempt.failure = undefined;
  }

  succeeded(inner: Scope): void {
    this.attempt.inside--;
    // Only a cooperative step succeeds after an abort, and a late success is a success.
    if (inner.aborted) this.attempt.abandoned = undefined;
  }

  failed(inner: Scope, error: unknown): void {
    const { attempt } = this;
    attempt.inside--;
    if (!inner.aborted) attempt.failure = { error };
    if (attempt.abandoned !== undefined) attempt.abandon(attempt.abandoned.reason);
  }
}

/** The scope of a run that a policy began afresh, as if it had begun in `outer`. */
function graft(scope: Scope, outer: Scope): Scope {
  const onOuter = (frame?: Frame): Frame | undefined =>
    frame ? { ...frame, outer: onOuter(frame.outer) } : outer.frame;
  const both = scope.fork();
  both.frame = onOuter(scope.frame);
  both.start = outer.start;
  both.cooperative ||= outer.cooperative;
  both.abandonOn ??= outer.abandonOn;
  both.deadline ??= outer.deadline;
  return both;
}
